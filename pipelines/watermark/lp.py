"""The linear programme that marks one stance (Goudar, 7.4).

The thesis lets the solver choose any pattern with a given sum, which anyone could forge. Here the
key gives the pattern, and the solver follows it as closely as the constraints allow.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pipelines.arrays import Floats, Indices, Mask
from pipelines.watermark.bounds import LARGEST_SLOPE, DistortionBounds


def best_changes(field: Floats, gains: Floats, room: DistortionBounds, slack: float) -> Floats:
    """Return the changes, shape (epochs, sensors), whose shares of the samples gain the most."""
    changes = np.zeros_like(field)
    free = (room.low < room.high) & (gains != 0)
    if not free.any():
        return changes
    unknowns = np.full(field.shape, -1)
    unknowns[free] = np.arange(free.sum())
    # In shares of the peak, so that the solver's tolerances mean the same in any unit.
    peak = field.max()
    slopes = (LARGEST_SLOPE * np.maximum(field[1:], field[:-1]) - 2 * slack).clip(0) / peak
    low, high = (room.low - field) / peak, (room.high - field) / peak
    reach = _beside_held(free, slopes)
    solution = milp(
        -gains[free] * peak / field[free],
        bounds=Bounds(np.maximum(low, -reach)[free], np.minimum(high, reach)[free]),
        constraints=[_smooth(unknowns, slopes), _balanced(unknowns, room.leaders)],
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


def _smooth(unknowns: Indices, slopes: Floats) -> LinearConstraint:
    """Bound the difference between neighbouring changes (equation 7.7)."""
    pairs = (unknowns[1:] >= 0) & (unknowns[:-1] >= 0)
    count = int(pairs.sum())
    columns = np.concatenate([unknowns[1:][pairs], unknowns[:-1][pairs]])
    entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), columns))
    matrix = sparse.csr_array(entries, shape=(count, unknowns.max() + 1))
    return LinearConstraint(matrix, -slopes[pairs], slopes[pairs])


def _balanced(unknowns: Indices, leaders: list[Indices]) -> LinearConstraint:
    """Let the changes cancel in each frame, at each sensor, and along each region's highest."""
    epochs = np.arange(len(unknowns))
    groups = [*unknowns, *unknowns.T, *(unknowns[epochs, leader] for leader in leaders)]
    groups = [kept for group in groups if (kept := group[group >= 0]).size]
    columns, ends = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
    shape = (len(groups), unknowns.max() + 1)
    return LinearConstraint(sparse.csr_array((np.ones(len(columns)), columns, ends), shape), 0, 0)
