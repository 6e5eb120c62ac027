"""Stances that are unlike a wearer's usual ones, to calibrate on by mistake."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pipelines.arrays import Floats


def _dragged(field: Floats) -> Floats:
    """Slow and light, with the whole sole on the ground from start to end."""
    slow = gaussian_filter1d(np.repeat(field, 2, axis=0), len(field) / 4, axis=0, mode="nearest")
    dragged: Floats = 0.4 * slow + 0.15 * field.max(axis=0)
    return dragged


def _shuffled(field: Floats) -> Floats:
    """Each sensor bears its mean load throughout, with a little noise."""
    shuffled: Floats = field.mean(axis=0) + np.random.default_rng(0).normal(0, 3, field.shape)
    return shuffled.clip(0)


def _on_toes(field: Floats) -> Floats:
    heel_first = np.argsort(np.argsort(field.argmax(axis=0))) < field.shape[1] / 2
    return np.where(heel_first, 0.02, 1.3) * field


STARTS: dict[str, Callable[[Floats], Floats]] = {
    "dragging steps": _dragged,
    "shuffling, flat-footed": _shuffled,
    "half the weight, as on crutches": lambda field: 0.45 * field,
    "on the toes": _on_toes,
    "walking backwards": lambda field: field[::-1],
    "all sensors saturated": lambda field: np.full_like(field, 600.0),
}
