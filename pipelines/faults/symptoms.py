"""Faults that show in the shape of one sensor's readings, whatever the others read."""

from typing import Literal

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.faults.baseline import Baseline, roughness_of
from pipelines.sampling.schedule import Readings

FaultKind = Literal["dead", "stuck", "gain", "offset", "noise"]

FLAT = 0.03
"""A sensor that shows less than this share of the expected level, or swing, is dead, or stuck."""
OFFSET = 0.08
"""A sensor that never unloads to within this share of its peak, or a threshold, has an offset."""
ROUGH = 4.0
ROUGH_SHARE = 0.05
"""A noisy sensor jumps ROUGH times as much as it did, and by this share of its peak or more."""


def symptoms_of(readings: Readings, baseline: Baseline) -> dict[int, FaultKind]:
    """Return what seems wrong, by sensor. Offsets and noise show only in a full stance."""
    highest, lowest = _extremes(readings.scattered(), readings.mask)
    expected_high, expected_low = _extremes(baseline.expected(len(readings.mask)), readings.mask)
    swing = expected_high - expected_low
    flat = (highest - lowest <= FLAT * swing) & (swing > 0.25 * baseline.peak)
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
        flat |= (highest == lowest) & (lowest > baseline.threshold)
        flat &= baseline.loaded & (readings.mask.sum(axis=0) >= 3)
    signs["stuck"] = flat
    silent = np.maximum(highest, -lowest) <= FLAT * expected_high
    signs["dead"] = silent & baseline.watched(readings.mask)
    # Of several signs, the last one listed names the fault.
    return {int(sensor): kind for kind, shown in signs.items() for sensor in np.flatnonzero(shown)}


def _extremes(field: Floats, mask: Mask) -> tuple[Floats, Floats]:
    """Return each sensor's highest and lowest marked value, or 0 and 0 where none is marked."""
    read = mask.any(axis=0)
    highest = np.where(read, field.max(axis=0, where=mask, initial=-np.inf), 0)
    lowest = np.where(read, field.min(axis=0, where=mask, initial=np.inf), 0)
    return highest, lowest
