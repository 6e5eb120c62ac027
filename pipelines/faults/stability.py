"""Whether the sensors that are not suspected read as before. Loads are (strides, sensors).

A fault moves one sensor and leaves the rest. A change of gait moves many.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from pipelines.arrays import Floats, Mask, median

STABLE = 0.18
"""Sensors are as before while the root mean square of their shifts is below this."""
ROUGH = 0.27
"""A stride whose sensors have shifted by more than this is no ordinary one."""
LARGE_SHIFT = 0.45
CLEARLY = 0.4
"""Times the share allowed: a sensor that has moved this far, beyond its scatter, has moved."""


def shift_between(before: Floats, after: Floats, sensors: Mask) -> float:
    """Return how far some sensors' loads have moved, as a root mean square logarithm.

    It goes by the half of the later strides that moved least, since a turn is no change of gait.
    """
    if not sensors.any():
        return 0.0
    shifts = _shifts(before, after, sensors)
    steadiest = np.argsort(_size(shifts))[: (len(shifts) + 1) // 2]
    return float(_size(shifts[steadiest].mean(axis=0)))


def strides_beyond(before: Floats, after: Floats, sensors: Mask, limit: float) -> int:
    """Return how many of the later strides have moved by more than a limit.

    `shift_between` cannot pass that limit unless more than half of them have.
    """
    return int((_size(_shifts(before, after, sensors)) > limit).sum()) if sensors.any() else 0


def stand_alone(
    shifts: Mapping[int, float], before: Floats, after: Floats, others: Mask, share: float
) -> bool:
    """Return whether, on mostly ordinary strides, `others` moved by under a share of `shifts`."""
    if not shifts or not others.any():
        return bool(shifts)
    named = list(shifts)
    own = np.median(after[:, named], axis=0) / (np.median(before[:, named], axis=0) + 1e-9)
    # A prediction from the others can overstate a shift, so the plain one must show it too.
    least = min(*map(abs, shifts.values()), *1.25 * np.abs(np.log(own + 1e-9)), LARGE_SHIFT)
    least /= len(named) ** 0.5  # Two at once are less likely than a change of gait.
    rows = _shifts(before, after, others)
    moved = np.median(rows, axis=0)
    still = _size(moved) < share * least and np.abs(moved).max() < 2 * share * least
    usual = np.median(np.abs(_shifts(before, before, others)), axis=0)
    movers = np.abs(moved) > np.maximum(CLEARLY * share, 3 * usual)
    few = movers.sum() < max(2, others.sum() / 4)
    return bool(still and few and np.quantile(_size(rows), 0.35) < ROUGH)


def without(sensors: Mask, left_out: Iterable[int]) -> Mask:
    kept = sensors.copy()
    kept[list(left_out)] = False
    return kept


def _shifts(before: Floats, after: Floats, sensors: Mask) -> Floats:
    usual = median(before[:, sensors])
    floor = 0.2 * usual.mean() + 1e-9
    shifts: Floats = np.log((after[:, sensors] + floor) / (usual + floor))
    return shifts


def _size(shifts: Floats) -> Floats:
    size: Floats = np.sqrt((shifts**2).mean(axis=-1))
    return size
