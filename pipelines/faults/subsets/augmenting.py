"""Disjoint estimators for many sensors, from few more sensors: algorithm 7 of Goudar's thesis."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.faults.subsets.regression import Regression, Table
from pipelines.faults.subsets.stepwise import Goal, candidates_for, select

GOALS = (Goal(tolerance=0.3), Goal(tolerance=math.inf))
"""The second is a last resort: each estimator is then one sensor, however loose its bound."""


class Cover(NamedTuple):
    """The sensors to read besides the sensing subset, and each sensing sensor's estimators."""

    augmenting: list[int]
    estimators: dict[int, list[Regression]]


def augment(table: Table, sensing: Sequence[int], allowed: Mask, faults: int, goal: Goal) -> Cover:
    """Give each sensing sensor `faults` + 1 disjoint estimators, or as many as there can be.

    In each round the sensor that needs the most new sensors goes first, so that the rest can
    share what it brings in.
    """
    read = np.isin(np.arange(table.sensors), sensing)
    estimators: dict[int, list[Regression]] = {sensor: [] for sensor in sensing}

    def added(fit: Regression) -> int:
        return int(np.count_nonzero(~read[fit.members]))

    for to_come in range(faults + 1, 0, -1):
        waiting = list(sensing)
        while fits := [
            fit
            for sensor in waiting
            if (
                fit := _next_estimator(
                    table, sensor, estimators[sensor], to_come, allowed, read, goal
                )
            )
        ]:
            largest = max(fits, key=added)
            # If it needs no new sensor, no fit would change by waiting.
            for fit in [largest] if added(largest) else fits:
                estimators[fit.sensor].append(fit)
                read[fit.members] = True
                waiting.remove(fit.sensor)
    return Cover(sorted(set(np.flatnonzero(read).tolist()) - set(sensing)), estimators)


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


def _next_estimator(
    table: Table,
    sensor: int,
    earlier: Sequence[Regression],
    to_come: int,
    allowed: Mask,
    read: Mask,
    goal: Goal,
) -> Regression | None:
    """Return an estimator disjoint from the earlier ones, which leaves the later their share."""
    free = candidates_for(table, sensor, allowed)
    free[[member for fit in earlier for member in fit.members]] = False
    share = min(goal.most_members, int(free.sum()) // to_come)
    return select(table, sensor, free, read, replace(goal, most_members=share))
