"""The split of a window's samples that least risks a wrong activity (Thatte et al., III.B).

1. Take the Bhattacharyya distance between each pair of activities, for each sensor and count.
2. Weigh the pairs by the current activity's transition probabilities, which bounds the error.
3. Lower that bound by a local search over the counts: full rate, its halvings, equal or none.
"""

from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np

from pipelines.activity.body import Counts, SensorSet
from pipelines.activity.gaussians import MIN_COUNT, Gaussians
from pipelines.arrays import Floats, Indices
from pipelines.lazy import special

_STARTS = 3
_SMOOTHING = 0.3
"""The probability spread over all next activities, as training seldom has real life's order."""


class SampleAllocation(msgspec.Struct, frozen=True):
    """A command that a device follows by itself, until the activity changes."""

    counts: Counts
    equal: Counts
    """Equal shares of the samples, which expose a wrong classification."""
    every: int

    def counts_at(self, window: int) -> Counts:
        """Return what to read of a window, by its number: each `every`-th gets equal shares."""
        return self.counts if window % self.every else self.equal


def transitions_of(labels: Indices) -> Floats:
    """Return the chance of each next window's activity (columns), given this one's (rows)."""
    size = labels.max() + 1
    seen = np.eye(size)
    np.add.at(seen, (labels[:-1], labels[1:]), 1)
    observed = seen / seen.sum(axis=1, keepdims=True)
    chances: Floats = (1 - _SMOOTHING) * observed + _SMOOTHING / size
    return chances


def bhattacharyya(centre: Floats, variance: Floats) -> Floats:
    """Return the distance between each pair of Gaussians with independent parts (equation 11).

    The first axis counts the Gaussians, and the pairs are in the order of `np.triu_indices`.
    """
    one, other = np.triu_indices(len(centre), 1)
    between = (variance[one] + variance[other]) / 2
    apart = (centre[one] - centre[other]) ** 2 / between / 8
    unlike = np.log(between / np.sqrt(variance[one] * variance[other])) / 2
    distance: Floats = (apart + unlike).reshape(len(one), -1).sum(axis=1)
    return distance


@dataclass(frozen=True)
class Splits:
    """The ways to split samples among sensors, each of which is read at one of a few counts."""

    counts: Indices
    """Rising from 0."""
    samples: Indices
    """What each choice takes, shape (sensors, counts)."""
    distances: Floats
    """What it adds to each pair of activities' distance, shape (sensors, counts, pairs)."""

    @classmethod
    def of(cls, body: SensorSet, gaussians: Gaussians, share: int) -> Self:
        """Offer each sensor the full rate, its halvings, sleep, and the equal `share`."""
        halvings = (body.frames >> times for times in range(body.frames.bit_length()))
        counts = sorted({share, *(count for count in halvings if count > MIN_COUNT)})
        distances = [
            [bhattacharyya(*gaussians.expected(body, columns, count)) for count in counts]
            for columns in body.columns
        ]
        widths = [len(sensor.channels) for sensor in body.sensors]
        asleep = np.pad(distances, ((0, 0), (1, 0), (0, 0)))
        return cls(np.array([0, *counts]), np.outer(widths, [0, *counts]), asleep)

    def bound(self, counts: Counts, chances: Floats) -> float:
        """Return the bound on the chance of a wrong activity (equation 8)."""
        return float(
            np.exp(special.logsumexp(self._terms(np.searchsorted(self.counts, counts), chances)))
        )

    def best(self, chances: Floats, budget: int) -> Counts:
        """Return the counts, of at most `budget` samples, with the lowest bound that is found.

        It makes the best change to two sensors' counts until none helps: once from equal shares,
        and once from each of the sensors that do best alone.
        """
        sensors = len(self.samples)
        starts = [np.full(sensors, (self.samples.sum(axis=0) <= budget).sum() - 1)]
        alone = np.diag((self.samples <= budget).sum(axis=1) - 1)
        starts += sorted(alone, key=lambda one: special.logsumexp(self._terms(one, chances)))[
            :_STARTS
        ]
        ends = [self._descend(start, chances, budget) for start in starts]
        choice = min(ends, key=lambda end: special.logsumexp(self._terms(end, chances)))
        return tuple(self.counts[choice].tolist())

    def _terms(self, choice: Indices, chances: Floats) -> Floats:
        """Return the logarithm of each pair's part in the bound."""
        one, other = np.triu_indices(len(chances), 1)
        distance = self.distances[np.arange(len(choice)), choice].sum(axis=0)
        terms: Floats = np.log(chances[one] * chances[other]) / 2 - distance
        return terms

    def _descend(self, choice: Indices, chances: Floats, budget: int) -> Indices:
        every = np.arange(len(choice))
        sensor, level = (axis.ravel() for axis in np.indices(self.samples.shape))
        while True:
            terms = self._terms(choice, chances)
            parts = np.exp(terms - special.logsumexp(terms))
            # A change multiplies each pair's part, so all double changes are one matrix product.
            lost = self.distances[every, choice][:, None] - self.distances
            factors = np.exp(lost.clip(-300, 300)).reshape(len(sensor), -1)
            after = (factors * parts) @ factors.T
            added = (self.samples - self.samples[every, choice][:, None]).ravel()
            room = budget - self.samples[every, choice].sum()
            after[(added[:, None] + added > room) | (sensor[:, None] == sensor)] = np.inf
            moves = list(np.unravel_index(after.argmin(), after.shape))
            moved = choice.copy()
            moved[sensor[moves]] = level[moves]
            gain = special.logsumexp(terms) - special.logsumexp(self._terms(moved, chances))
            if np.isinf(after.min()) or gain < 1e-9:
                return choice
            choice = moved


def allocations_of(
    body: SensorSet, gaussians: Gaussians, transitions: Floats, equal: Counts
) -> tuple[Counts, ...]:
    """Return for each current activity the best split of as many samples as equal shares take."""
    splits = Splits.of(body, gaussians, equal[0])
    return tuple(splits.best(chances, body.samples(equal)) for chances in transitions)
