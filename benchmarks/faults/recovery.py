"""Bad starts: how long until the strides are right again, with nobody's help."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.faults.feet import CALIBRATION, Foot, walk
from pipelines.arrays import Floats

WITHIN = 80
SCORED = 15
TOLERANCE = 0.05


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


def cells(feet: Sequence[Foot]) -> dict[str, str]:
    """Calibrate on 20 bad stances, and count the feet that are right 80 good ones later.

    Right means sparse again, with no sensor called faulty, and `mean_peak` within 5 % as an RMSE.
    """
    rows, needed = {}, WITHIN + SCORED
    feet = [foot for foot in feet if len(foot.fields) >= needed]
    for name, spoil in STARTS.items():
        right = 0
        for foot in feet:
            bad = replace(foot, fields=[spoil(field) for field in foot.fields[-CALIBRATION:]])
            loop = bad.calibrated(CALIBRATION)
            scored = walk(loop, foot.fields[:needed])[WITHIN:]
            true = np.array([field.max(axis=0).mean() for field in foot.fields[WITHIN:needed]])
            served = [m.value if (m := one.metrics["mean_peak"]) else 0 for one in scored]
            error = np.sqrt(np.mean((served - true) ** 2)) / true.mean()
            sparse = any(one.source == "sparse" for one in scored)
            right += (
                sparse and error < TOLERANCE and not any("sensor_fault" in s.flags for s in scored)
            )
        rows[name] = f"{right} of {len(feet)}"
    return rows
