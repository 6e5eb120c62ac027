"""Finding a sensor that broke, or a load that changed, during a calibration."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.faults.baseline import LOADED, MOST_STANCES, load_of
from pipelines.faults.crosscheck import Reference, neighbours_of
from pipelines.faults.isolation import FEWEST_STRIDES, Fault, Threshold
from pipelines.faults.stability import stand_alone, without
from pipelines.faults.symptoms import FLAT
from pipelines.gait.layout import Layout

FEWEST_BEFORE = 5
FEWEST_AFTER = 5
STEP = 0.5
"""With so few strides, only a step of this size, as a logarithm, can be told from the wearer."""
ALONE = 0.45
"""The other sensors must have moved by under this share of the step."""
CLEAN = 0.9
"""The share of stances that must lie well on their own side of the step."""

LATE_CHANGE = Threshold(score=3.0, shift=0.25, rest=1.0, share=0.7)
FEWEST_LATE, MOST_LATE = 3, 12
"""A change in so many last stances is too young to have been confirmed."""


class ChangePoint(Struct, frozen=True):
    """A sensor that was dead, or had another gain, from this stance of the calibration on."""

    sensor: int
    stance: int
    fault: Fault


def find_break(stances: Sequence[Floats], threshold: float) -> ChangePoint | None:
    """Return the clearest lasting step in one sensor's load that no other sensor shares."""
    if len(stances) < FEWEST_BEFORE + FEWEST_AFTER:
        return None
    loads = np.array([load_of(stance) for stance in stances])
    peaks = np.median([stance.max(axis=0) for stance in stances[:FEWEST_BEFORE]], axis=0)
    loaded = peaks > max(2 * LOADED * threshold, 0.2 * peaks.max())
    if loaded.sum() < 3:
        return None
    usual = np.median(loads[:FEWEST_BEFORE], axis=0) + 1e-9
    levels = np.log((loads / usual).clip(FLAT / 2))
    levels -= np.median(levels[:, loaded], axis=1, keepdims=True)
    splits = np.arange(FEWEST_BEFORE, len(stances) - FEWEST_AFTER + 1)[:, None]
    sums = levels.cumsum(axis=0)
    before, after = sums[splits[:, 0] - 1], sums[-1] - sums[splits[:, 0] - 1]
    steps = after / (len(stances) - splits) - before / splits
    strengths = np.abs(steps) * np.sqrt(splits * (len(stances) - splits)) * loaded
    at, sensor = map(int, np.unravel_index(strengths.argmax(), strengths.shape))
    split, step = FEWEST_BEFORE + at, float(steps[at, sensor])
    progress = (levels[:, sensor] - levels[:split, sensor].mean()) / (step or 1)
    clean = np.concatenate([progress[:split] < 0.4, progress[split:] > 0.6]).mean()
    others = without(loaded, [sensor])
    alone = stand_alone({sensor: step}, loads[:split], loads[split:], others, ALONE)
    if abs(step) < STEP or clean < CLEAN or not alone:
        return None
    dead = np.median(loads[split:, sensor]) < FLAT * usual[sensor]
    step = math.log(Reference(loads[:split], loaded).factors(loads[split:], [sensor])[sensor])
    return ChangePoint(sensor, split, Fault("dead") if dead else Fault("gain", step, step))


def steady_stances(stances: Sequence[Floats], layout: Layout) -> int:
    """Return how many stances precede what may be the start of a change of load.

    Only those may serve as the reference, or the change would pass for the wearer's own variety.
    """
    loads = np.array([load_of(stance) for stance in stances[-MOST_STANCES:]])
    used = loads.max(axis=0) > layout.threshold / 2
    best, late = 0.0, 0
    for count in range(FEWEST_LATE, min(MOST_LATE, len(loads) - FEWEST_STRIDES) + 1):
        if used.sum() > 1:
            change = Reference(loads[:-count], used).find(loads[-count:], neighbours_of(layout))
            if LATE_CHANGE.met_by(change) and change.score > best:
                best, late = change.score, count
    return len(stances) - late
