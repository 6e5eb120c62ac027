"""Faults that show in the shape of one sensor's readings, whatever the others read."""

from typing import Literal

import numpy as np

from pipelines.arrays import Floats, Indices, Mask
from pipelines.faults.baseline import Baseline, roughness_of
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


def symptoms_of(readings: Readings, baseline: Baseline, repeats: Repeats) -> dict[int, FaultKind]:
    """Return what seems wrong, by sensor. Offsets and noise show only in a full stance.

    `repeats` is brought up to date.
    """
    mask = readings.mask
    owners = mask.ravel().nonzero()[0] % mask.shape[1]
    counts = np.bincount(owners, minlength=mask.shape[1])
    highest, lowest = _extremes(readings.values, owners, mask.shape[1])
    swings, sizes = highest - lowest, np.maximum(highest, -lowest)
    stuck, dead = _repeating(repeats, highest, lowest, counts, baseline), []
    # Few sensors come under what any mask could allow them, and only those need the exact limits.
    most_flat, most_silent = FLAT * baseline.reach
    varied = counts >= (1 if readings.complete else 3)
    if 1 in (((swings <= most_flat) & varied) | ((sizes <= most_silent) & (counts > 0))).tobytes():
        high, low = _extremes(baseline.expected(len(mask))[mask], owners, mask.shape[1])
        moves = baseline.loaded & varied & (high - low > 0.25 * baseline.peak)
        stuck.update(np.flatnonzero(moves & (swings <= FLAT * (high - low))).tolist())
        dead = np.flatnonzero(baseline.watched(mask) & (sizes <= FLAT * high)).tolist()
    signs: dict[FaultKind, list[int]] = {}
    if readings.complete:
        signs["offset"], level, signs["noise"] = _in_full(readings, baseline, highest, lowest)
        stuck.update(level)
    elif not (stuck or dead):
        return {}
    signs["stuck"], signs["dead"] = sorted(stuck), dead
    # Of several signs, the last one listed names the fault.
    return {sensor: kind for kind, sensors in signs.items() for sensor in sensors}


def _extremes(values: Floats, owners: Indices, sensors: int) -> tuple[Floats, Floats]:
    """Return each sensor's highest and lowest value. One that has none gets -inf and inf."""
    lowest = np.empty(sensors)
    lowest.fill(np.inf)
    highest = -lowest
    np.maximum.at(highest, owners, values)
    np.minimum.at(lowest, owners, values)
    return highest, lowest


def _repeating(
    repeats: Repeats, highest: Floats, lowest: Floats, counts: Indices, baseline: Baseline
) -> set[int]:
    """Count the sensors that gave only one value, and return those that keep doing so."""
    (level,) = ((highest == lowest) & (highest > baseline.threshold)).nonzero()
    if not (repeats or level.size):
        return set()
    values, read = dict(zip(level.tolist(), highest[level].tolist(), strict=True)), counts.tolist()
    for sensor in [sensor for sensor in repeats if read[sensor] and sensor not in values]:
        del repeats[sensor]
    for sensor, value in values.items():
        last, before = repeats.get(sensor, (None, 0))
        repeats[sensor] = value, min(REPEATS, read[sensor] + (before if value == last else 0))
    return {sensor for sensor, (_, n) in repeats.items() if n >= REPEATS and baseline.varies}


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
