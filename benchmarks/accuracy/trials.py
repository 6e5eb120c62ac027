"""The feet, how their strides are divided, and a method's scores on the unseen ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.methods import METHODS, Method
from pipelines.arrays import Floats, Mask
from pipelines.gait.metrics import HEADLINE
from pipelines.gait.stride import DECIMALS
from pipelines.recordings.recording import Stance
from pipelines.sampling.baselines import BASELINES
from pipelines.sampling.comparison import BASELINE, Trial, trials_of
from pipelines.sampling.evaluation import share_with_validation
from pipelines.sampling.plan import Task
from pipelines.sampling.schedule import mask_of
from rigs import people
from rigs.people import DataSet, Half

KS = (1, 2, 3)
FIRST_THREE = slice(len(HEADLINE))


@dataclass(frozen=True, eq=False)
class Foot:
    """One foot of one walk."""

    task: Task
    stances: Sequence[Stance]
    person: str

    def unusual(self, metrics: Floats) -> Mask:
        """Mark the rows with a headline metric over 3 robust deviations from this foot's median."""
        every = np.array([self.task.calculator.measure(stance.field) for stance in self.stances])
        centre = np.nanmedian(every[:, FIRST_THREE], axis=0)
        deviation = 1.4826 * np.nanmedian(np.abs(every[:, FIRST_THREE] - centre), axis=0)
        return np.asarray((np.abs(metrics[:, FIRST_THREE] - centre) > 3 * deviation).any(axis=1))


class Split(NamedTuple):
    """A data set, and how each foot's strides are divided."""

    label: str
    data: DataSet
    train: float | None = None
    folds: int | None = None
    only_first: int | None = None
    """Learn from no more than this many of the strides on offer."""


FIRST_20 = Split("`gaitpdb`, first 20 strides", "gaitpdb", train=20)
MOST = Split("`gaitpdb`, first 80 %", "gaitpdb", train=0.8)
PEDAR = Split("`pedar`, 4 folds", "pedar", folds=4)
SPEEDS = Split("`speeds`, first 20 stances", "speeds", train=20)


class FootScore(NamedTuple):
    """One foot's scored strides. Each array is (strides, metrics)."""

    foot: Foot
    value: Floats
    low: Floats
    high: Floats
    truth: Floats
    cost: float
    """The share of all samples that it was given, validation strides included."""

    @property
    def rmse(self) -> Floats:
        """Each metric's error, over the strides that have it."""
        return np.sqrt(known_mean((self.value - self.truth) ** 2))

    @property
    def held(self) -> Floats:
        """1 where an interval holds the truth, 0 where not, and NaN where either is missing."""
        inside = (self.low <= self.truth) & (self.truth <= self.high)
        return np.where(np.isfinite(self.value + self.truth), inside, np.nan)


def feet(split: Split, half: Half = "held-out") -> list[Foot]:
    """Return the feet of the held-out people, or of others."""
    return _feet(split.data, half)


@cache
def _feet(data: DataSet, half: Half) -> list[Foot]:
    return [
        Foot(Task(walk.layout, walk.rate_hz), walk.stances, walk.person)
        for walk in people.feet_of(data, half)
    ]


def run(method: Method, split: Split, k: int, foot: Foot) -> FootScore:
    """Learn and score each of a foot's trials."""
    rows, costs, sizes = [], [], []
    for _, training, scored in _trials(split, foot):
        fields = [stance.field for stance in training[: split.only_first]]
        estimate, schedule = method(fields, replace(foot.task, k=k))
        for field in (stance.field for stance in scored):
            rows.append((*estimate(field), foot.task.calculator.measure(field)))
            share = float(mask_of(schedule, *field.shape).mean())
            costs.append(share_with_validation(share, schedule, foot.task.layout.size))
            sizes.append(field.size)
    return _score(foot, rows, float(np.average(costs, weights=sizes)))


def run_baseline(name: str, split: Split, share: float, foot: Foot) -> FootScore:
    """Score a simple baseline that reads a share of the samples."""
    rows, calculator = [], foot.task.calculator
    for _, *halves in _trials(split, foot):
        training, scored = ([stance.field for stance in stances] for stances in halves)
        estimated = BASELINES[name](training[: split.only_first], scored, calculator, share)
        for field, (value, _) in zip(scored, estimated, strict=True):
            rows.append((value, value, value, calculator.measure(field)))
    return _score(foot, rows, share)


@cache
def score(name: str, split: Split, k: int, foot: Foot) -> FootScore:
    """Return a method's score on a foot, or a simple baseline's at the cost of `field`."""
    if name in BASELINES:
        return run_baseline(name, split, score("field", split, k, foot).cost, foot)
    return run(METHODS[name], split, k, foot)


def error_ratio(name: str, split: Split, half: Half, ks: Sequence[int] = KS) -> float:
    """Return RMSE over that of `cica`: a geometric mean over feet, `ks` and headline metrics."""
    whole = split._replace(only_first=None)
    pairs = [
        (score(name, split, k, foot).rmse, score(BASELINE, whole, k, foot).rmse)
        for k in ks
        for foot in feet(split, half)
    ]
    ours, theirs = np.where(np.array(pairs) > 0, pairs, np.nan).transpose(1, 0, 2)
    return float(geometric_mean((ours / theirs)[:, FIRST_THREE].ravel()))


def lead(split: Split, half: Half, ks: Sequence[int] = KS) -> float:
    """Return the error ratio of the best simple baseline over that of `field`."""
    best = min(error_ratio(name, split, half, ks) for name in (BASELINE, *BASELINES))
    return best / error_ratio("field", split, half, ks)


def coverage(split: Split, k: int) -> Floats:
    """Return the share of `field`'s intervals that held each metric, pooled over held-out feet."""
    held = [score("field", split, k, foot).held for foot in feet(split)]
    return known_mean(np.concatenate(held))


def _trials(split: Split, foot: Foot) -> list[Trial]:
    return trials_of(foot.stances, "left", split.train, split.folds)


def _score(foot: Foot, rows: Sequence[Sequence[Floats]], cost: float) -> FootScore:
    value, low, high, truth = np.array(rows).round(DECIMALS).transpose(1, 0, 2)
    return FootScore(foot, value, low, high, truth, cost)


def known_mean(values: Floats) -> Floats:
    """Return the mean along the first axis of all that is not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))


def geometric_mean(values: Floats) -> Floats:
    """Return the geometric mean along the first axis of all that is not NaN."""
    return np.exp(known_mean(np.log(values)))
