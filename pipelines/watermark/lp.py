"""The linear programme that marks one stance (Goudar 2013, 7.4).

It maximises the correlation with the pattern. Each change is bounded (`LARGEST_CHANGE`), and so is
the difference between neighbours' (`LARGEST_SLOPE`). Peaks and onsets stay, and changes sum to 0 in
each frame and sensor. The thesis lets the solver choose any pattern with a given sum, which anyone
could forge. Here the key gives the pattern.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices, Mask
from pipelines.gait.layout import Layout

LARGEST_CHANGE = 0.05
"""Of a sample: ε in equation 7.6."""
LARGEST_SLOPE = 0.04
"""Of the larger of two neighbours, by which their changes may differ: δ in equation 7.7."""


class DistortionBounds(NamedTuple):
    """The range of each sample, shape (frames, sensors). A fixed sample is its own range."""

    low: Floats
    high: Floats
    leaders: list[Indices]
    """For each region, the sensor that reads highest at each frame, and still will."""


def bounds_of(field: Floats, held: Mask, layout: Layout, slack: float) -> DistortionBounds:
    """Return a stance's bounds (7.4.2, 7.4.3). The frames that are `held` may not change.

    `slack` is the most by which a sample may later move from what the programme chose.
    """
    peaks = field.max(axis=0)
    low = np.maximum(field * (1 - LARGEST_CHANGE), layout.threshold) + slack / 2
    high = np.minimum(field * (1 + LARGEST_CHANGE), peaks) - slack / 2
    names = (*layout.regions, *layout.further_regions)
    regions = [sensors for name in names if (sensors := layout.in_region(name)).size]
    leaders = [_keep_leader(field, sensors, low, high) for sensors in regions]
    free = (field > layout.threshold) & (field < peaks) & (LARGEST_SLOPE * field > 2 * slack)
    free &= ~(held | _deciding(field.sum(axis=1), slack * layout.size))[:, None]
    low, high = np.minimum(low, field), np.maximum(high, field)
    return DistortionBounds(np.where(free, low, field), np.where(free, high, field), leaders)


def _keep_leader(field: Floats, sensors: Indices, low: Floats, high: Floats) -> Indices:
    """Narrow the ranges, so that a region's pressure-time integral is linear in the changes."""
    frames = np.arange(len(field))
    leader: Indices = sensors[field[:, sensors].argmax(axis=1)]
    between = np.sort(field[:, sensors], axis=1)[:, -2:].mean(axis=1)
    if len(sensors) > 1:
        own = high[frames, leader]
        high[:, sensors] = np.minimum(high[:, sensors], between[:, None])
        high[frames, leader] = own
        low[frames, leader] = np.maximum(low[frames, leader], between)
    return leader


def _deciding(load: Floats, slack: float) -> Mask:
    """Return the frames whose total load could move a stance's ends, if it changed by `slack`.

    The rule's levels come from the highest loads, and the last load is known to lie above them.
    """
    deciding: Mask = (load >= load.max() - slack) | (load <= load[-1] + slack)
    deciding[0] = True
    return deciding


def largest_change(original: Floats, marked: Floats) -> float:
    """Return the most that a sample moved, as a share of what it was."""
    moved = original != marked
    return float(np.abs(marked[moved] / original[moved] - 1).max(initial=0))


def best_changes(field: Floats, gains: Floats, bounds: DistortionBounds, slack: float) -> Floats:
    """Return the changes, shape (frames, sensors), whose shares of the samples gain the most."""
    changes = np.zeros_like(field)
    free = (bounds.low < bounds.high) & (gains != 0)
    if not free.any():
        return changes
    unknowns = np.full(field.shape, -1)
    unknowns[free] = np.arange(free.sum())
    # In shares of the peak, so that the solver's tolerances mean the same in any unit.
    peak = field.max()
    slopes = (LARGEST_SLOPE * np.maximum(field[1:], field[:-1]) - 2 * slack).clip(0) / peak
    low, high = (bounds.low - field) / peak, (bounds.high - field) / peak
    reach = _beside_held(free, slopes)
    solution = scipy.optimize.milp(
        -gains[free] * peak / field[free],
        bounds=scipy.optimize.Bounds(np.maximum(low, -reach)[free], np.minimum(high, reach)[free]),
        constraints=[_smooth(unknowns, slopes), _balanced(unknowns, bounds.leaders)],
        options={"presolve": False},
    )
    if solution.x is not None:  # No change at all is always feasible.
        changes[free] = solution.x * peak
    return changes


def _beside_held(free: Mask, slopes: Floats) -> Floats:
    """Return the bound that smoothness sets on a sample whose neighbour does not move."""
    reach = np.full(free.shape, np.inf)
    reach[1:] = np.where(free[:-1], np.inf, slopes)
    reach[:-1] = np.minimum(reach[:-1], np.where(free[1:], np.inf, slopes))
    return reach


def _smooth(unknowns: Indices, slopes: Floats) -> scipy.optimize.LinearConstraint:
    """Bound the difference between neighbouring changes (equation 7.7)."""
    pairs = (unknowns[1:] >= 0) & (unknowns[:-1] >= 0)
    count = int(pairs.sum())
    columns = np.concatenate([unknowns[1:][pairs], unknowns[:-1][pairs]])
    entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), columns))
    matrix = scipy.sparse.csr_array(entries, shape=(count, unknowns.max() + 1))
    return scipy.optimize.LinearConstraint(matrix, -slopes[pairs], slopes[pairs])


def _balanced(unknowns: Indices, leaders: list[Indices]) -> scipy.optimize.LinearConstraint:
    """Let the changes cancel in each frame, at each sensor, and along each region's highest."""
    frames = np.arange(len(unknowns))
    groups = [*unknowns, *unknowns.T, *(unknowns[frames, leader] for leader in leaders)]
    groups = [kept for group in groups if (kept := group[group >= 0]).size]
    columns, ends = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
    shape = (len(groups), unknowns.max() + 1)
    return scipy.optimize.LinearConstraint(
        scipy.sparse.csr_array((np.ones(len(columns)), columns, ends), shape), 0, 0
    )
