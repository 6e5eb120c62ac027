"""Disjoint estimators for many sensors, from few more sensors: algorithm 7 of Goudar's thesis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Mask
from pipelines.faults.subsets.regression import Regression, Table
from pipelines.faults.subsets.stepwise import Goal, candidates_for, select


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

    def newcomers(fit: Regression) -> int:
        return int(np.count_nonzero(~read[fit.members]))

    for to_come in range(faults + 1, 0, -1):
        waiting = list(sensing)
        while offers := [
            fit
            for sensor in waiting
            if (fit := _another(table, sensor, estimators[sensor], to_come, allowed, read, goal))
        ]:
            neediest = max(offers, key=newcomers)
            # If it needs no new sensor, no offer would change by waiting.
            for fit in [neediest] if newcomers(neediest) else offers:
                estimators[fit.sensor].append(fit)
                read[fit.members] = True
                waiting.remove(fit.sensor)
    return Cover(sorted(set(np.flatnonzero(read).tolist()) - set(sensing)), estimators)


def _another(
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
