"""The planner `svd`: the fixed sensors that best explain all others (Goudar's thesis, 4.4, 4.6).

Algorithm 5 tries a subset by stressing its columns in the table of features, and cutting the
table to the subset's rank by singular value decomposition. What is then left of the other
sensors' columns is what the subset can say about them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pipelines.arrays import Floats
from pipelines.gait.stride import Estimates
from pipelines.sampling.features import Feature, features_of, features_read, needs
from pipelines.sampling.plan import Model, Plan, Task
from pipelines.sampling.ridge import Ridge, fit_ridge, standardised
from pipelines.sampling.schedule import Readings

STRESS = 1000.0
"""The thesis's Φ, there 10. With so little, a near copy of a member is too weak to claim its rank.

The spare rank then fits the other sensors from data that the subset lacks, and the copy wins.
"""

SPARE_RANK = 15
"""How many directions beyond the subset's rank take part when a candidate is tried."""


class SvdModel(Model, tag="svd"):
    """A regression from the sensing subset's features to the metrics."""

    sensors: tuple[int, ...]
    features: tuple[Feature, ...]
    ridge: Ridge

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics that the sensing subset predicts."""
        features = features_read(readings, self.meter, self.sensors, self.features)
        return self.ridge.estimate(features.ravel(), wary=True)


def learn(stances: Sequence[Floats], task: Task) -> Plan:
    """Choose the largest sensing subset that the power limit allows."""
    features = tuple(needs(task.metrics, task.layout))
    table = np.stack([features_of(stance, task.meter, features) for stance in stances])
    highest = np.max([stance.max(axis=0) for stance in stances], axis=0)
    table[:, highest <= task.layout.threshold] = 0  # Their onsets only tell the stance's length.
    metrics = np.stack([task.meter.measure(stance) for stance in stances])
    subset = task.affordable([]) if task.affords_all else sensing_order(table, metrics, task)
    sensors = tuple(sorted(subset))
    ridge = fit_ridge(table[:, sensors].reshape(len(stances), -1), metrics)
    return Plan((sensors,), SvdModel(task.layout, task.rate_hz, sensors, features, ridge))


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
    # A sensor that never changes says nothing, though it would leave its rank to the others.
    silent = np.abs(columns).max(axis=(0, 1)) == 0
    chosen: list[int] = []
    while candidates := task.affordable(chosen):
        known = table[:, chosen].reshape(len(table), -1)
        straggling = ((fit_ridge(known, wanted).predict(known) - wanted) ** 2).mean(axis=0) ** 0.5
        errors = depends @ straggling @ [unexplained(column, chosen) for column in columns]
        chosen.append(candidates[np.lexsort((errors[candidates], silent[candidates]))[0]])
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
