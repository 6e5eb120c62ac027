"""How far each sample of a stance may move, so that no diagnosis can (Goudar, 7.4.2 and 7.4.3)."""

from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices, Mask
from pipelines.gait.layout import Layout

LARGEST_CHANGE = 0.05
"""Of a sample: ε in equation 7.6."""
LARGEST_SLOPE = 0.04
"""Of the larger of two neighbours, by which their changes may differ: δ in equation 7.7."""


class DistortionBounds(NamedTuple):
    """The range of each sample, shape (epochs, sensors). Both ends are the sample if it is held."""

    low: Floats
    high: Floats
    leaders: list[Indices]
    """For each region, the sensor that reads highest at each epoch, and still will."""


def room_in(field: Floats, held: Mask, layout: Layout, slack: float) -> DistortionBounds:
    """Return the room in a stance, some of whose epochs are `held` as they are.

    `slack` is the most by which a sample may later stray from what the programme chose.
    """
    peaks = field.max(axis=0)
    low = np.maximum(field * (1 - LARGEST_CHANGE), layout.threshold) + slack / 2
    high = np.minimum(field * (1 + LARGEST_CHANGE), peaks) - slack / 2
    regions = [sensors for name in layout.regions if (sensors := layout.in_region(name)).size]
    leaders = [_keep_leader(field, sensors, low, high) for sensors in regions]
    free = (field > layout.threshold) & (field < peaks) & (LARGEST_SLOPE * field > 2 * slack)
    free &= ~(held | _deciding(field.sum(axis=1), slack * layout.size))[:, None]
    low, high = np.minimum(low, field), np.maximum(high, field)
    return DistortionBounds(np.where(free, low, field), np.where(free, high, field), leaders)


def _keep_leader(field: Floats, sensors: Indices, low: Floats, high: Floats) -> Indices:
    """Narrow the ranges, so that a region's pressure-time integral is linear in the changes."""
    epochs = np.arange(len(field))
    leader: Indices = sensors[field[:, sensors].argmax(axis=1)]
    between = np.sort(field[:, sensors], axis=1)[:, -2:].mean(axis=1)
    if len(sensors) > 1:
        own = high[epochs, leader]
        high[:, sensors] = np.minimum(high[:, sensors], between[:, None])
        high[epochs, leader] = own
        low[epochs, leader] = np.maximum(low[epochs, leader], between)
    return leader


def _deciding(load: Floats, slack: float) -> Mask:
    """Return the epochs whose total load could move a stance's bounds, if it strayed by `slack`.

    The rule's levels come from the highest loads, and the last load is known to lie above them.
    """
    deciding: Mask = (load >= load.max() - slack) | (load <= load[-1] + slack)
    deciding[0] = True
    return deciding


def largest_change(original: Floats, marked: Floats) -> float:
    """Return the most that a sample moved, as a share of what it was."""
    moved = original != marked
    return float(np.abs(marked[moved] / original[moved] - 1).max(initial=0))
