"""The planner `svd`: the fixed sensors that best explain all others (Goudar 2013, 4.4, 4.6).

1. Tabulate each sensor's features over the calibration's stances.
2. Try each candidate (algorithm 5): multiply the subset's columns by `STRESS`, and truncate the
   table to the subset's rank by singular value decomposition. What remains of the other sensors'
   columns is what the subset explains of them.
3. Add the candidate that leaves the least error, and repeat.
4. To tolerate faults, add an augmenting subset (algorithm 7, in `faults/subsets`).

Departures: it stops at `k`, not at an error bound, and it regresses straight to the metrics, not by
way of the unread sensors, which gives intervals.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.faults.subsets import SubsetCheck, learn_subsets
from pipelines.faults.subsets.augmenting import fit_within
from pipelines.gait.stride import Estimates
from pipelines.sampling.features import Feature, features_of, features_read, needs
from pipelines.sampling.plan import POWER_SLACK, Model, Plan, Task
from pipelines.sampling.ridge import Ridge, fit_ridge, standardised
from pipelines.sampling.schedule import Readings

STRESS = 1000.0
"""The thesis's Φ, there 10. At 10 the spare rank that a near copy of a member leaves goes to fit
the other sensors from data that the subset lacks, so the useless copy scores best."""

SPARE_RANK = 15
"""How many directions beyond the subset's rank take part when a candidate is tried."""

MOST_TOLERATED = 2
FALSE_ALARMS = 0.01
"""The significance level at which a reading is dropped. The thesis's 0.1 drops too many."""


class SvdModel(Model, tag="svd"):
    """A regression from the read sensors' features to the metrics."""

    sensors: tuple[int, ...]
    features: tuple[Feature, ...]
    ridge: Ridge
    tolerate: int = 0
    check: SubsetCheck | None = None
    """The cross-check of the read sensors' maxima, if the plan tolerates faults."""

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics that the read sensors predict, without any that are faulty."""
        features = features_read(readings, self.calculator, self.sensors, self.features)
        features[np.isin(self.sensors, self.faulty(readings))] = np.nan
        return self.ridge.estimate(features.ravel(), by_leverage=True)

    def faulty(self, readings: Readings) -> list[int]:
        """Name the sensors that all their estimators contradict.

        If those are more than the plan tolerates, the stance is unusual and none is named.
        """
        if self.check is None:
            return []
        maxima = features_read(readings, self.calculator, self.sensors, ["maximum"]).T
        arrived = np.isfinite(maxima[0])
        (named,) = self.check.faulty(maxima, arrived, FALSE_ALARMS)
        if 0 < named.sum() < self.tolerate:  # An estimator that uses one fault can hide another.
            (both,) = named | self.check.faulty(maxima, arrived & ~named, FALSE_ALARMS)
            named = both if both.sum() <= self.tolerate else named
        return list(compress(self.sensors, named)) if named.sum() <= self.tolerate else []


def learn(stances: Sequence[Floats], task: Task) -> Plan:
    """Choose the largest sensing subset that the power limit allows."""
    features = tuple(needs(task.metrics, task.layout))
    table = np.stack([features_of(stance, task.calculator, features) for stance in stances])
    maxima = np.stack([stance.max(axis=0) for stance in stances])
    untouched = maxima.max(axis=0) <= task.layout.threshold
    table[:, untouched] = maxima[:, untouched] = 0  # Their onsets only tell the stance's length.
    metrics = np.stack([task.calculator.measure(stance) for stance in stances])
    subset = task.affordable([]) if task.affords_all else sensing_order(table, metrics, task)
    if task.tolerate and not task.affords_all:
        subset = _augmented(list(subset), maxima, task)
    sensors = tuple(sorted(subset))
    ridge = fit_ridge(table[:, sensors].reshape(len(stances), -1), metrics)
    model = SvdModel(task.layout, task.rate_hz, sensors, features, ridge, task.tolerate)
    if task.tolerate:
        model.check = learn_subsets(maxima[:, sensors], np.full(len(sensors), True), task.tolerate)
    return Plan((sensors,), model)


def least_k(task: Task) -> int:
    """Return the k below which no fault can be named: one sensor, and its f + 1 estimators."""
    cheapest = np.sort(np.delete(task.layout.costs, list(task.broken)))[: task.tolerate + 2]
    return max(task.tolerate + 2, math.ceil(cheapest.sum() - POWER_SLACK))


def _augmented(order: Sequence[int], maxima: Floats, task: Task) -> list[int]:
    limit = task.k + POWER_SLACK
    read = fit_within(maxima, order, task.readable, task.layout.costs, limit, task.tolerate)
    if read is None:
        raise InputError(
            f"To tolerate {task.tolerate}, svd needs {task.tolerate + 2} sensors whose load varies "
            f"from stride to stride, and found too few within k = {task.k}. "
            "Raise k or lower tolerate."
        )
    return read


def sensing_order(table: Floats, metrics: Floats, task: Task) -> Iterator[int]:
    """Yield the sensing subset's members, best first, until the power limit is reached.

    `table` has shape (stances, sensors, features), with the features that `needs` gives for the
    task, and `metrics` (stances, metrics). Stop early for a subset that meets an error bound.
    """
    needed = needs(task.metrics, task.layout)
    depends = np.array([[f in needs([m], task.layout) for m in task.metrics] for f in needed])
    wanted = standardised(task.wanted(metrics))
    columns = [standardised(table[..., at]) for at in range(len(needed))]
    for column, sensors in zip(columns, needed.values(), strict=True):
        column[:, np.isin(np.arange(task.layout.size), sensors, invert=True)] = 0
    # A constant sensor is chosen last: it scores well only by leaving its rank to the others.
    constant = np.abs(columns).max(axis=(0, 1)) == 0
    chosen: list[int] = []
    while candidates := task.affordable(chosen):
        known = table[:, chosen].reshape(len(table), -1)
        metric_errors = ((fit_ridge(known, wanted).predict(known) - wanted) ** 2).mean(
            axis=0
        ) ** 0.5
        errors = depends @ metric_errors @ [unexplained(column, chosen) for column in columns]
        chosen.append(candidates[np.lexsort((errors[candidates], constant[candidates]))[0]])
        yield chosen[-1]


def unexplained(columns: Floats, chosen: Sequence[int]) -> Floats:
    """Return, for each sensor as the next member, the squared error left in the other sensors.

    `columns` is one standardised feature, shape (stances, sensors). The thesis decomposes the
    table anew for each candidate. Here it is decomposed once, and each candidate is a rank-one
    update within the leading directions and the one direction that the candidate adds to them.
    """
    members, rank = list(chosen), len(chosen) + 1
    stressed = columns.copy()
    stressed[:, members] *= STRESS
    directions, strengths, _ = np.linalg.svd(stressed, full_matrices=False)
    leading, rest = np.split(directions.T @ columns, [rank + SPARE_RANK])
    rest_length = np.linalg.norm(rest, axis=0)
    added = rest / rest_length.clip(1e-12)

    # From here on the first axis is the candidate, and the second its basis.
    own = np.vstack([leading, rest_length]).T
    power = np.tile(np.append(strengths[: len(leading)] ** 2, 0), (len(own), 1))
    power[:, -1] = strengths[len(leading) :] ** 2 @ added**2
    grams = power[:, None] * np.eye(own.shape[1]) + (STRESS**2 - 1) * own[:, None] * own[..., None]
    values, vectors = np.linalg.eigh(grams)
    kept = vectors[..., -rank:]
    of_members = leading[:, members].T @ kept[:, :-1]
    of_members += (added.T @ rest[:, members])[..., None] * kept[:, -1:]
    of_subset = (of_members**2).sum(axis=(1, 2)) + ((own[:, None] @ kept) ** 2).sum(axis=(1, 2))
    explained = values[:, -rank:].sum(axis=1) - STRESS**2 * of_subset

    squares = (columns**2).sum(axis=0)
    errors: Floats = squares.sum() - squares[members].sum() - squares - explained
    return errors
