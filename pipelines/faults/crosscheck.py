"""Finding the neighbouring sensors whose load has risen or fallen while the rest is as before.

Loads have shape (strides, sensors), and are compared as logarithms.

1. Fit a robust Gaussian to the loads of a *reference*: earlier strides of the same foot.
2. Average the strides in question. Those unlike the others, such as a turn's, count for little.
3. Work out how far such a mean strays in health: by the noise of so few strides, by a lasting
   drift of the gait and of each sensor, and by a factor that all sensors share. That last one
   also takes up what the other sensors bear to make up for a change.
4. Find the group of neighbours whose common shift is the most significant, by generalised least
   squares. That is the change. A small sole has every group tried, and on a large one a group is
   grown from each sensor.
5. Say how far the other sensors have moved too. Much of that means another gait.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices, Mask, median
from pipelines.gait.layout import Layout

FLOOR = 0.3
"""Added to each load, as a share of the mean one, so that light sensors do not dominate."""
LEAST_RESPONSE = 0.4
"""A sensor that bears next to nothing is taken to follow a factor this much, as it may rise."""
CORRELATED = 2.0
"""Strides in a row are alike, so their mean's variance is this many times higher."""
GAIT_DRIFT = 0.15
"""The share of the stride-to-stride covariance that does not average out."""
SENSOR_DRIFT = 0.03
COMMON_DRIFT = 0.15
"""The spreads of each sensor's own lasting shift, and of one that all share."""

MEMBER_COST = 2.0
"""What each further sensor must add to a group's squared score."""
MOST_MEMBERS = 4, 12
"""A group holds up to an eighth of the sensors, within these bounds."""
UNEVEN_INSIDE, UNEVEN_OUTSIDE = 0.25, 0.07
"""As shares of a change's shift: how unevenly it may fall on its own sensors, and on the rest."""
BORNE_NEARBY = 0.5
"""The spread of the share of a change's load that its neighbours make up for."""
CLEAR_SHARE, CLEAR_SHIFT = 0.6, 0.22
"""A sensor is named if it has that share of the first one's shift, or that shift."""
MOST_SEEDS = 64
NEAREST = 16
"""Bounds on the work for a sole of very many sensors."""
MOST_TRIED_IN_FULL = 10
"""With up to this many sensors, trying every group is quicker than growing some."""
FACTORS = 0.01, 100.0
FAINT = 0.03
"""A factor is never relative to less than this share of the mean load, or it could be infinite."""


@dataclass(frozen=True)
class Change:
    """A group of sensors that has moved, over some strides."""

    factors: dict[int, float]
    """Each sensor's load over its reference's. The sensor that changed most comes first."""
    shift: float
    """The logarithm of the group's factor, relative to the other sensors."""
    score: float
    """That shift in standard deviations of a healthy one."""
    rest: float
    """How far all else has moved, as a chi-square for each sensor. In health it is under 1."""
    share: float
    """Of the strides, those that show about this shift."""
    strides: int
    """How many of the latest strides it has lasted."""

    @property
    def clear_factors(self) -> dict[int, float]:
        """The factors without the sensors that moved only a little along with the first."""
        first = math.log(next(iter(self.factors.values())))
        least = min(abs(first) * CLEAR_SHARE, CLEAR_SHIFT) * abs(first)
        return {
            s: factor for s, factor in self.factors.items() if math.log(factor) * first >= least
        }


class GroupShift(NamedTuple):
    """The part of a `Change` that is quick to find. `progress` is each stride's share of it."""

    members: Mask
    shift: float
    score: float
    progress: Floats
    mean: Floats
    worth: int
    """How many strides that robust mean is worth."""

    def share(self, latest: int = 0) -> float:
        shares = self.progress[-latest:].tolist()
        return sum(abs(one - 1) < 0.5 for one in shares) / len(shares)


def scaled_loads(loads: Floats, gains: Floats, usual: Floats) -> Floats:
    """Return loads after a change by some factors, also at sensors that usually bore none."""
    short = np.maximum(FAINT * usual.mean() - usual, 0)
    scaled: Floats = loads * gains + short * np.maximum(gains - 1, 0)
    return scaled


@lru_cache(maxsize=32)
def neighbours_of(layout: Layout) -> Mask:
    """Return which sensors have no third one between them (the Gabriel graph), shape (s, s)."""
    places = layout.positions
    squares = ((places[:, None] - places) ** 2).sum(axis=-1)
    nearest = np.argsort(squares, axis=1, kind="stable")[:, : NEAREST + 1]
    own = np.take_along_axis(squares, nearest, axis=1)
    detours = own[:, :, None] + squares[nearest[:, :, None], nearest[:, None]]
    direct = np.zeros(squares.shape, dtype=bool)
    np.put_along_axis(direct, nearest, (detours >= 0.9 * own[:, None]).all(axis=1), axis=1)
    neighbours: Mask = (direct | direct.T) & ~np.eye(layout.size, dtype=bool)
    return neighbours


class Reference:
    """How the loads of the `used` sensors vary together in health."""

    def __init__(self, loads: Floats, used: Mask) -> None:
        (self._sensors,) = used.nonzero()
        loads = loads.take(self._sensors, axis=1)
        self._usual = median(loads)
        self._mean_load = float(self._usual.sum()) / len(self._usual)
        self._floor = FLOOR * self._mean_load + 1e-9
        self.response = np.maximum(self._usual / (self._usual + self._floor), LEAST_RESPONSE)
        """How far each sensor's level follows a factor on its load."""
        self._centre, self._covariance = _fit(np.log(loads + self._floor))
        self._common = COMMON_DRIFT**2 * self.response[:, None] * self.response
        self._drift = _plus_diagonal(self._common.copy(), SENSOR_DRIFT**2)
        self._precisions: dict[int, Floats] = {}

    def levels(self, loads: Floats) -> Floats:
        """Return the used sensors' loads as logarithms, less their usual ones."""
        levels: Floats = np.log(loads.take(self._sensors, axis=1) + self._floor) - self._centre
        return levels

    def precision(self, strides: int) -> Floats:
        """Return the inverse covariance of a healthy mean of so many strides' levels."""
        if (found := self._precisions.get(strides)) is None:
            found = self._precisions[strides] = np.asarray(np.linalg.inv(self._healthy(strides)))
        return found

    def locate(self, levels: Floats, neighbours: Mask, latest: int = 0) -> GroupShift:
        """Return the group whose shift in some strides is the most significant, however slight."""
        mean, count = self._mean(levels[-latest:])
        precision, response = self.precision(count), self.response
        near = self._near(neighbours)
        if len(near) <= MOST_TRIED_IN_FULL:
            members = _best_of_all(mean, precision, response, near)
        else:
            links = precision * np.outer(response, response)
            members = _best_grown(response * (precision @ mean), links, near)
        direction = response * members
        weights = precision.dot(direction)
        information = float(weights.dot(direction))
        shift = float(mean.dot(weights)) / information
        progress = levels.dot(weights) / (information * (shift or 1.0))
        return GroupShift(
            members, shift, abs(shift) * math.sqrt(information), progress, mean, count
        )

    def describe(self, found: GroupShift, neighbours: Mask, latest: int = 0) -> Change:
        """Return all that is known of a group's shift."""
        members, shift, score, progress, mean, count = found
        return Change(
            factors=self._factors(mean, count, members.nonzero()[0]),
            shift=shift,
            score=score,
            rest=self._rest(mean, count, members, self._near(neighbours), shift),
            share=found.share(latest),
            strides=1 + int((progress[::-1].clip(0, 1) - 0.5).cumsum().argmax()),
        )

    def find(self, loads: Floats, neighbours: Mask, latest: int = 0) -> Change:
        """Return the most significant change in some strides, however slight.

        With `latest`, the earlier strides serve only to tell when it began.
        """
        return self.describe(
            self.locate(self.levels(loads), neighbours, latest), neighbours, latest
        )

    def pair(self, loads: Floats) -> tuple[int, int]:
        """Return the two sensors, anywhere, whose own shifts explain the most of some strides."""
        mean, count = self._mean(self.levels(loads))
        precision = self.precision(count)
        pulls, own = precision @ mean, precision.diagonal()
        explained = np.outer(pulls**2, own) - precision * np.outer(pulls, pulls)
        determinants = np.outer(own, own) - precision**2 + np.diag(own)
        best = np.unravel_index(
            ((explained + explained.T) / determinants).argmax(), precision.shape
        )
        return int(self._sensors[best[0]]), int(self._sensors[best[1]])

    def factors(self, loads: Floats, sensors: list[int]) -> dict[int, float]:
        """Return some of the used sensors' loads over their reference's, the most changed first."""
        return self._factors(
            *self._mean(self.levels(loads)), np.searchsorted(self._sensors, sensors)
        )

    def _near(self, neighbours: Mask) -> Mask:
        if len(self._sensors) == len(neighbours):
            return neighbours
        return neighbours.take(self._sensors, axis=0).take(self._sensors, axis=1)

    def _mean(self, levels: Floats) -> tuple[Floats, int]:
        """Return the robust mean, and how many strides it is worth."""
        apart = levels - median(levels)
        distances = np.vecdot(apart.dot(self.precision(1)), apart)
        weights = 1 / np.maximum(1, CORRELATED / levels.shape[1] * distances)
        total = sum(weights.tolist())
        return weights.dot(levels) / total, max(1, round(total))

    def _healthy(self, strides: int) -> Floats:
        """Return the covariance of a healthy mean of so many strides."""
        covariance: Floats = (GAIT_DRIFT + CORRELATED / strides) * self._covariance + self._drift
        return covariance

    def _factors(self, mean: Floats, count: int, members: Indices) -> dict[int, float]:
        """Take out of the members' shifts what the other sensors show to be the gait's own."""
        pulls = self.precision(count)
        rows = pulls.take(members, axis=0)
        shifts = np.linalg.solve(rows.take(members, axis=1), rows.dot(mean))
        left = mean.copy()
        left[members] -= shifts
        shifts += (self._common @ pulls @ left)[members]
        before = np.exp(self._centre[members])
        gained = before * np.expm1(shifts)
        factors = 1 + gained / np.maximum(before - self._floor, FAINT * self._mean_load + 1e-9)
        order = np.argsort(-np.abs(shifts))
        sensors = self._sensors[members][order].tolist()
        return dict(zip(sensors, factors[order].clip(*FACTORS).round(3).tolist(), strict=True))

    def _rest(self, mean: Floats, count: int, members: Mask, near: Mask, shift: float) -> float:
        response, ring = self.response, near[members].any(axis=0) & ~members
        uneven = np.where(members, UNEVEN_INSIDE, UNEVEN_OUTSIDE) * shift * response
        borne = min(1.0, self._usual[members].sum() / (self._usual[ring].sum() + self._floor))
        nearby = BORNE_NEARBY * borne * shift * response * ring
        covariance = _plus_diagonal(self._healthy(count) + nearby[:, None] * nearby, uneven**2)
        left = mean - shift * response * members
        return float(left @ np.linalg.solve(covariance, left)) / max(1, len(left) - 1)


def _fit(levels: Floats) -> tuple[Floats, Floats]:
    """Return a mean and a covariance in which turns and stumbles count little."""
    strides, sensors = levels.shape
    apart = levels - median(levels)
    distances = np.sqrt(np.vecdot(apart, apart) / sensors) + 1e-9
    weights = np.minimum(1, 1.5 * median(distances) / distances)
    centre = weights**2 @ levels / weights.dot(weights)
    rows = (levels - centre) * (weights / strides**0.5)[:, None]
    # With few strides for many sensors, the rest of the variance lies outside their span.
    own = min(max(1, sensors / 8) / strides, 1.0) * (np.vecdot(rows.T, rows.T) + 1e-4)
    return centre, _plus_diagonal(rows.T.dot(rows), own)


def _plus_diagonal(matrix: Floats, added: Floats | float) -> Floats:
    """Add to a new matrix's diagonal, in place."""
    matrix.reshape(-1)[:: len(matrix) + 1] += added
    return matrix


def _most_members(sensors: int) -> int:
    return min(max(sensors // 8, MOST_MEMBERS[0]), MOST_MEMBERS[1], sensors // 2)


def _best_of_all(mean: Floats, precision: Floats, response: Floats, near: Mask) -> Mask:
    groups, costs = _groups_of(near.tobytes(), len(near))
    directions = groups * response
    weights = directions.dot(precision)
    scores = weights.dot(mean) ** 2 / np.vecdot(weights, directions) - costs
    best: Mask = groups[scores.argmax()] > 0
    return best


@lru_cache(maxsize=64)
def _groups_of(near: bytes, sensors: int) -> tuple[Floats, Floats]:
    """Return each connected group as a row of 0 and 1, and what its further members cost."""
    beside = [
        np.flatnonzero(row).tolist() for row in np.frombuffer(near, bool).reshape(sensors, -1)
    ]
    groups = grown = {frozenset([sensor]) for sensor in range(sensors)}
    for _ in range(1, _most_members(sensors)):
        grown = {group | {other} for group in grown for one in group for other in beside[one]}
        groups = groups | grown
    ordered = sorted(map(sorted, groups), key=lambda group: (len(group), group))
    rows = np.array([[one in group for one in range(sensors)] for group in ordered], dtype=float)
    return rows, MEMBER_COST * (rows.sum(axis=1) - 1)


def _best_grown(pulls: Floats, links: Floats, near: Mask) -> Mask:
    """Grow a group from every sensor at once, one neighbour a round, and return the best of all.

    A group's squared score is the square of its summed `pulls`, over the sum of its `links`.
    """
    sensors, own = len(pulls), links.diagonal()
    firsts = np.argsort(-(pulls**2) / own)[:MOST_SEEDS]
    seeds, members = np.arange(len(firsts)), firsts[:, None] == np.arange(sensors)
    pull, size, linked, reach = pulls[firsts], own[firsts], links[firsts], near[firsts]
    best, best_score = members[(pull**2 / size).argmax()].copy(), (pull**2 / size).max()
    for added in range(1, _most_members(sensors)):
        sizes = size[:, None] + 2 * linked + own
        scores = np.where(reach & ~members, (pull[:, None] + pulls) ** 2 / sizes, -np.inf)
        joins = scores.argmax(axis=1)
        grown = scores[seeds, joins] - MEMBER_COST * added
        members[seeds, joins] = True
        pull, size = pull + pulls[joins], sizes[seeds, joins]
        linked, reach = linked + links[joins], (reach | near[joins]) & np.isfinite(grown)[:, None]
        if grown.max() > best_score:
            best, best_score = members[grown.argmax()].copy(), grown.max()
    chosen: Mask = best
    return chosen
