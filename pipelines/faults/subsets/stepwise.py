"""A few sensors that estimate one other: algorithm 6 of Goudar's thesis."""

from dataclasses import dataclass

import numpy as np

from pipelines.arrays import Mask
from pipelines.faults.subsets.regression import Regression, Table

MOST_ROUNDS = 5
"""Adding and removing can go round in a circle."""


@dataclass(frozen=True)
class Goal:
    tolerance: float
    """The thesis's T: the bound to reach, as a share of the sensor's usual load."""
    p_remove: float = 0.1
    """A member whose F-test gives a larger p-value is dropped."""
    most_members: int = 6


def select(table: Table, sensor: int, allowed: Mask, seed: Mask, goal: Goal) -> Regression | None:
    """Return an estimator of `sensor` from `allowed` ones, or None if there can be none.

    Sensors in `seed` are read anyway, so others are called on only if those miss the tolerance.
    Where nothing meets it, the result is the narrowest that was found.
    """
    candidates = candidates_for(table, sensor, allowed)
    if table.stances < 3 or not table.loaded[sensor] or not candidates.any():
        return None
    fit = Regression(table, sensor, [], choices=int(candidates.sum()))
    fit = _stepwise(fit, candidates & seed, goal)
    return _stepwise(fit, candidates, goal) if (candidates & ~seed).any() else fit


def candidates_for(table: Table, sensor: int, allowed: Mask) -> Mask:
    others: Mask = np.arange(table.sensors) != sensor
    return allowed & table.varied & others


def _stepwise(fit: Regression, candidates: Mask, goal: Goal) -> Regression:
    for _ in range(MOST_ROUNDS):
        grown = _grown(fit, candidates, goal)
        fit = _pruned(grown, goal)
        if fit is grown:
            break
    return fit


def _grown(fit: Regression, candidates: Mask, goal: Goal) -> Regression:
    """Lines 8 to 22. A mean alone is no cross-check, so a first member is always taken."""
    while not fit.members or (len(fit.members) < goal.most_members and fit.bound > goal.tolerance):
        if (best := fit.best_addition(candidates)) is None:
            break
        larger = fit.on([*fit.members, best])
        if fit.members and larger.bound >= fit.bound:
            break
        fit = larger
    return fit


def _pruned(fit: Regression, goal: Goal) -> Regression:
    """Lines 30 to 40: drop the member that is likeliest to be useless, unless it is the last."""
    if len(fit.members) < 2 or (p_values := fit.p_values()).max() <= goal.p_remove:
        return fit
    weakest = fit.members[p_values.argmax()]
    return fit.on([member for member in fit.members if member != weakest])
