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


def symptoms_of(readings: Readings, baseline: Baseline, repeats: Repeats) -> dict[int, FaultKind]:
    """Return what seems wrong, by sensor. Offsets and noise show only in a full stance.

    `repeats` is brought up to date.
    """
    highest, lowest = _extremes(readings.scattered(), readings.mask)
    expected_high, expected_low = _extremes(baseline.expected(len(readings.mask)), readings.mask)
    swing = expected_high - expected_low
    flat = (highest - lowest <= FLAT * swing) & (swing > 0.25 * baseline.peak)
    counts = readings.mask.sum(axis=0)
    _count(repeats, counts, highest, (highest == lowest) & (lowest > baseline.threshold))
    signs: dict[FaultKind, Mask] = {}
    if readings.complete:
        field = readings.values.reshape(readings.mask.shape)
        least = np.maximum(baseline.threshold, OFFSET * baseline.peak)
        rough = np.maximum(
            ROUGH * baseline.roughness, np.maximum(ROUGH_SHARE * baseline.peak, least / 2)
        )
        signs["offset"] = (lowest - baseline.trough > least) | (
            lowest - baseline.trough < -2 * least
        )
        signs["noise"] = roughness_of(field) > rough
        flat = (flat & baseline.loaded) | (signs["offset"] & (highest - lowest <= FLAT * least))
    else:
        flat &= baseline.loaded & (counts >= 3)
    if baseline.varies:
        flat[[sensor for sensor, (_, count) in repeats.items() if count >= REPEATS]] = True
    signs["stuck"] = flat
    silent = np.maximum(highest, -lowest) <= FLAT * expected_high
    signs["dead"] = silent & baseline.watched(readings.mask)
    # Of several signs, the last one listed names the fault.
    return {int(sensor): kind for kind, shown in signs.items() for sensor in np.flatnonzero(shown)}


def _count(repeats: Repeats, counts: Indices, values: Floats, constant: Mask) -> None:
    for sensor in [sensor for sensor in repeats if counts[sensor] and not constant[sensor]]:
        del repeats[sensor]
    for sensor in np.flatnonzero(constant).tolist():
        value, (last, count) = float(values[sensor]), repeats.get(sensor, (None, 0))
        repeats[sensor] = value, min(REPEATS, int(counts[sensor]) + (count if value == last else 0))


def _extremes(field: Floats, mask: Mask) -> tuple[Floats, Floats]:
    """Return each sensor's highest and lowest marked value, or 0 and 0 where none is marked."""
    read = mask.any(axis=0)
    highest = np.where(read, field.max(axis=0, where=mask, initial=-np.inf), 0)
    lowest = np.where(read, field.min(axis=0, where=mask, initial=np.inf), 0)
    return highest, lowest
