"""The largest sensing subset that can be cross-checked within a power limit."""

import math
from collections.abc import Sequence

from pipelines.arrays import Floats, Mask
from pipelines.faults.subsets.augmenting import augment
from pipelines.faults.subsets.regression import Table
from pipelines.faults.subsets.stepwise import Goal

GOALS = (Goal(tolerance=0.3), Goal(tolerance=math.inf))
"""The second is a last resort: each estimator is then one sensor, however loose its bound."""


def fit_within(
    loads: Floats, order: Sequence[int], allowed: Mask, costs: Floats, limit: float, faults: int
) -> list[int] | None:
    """Return the longest start of `order` that fits with its augmenting subset, and that subset.

    `loads` has shape (stances, sensors). None means that not even one sensor can be checked.
    """
    table = Table(loads)
    order = [sensor for sensor in order if table.varied[sensor]]
    for goal in GOALS:
        for size in range(len(order), 0, -1):
            cover = augment(table, order[:size], allowed, faults, goal)
            read = order[:size] + cover.augmenting
            complete = all(len(fits) > faults for fits in cover.estimators.values())
            if complete and costs[read].sum() <= limit:
                return read
    return None
