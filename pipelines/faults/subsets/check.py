"""Judging strides by disjoint estimators: theorem 1 and section 4.5.3 of Goudar's thesis."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Indices, Mask
from pipelines.faults.subsets.augmenting import augment
from pipelines.faults.subsets.regression import ALPHA, Regression, Table, relative
from pipelines.faults.subsets.stepwise import Goal
from pipelines.lazy import special

CHECK_GOAL = Goal(tolerance=0.05, most_members=3)
"""Sensors that are read anyway cost nothing, so the tolerance is tight."""

LEAST_LOAD = 0.05
"""Under a logarithm, a load or estimate counts as at least this share of the usual load."""


class SubsetCheck(Struct, eq=False):
    """Every sensor's estimators, padded to the shape (sensors, estimators, members).

    Loads have shape (rows, sensors). A sensor that is not `working`, or whose load is NaN, takes
    no part in estimating others.
    """

    usual: Floats
    """Each sensor's mean load, to which the regressions are relative."""
    members: Indices
    """Padded with -1."""
    weights: Floats
    inverse_grams: Floats
    """Shape (sensors, estimators, members, members)."""
    noise: Floats
    """Shape (sensors, estimators), and NaN where there is no estimator."""
    stances: int

    def deviations(self, loads: Floats, working: Mask) -> tuple[Floats, Floats]:
        """Return log(load / estimate) and its standard deviation, or NaN without an estimator.

        Both are those of the estimator that the load is the fewest standard deviations from.
        """
        observed, estimates, spreads = self._compare(loads, working)
        distances = np.nan_to_num(np.abs(observed - estimates) / spreads, nan=np.inf)
        best = distances.argmin(axis=-1, keepdims=True)
        estimate = np.take_along_axis(estimates, best, axis=-1).clip(LEAST_LOAD)
        shift = np.log(observed.clip(LEAST_LOAD) / estimate)
        spread = np.take_along_axis(spreads, best, axis=-1) / estimate
        return shift[..., 0], spread[..., 0]

    def unexplained(self, loads: Floats, working: Mask) -> Floats:
        """Return the usual loads, each times what its best estimator leaves unexplained."""
        shifts, _ = self.deviations(loads, working)
        return np.where(np.isnan(shifts), loads, self.usual * np.exp(shifts))

    def faulty(self, loads: Floats, working: Mask, alpha: float = ALPHA) -> Mask:
        """Return which loads lie outside the prediction bounds of all their estimators."""
        observed, estimates, spreads = self._compare(loads, working)
        freedom = self.stances - (self.members >= 0).sum(axis=-1) - 1
        excess = np.abs(observed - estimates) - special.stdtrit(freedom, 1 - alpha / 2) * spreads
        named: Mask = np.fmin.reduce(excess, axis=-1) > 0
        return named

    def _compare(self, loads: Floats, working: Mask) -> tuple[Floats, Floats, Floats]:
        """Return loads, estimates and spreads over the usual load: (rows, sensors, estimators)."""
        departures = relative(loads, self.usual)
        known = np.where(working, departures, np.nan)[:, self.members]
        known[:, self.members < 0] = 0
        leverage = np.einsum("rsem,semn,rsen->rse", known, self.inverse_grams, known)
        spreads = self.noise * np.sqrt(1 + 1 / self.stances + leverage.clip(0))
        estimates = np.where(np.isnan(spreads), np.nan, 1 + (known * self.weights).sum(axis=-1))
        return 1 + departures[..., None], estimates, spreads


def learn_subsets(loads: Floats, watched: Mask, faults: int = 2) -> SubsetCheck:
    """Learn to check each watched sensor by the other watched ones, from (stances, sensors)."""
    table = Table(loads)
    cover = augment(table, np.flatnonzero(watched).tolist(), watched, faults, CHECK_GOAL)
    return check_of(table, cover.estimators)


def check_of(table: Table, estimators: Mapping[int, Sequence[Regression]]) -> SubsetCheck:
    """Return those sensors' estimators as arrays."""
    count = max([1, *map(len, estimators.values())])
    width = max([1, *(len(fit.members) for fits in estimators.values() for fit in fits)])
    shape = (table.sensors, count, width)
    check = SubsetCheck(
        usual=table.usual,
        members=np.full(shape, -1, np.intp),
        weights=np.zeros(shape),
        inverse_grams=np.zeros((*shape, width)),
        noise=np.full(shape[:2], np.nan),
        stances=table.stances,
    )
    for sensor, fits in estimators.items():
        for at, fit in enumerate(fits):
            size = len(fit.members)
            check.members[sensor, at, :size] = fit.members
            check.weights[sensor, at, :size] = fit.weights
            check.inverse_grams[sensor, at, :size, :size] = fit.inverse_gram
            check.noise[sensor, at] = fit.noise
    return check
