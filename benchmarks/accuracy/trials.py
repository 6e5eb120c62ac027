"""The feet, how their strides are divided, and what a contender made of those it had not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.contenders import CONTENDERS, Contender
from pipelines.arrays import Floats, Mask
from pipelines.gait.metrics import HEADLINE
from pipelines.gait.stride import DECIMALS
from pipelines.recordings.recording import Stance
from pipelines.sampling.baselines import BASELINES
from pipelines.sampling.comparison import BASELINE, Trial, trials_of
from pipelines.sampling.evaluation import share_with_audits
from pipelines.sampling.plan import Task
from pipelines.sampling.schedule import mask_of
from rigs import people
from rigs.people import DataSet, Half

KS = (1, 2, 3)
FIRST_THREE = slice(len(HEADLINE))


@dataclass(frozen=True, eq=False)
class Walked:
    """One foot of one walk."""

    task: Task
    stances: Sequence[Stance]
    person: str

    def unusual(self, metrics: Floats) -> Mask:
        """Mark the rows with a headline metric over 3 robust deviations from this foot's median."""
        every = np.array([self.task.meter.measure(stance.field) for stance in self.stances])
        centre = np.nanmedian(every[:, FIRST_THREE], axis=0)
        deviation = 1.4826 * np.nanmedian(np.abs(every[:, FIRST_THREE] - centre), axis=0)
        return np.asarray((np.abs(metrics[:, FIRST_THREE] - centre) > 3 * deviation).any(axis=1))


class Protocol(NamedTuple):
    """A data set, and how each foot's strides are divided."""

    label: str
    data: DataSet
    train: float | None = None
    folds: int | None = None
    only_first: int | None = None
    """Learn from no more than this many of the strides on offer."""


FIRST_20 = Protocol("`gaitpdb`, first 20 strides", "gaitpdb", train=20)
MOST = Protocol("`gaitpdb`, first 80 %", "gaitpdb", train=0.8)
PEDAR = Protocol("`pedar`, 4 folds", "pedar", folds=4)
SPEEDS = Protocol("`speeds`, first 20 stances", "speeds", train=20)


class Outcome(NamedTuple):
    """One foot's scored strides. Each array is (strides, metrics)."""

    foot: Walked
    value: Floats
    low: Floats
    high: Floats
    truth: Floats
    cost: float
    """The share of all samples that it was given, audits included."""

    @property
    def rmse(self) -> Floats:
        """Each metric's error, over the strides that have it."""
        return np.sqrt(known_mean((self.value - self.truth) ** 2))

    @property
    def held(self) -> Floats:
        """1 where an interval holds the truth, 0 where not, and NaN where either is missing."""
        inside = (self.low <= self.truth) & (self.truth <= self.high)
        return np.where(np.isfinite(self.value + self.truth), inside, np.nan)


def feet(protocol: Protocol, half: Half = "held-out") -> list[Walked]:
    """Return the feet of the held-out people, or of others."""
    return _feet(protocol.data, half)


@cache
def _feet(data: DataSet, half: Half) -> list[Walked]:
    return [
        Walked(Task(walk.layout, walk.rate_hz), walk.stances, walk.person)
        for walk in people.feet_of(data, half)
    ]


def run(contender: Contender, protocol: Protocol, k: int, foot: Walked) -> Outcome:
    """Learn and score each of a foot's trials."""
    rows, costs, sizes = [], [], []
    for _, taught, scored in _trials(protocol, foot):
        fields = [stance.field for stance in taught[: protocol.only_first]]
        estimate, schedule = contender(fields, replace(foot.task, k=k))
        for field in (stance.field for stance in scored):
            rows.append((*estimate(field), foot.task.meter.measure(field)))
            share = float(mask_of(schedule, *field.shape).mean())
            costs.append(share_with_audits(share, schedule, foot.task.layout.size))
            sizes.append(field.size)
    return _outcome(foot, rows, float(np.average(costs, weights=sizes)))


def run_baseline(name: str, protocol: Protocol, share: float, foot: Walked) -> Outcome:
    """Score a simple baseline that reads a share of the samples."""
    rows, meter = [], foot.task.meter
    for _, *halves in _trials(protocol, foot):
        taught, scored = ([stance.field for stance in stances] for stances in halves)
        estimated = BASELINES[name](taught[: protocol.only_first], scored, meter, share)
        for field, (value, _) in zip(scored, estimated, strict=True):
            rows.append((value, value, value, meter.measure(field)))
    return _outcome(foot, rows, share)


@cache
def outcome(name: str, protocol: Protocol, k: int, foot: Walked) -> Outcome:
    """Return what a contender made of a foot, or a simple baseline at the cost of `field`."""
    if name in BASELINES:
        return run_baseline(name, protocol, outcome("field", protocol, k, foot).cost, foot)
    return run(CONTENDERS[name], protocol, k, foot)


def error_ratio(name: str, protocol: Protocol, half: Half, ks: Sequence[int] = KS) -> float:
    """Return RMSE over that of `cica`: a geometric mean over feet, `ks` and headline metrics."""
    whole = protocol._replace(only_first=None)
    pairs = [
        (outcome(name, protocol, k, foot).rmse, outcome(BASELINE, whole, k, foot).rmse)
        for k in ks
        for foot in feet(protocol, half)
    ]
    ours, theirs = np.where(np.array(pairs) > 0, pairs, np.nan).transpose(1, 0, 2)
    return float(geometric_mean((ours / theirs)[:, FIRST_THREE].ravel()))


def lead(protocol: Protocol, half: Half, ks: Sequence[int] = KS) -> float:
    """Return the error ratio of the best simple baseline over that of `field`."""
    best = min(error_ratio(name, protocol, half, ks) for name in (BASELINE, *BASELINES))
    return best / error_ratio("field", protocol, half, ks)


def coverage(protocol: Protocol, k: int) -> Floats:
    """Return the share of `field`'s intervals that held each metric, pooled over held-out feet."""
    held = [outcome("field", protocol, k, foot).held for foot in feet(protocol)]
    return known_mean(np.concatenate(held))


def _trials(protocol: Protocol, foot: Walked) -> list[Trial]:
    return trials_of(foot.stances, "left", protocol.train, protocol.folds)


def _outcome(foot: Walked, rows: Sequence[Sequence[Floats]], cost: float) -> Outcome:
    value, low, high, truth = np.array(rows).round(DECIMALS).transpose(1, 0, 2)
    return Outcome(foot, value, low, high, truth, cost)


def known_mean(values: Floats) -> Floats:
    """Return the mean along the first axis of all that is not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))


def geometric_mean(values: Floats) -> Floats:
    """Return the geometric mean along the first axis of all that is not NaN."""
    return np.exp(known_mean(np.log(values)))
