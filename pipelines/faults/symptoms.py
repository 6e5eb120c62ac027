"""Faults that show in the shape of one sensor's readings, whatever the others read."""

from typing import Literal

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.faults.baseline import Baseline, roughness_of
from pipelines.sampling.field.cache import ByteCache
from pipelines.sampling.schedule import Readings

FaultKind = Literal["dead", "stuck", "gain", "offset", "noise"]

Repeats = dict[int, tuple[float, int]]
"""For each sensor that keeps giving one value: that value, and how many times in a row."""

REPEATS = 5
"""So many equal readings show a stuck sensor, even where a plan reads it only once a stance."""
FLAT = 0.03
"""A sensor that shows less than this share of the expected level, or swing, is dead, or stuck."""
OFFSET = 0.08
"""A sensor that never unloads to within this share of its peak, or a threshold, has an offset."""
ROUGH = 4.0
ROUGH_SHARE = 0.05
"""A noisy sensor jumps ROUGH times as much as it did, and by this share of its peak or more."""
ALTERNATING = -0.2
"""And its jumps undo each other, with an autocorrelation below this. A foot's load is smooth."""


class _Limits:
    """What the sensors that one mask reads should show, for one wearer."""

    __slots__ = ("_order", "_starts", "nbytes", "rows")

    def __init__(self, baseline: Baseline, mask: Mask) -> None:
        counts = mask.sum(axis=0)
        (read,) = np.nonzero(counts)
        self._order = np.argsort(np.nonzero(mask)[1], kind="stable")
        self._starts = (counts.cumsum() - counts)[read]
        high, low = self.extremes(baseline.expected(len(mask))[mask])
        informative = baseline.loaded[read] & (mask.all() | (counts[read] >= 3))
        swings = informative & (high - low > 0.25 * baseline.peak[read])
        flat = np.where(swings, FLAT * (high - low), -np.inf)
        silent = np.where(baseline.watched(mask)[read], FLAT * high, -np.inf)
        self.rows = np.column_stack([read, counts[read], flat, silent])
        """Each sensor, its readings' number, and the most swing and level that show a fault."""
        self.nbytes = self._order.nbytes + self._starts.nbytes + self.rows.nbytes + 1000

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the highest and the lowest value of each sensor that is read."""
        grouped, starts = values[self._order], self._starts
        return np.maximum.reduceat(grouped, starts), np.minimum.reduceat(grouped, starts)


_limits: ByteCache[_Limits] = ByteCache(6 * 2**20)


def symptoms_of(readings: Readings, baseline: Baseline, repeats: Repeats) -> dict[int, FaultKind]:
    """Return what seems wrong, by sensor. Offsets and noise show only in a full stance.

    `repeats` is brought up to date.
    """
    key = baseline.identity, readings.pattern
    limits = _limits.get(key, lambda: _Limits(baseline, readings.mask))
    highest, lowest = limits.extremes(readings.values)
    stuck, dead = set(), []
    for row, high, low in zip(limits.rows.tolist(), highest.tolist(), lowest.tolist(), strict=True):
        sensor, count, flat, silent = row
        if high - low <= flat:
            stuck.add(int(sensor))
        if high <= silent and -low <= silent:
            dead.append(int(sensor))
        if high == low > baseline.threshold:
            last, before = repeats.get(sensor, (None, 0))
            repeats[int(sensor)] = high, min(REPEATS, int(count) + (before if high == last else 0))
        elif repeats:
            repeats.pop(sensor, None)
    if repeats and baseline.varies:
        stuck.update(sensor for sensor, (_, count) in repeats.items() if count >= REPEATS)
    signs: dict[FaultKind, list[int]] = {}
    if readings.complete:
        signs["offset"], level, signs["noise"] = _in_full(readings, baseline, highest, lowest)
        stuck.update(level)
    elif not (stuck or dead):
        return {}
    signs["stuck"], signs["dead"] = sorted(stuck), dead
    # Of several signs, the last one listed names the fault.
    return {sensor: kind for kind, sensors in signs.items() for sensor in sensors}


def _in_full(
    readings: Readings, baseline: Baseline, highest: Floats, lowest: Floats
) -> list[list[int]]:
    """Return the sensors with an offset, those of them that stay level, and the noisy ones."""
    field = readings.values.reshape(readings.mask.shape)
    swing = highest - lowest
    # Each is judged by its own swing too, which the calibration's steps may not have come near.
    peak = np.maximum(baseline.peak, swing)
    least = np.maximum(baseline.threshold, OFFSET * peak)
    offset = (lowest - np.maximum(baseline.trough, 0) > least) | (
        lowest - np.minimum(baseline.trough, 0) < -2 * least
    )
    level = offset & (swing <= FLAT * least)
    if 2 * (offset & ~level & (lowest > 0)).sum() >= baseline.loaded.sum() > 2:
        offset &= level | (lowest < 0)  # The whole foot stays on the ground, as when it is dragged.
    usual = baseline.roughness * peak / np.maximum(baseline.peak, baseline.threshold + 1e-9)
    rough = np.maximum(ROUGH * usual, np.maximum(ROUGH_SHARE * peak, least / 2))
    noisy = roughness_of(field) > rough
    if noisy.any():
        noisy &= _alternates(field)
    return [np.nonzero(shown)[0].tolist() for shown in (offset, level, noisy)]


def _alternates(field: Floats) -> Mask:
    """Return whose second differences swing from frame to frame. For white noise, by -2/3."""
    bends = np.diff(field, 2, axis=0)
    alternates: Mask = np.vecdot(bends[1:].T, bends[:-1].T) < ALTERNATING * np.vecdot(
        bends.T, bends.T
    )
    return alternates
