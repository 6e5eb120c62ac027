"""The feet, how their strides are divided, and what a contender made of those it had not seen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks import walks
from benchmarks.accuracy.contenders import CONTENDERS, Contender
from pipelines.arrays import Floats, Mask
from pipelines.gait.metrics import HEADLINE
from pipelines.gait.stride import DECIMALS
from pipelines.recordings.files import read_recording
from pipelines.recordings.recording import Stance
from pipelines.sampling.comparison import BASELINE, trials_of
from pipelines.sampling.plan import Task

KS = (1, 2, 3)
FIRST_THREE = slice(len(HEADLINE))


@dataclass(frozen=True, eq=False)
class Walked:
    """One foot of one walk."""

    task: Task
    stances: Sequence[Stance]
    tuned_on: bool

    def unusual(self, metrics: Floats) -> Mask:
        """Mark the rows with a headline metric over 3 robust deviations from this foot's median."""
        every = np.array([self.task.meter.measure(stance.field) for stance in self.stances])
        centre = np.nanmedian(every[:, FIRST_THREE], axis=0)
        deviation = 1.4826 * np.nanmedian(np.abs(every[:, FIRST_THREE] - centre), axis=0)
        return np.asarray((np.abs(metrics[:, FIRST_THREE] - centre) > 3 * deviation).any(axis=1))


class Protocol(NamedTuple):
    """A data set, and how each foot's strides are divided."""

    label: str
    data: str
    train: float | None = None
    folds: int | None = None
    only_first: int | None = None
    """Learn from no more than this many of the strides on offer."""


FIRST_20 = Protocol("`gaitpdb`, first 20 strides", "gaitpdb", train=20)
MOST = Protocol("`gaitpdb`, first 80 %", "gaitpdb", train=0.8)
PEDAR = Protocol("`pedar`, 4 folds", "pedar", folds=4)


class Outcome(NamedTuple):
    """One foot's scored strides. Each array is (strides, metrics)."""

    foot: Walked
    value: Floats
    low: Floats
    high: Floats
    truth: Floats

    @property
    def rmse(self) -> Floats:
        """Each metric's error, over the strides that have it."""
        return np.sqrt(known_mean((self.value - self.truth) ** 2))

    @property
    def held(self) -> Floats:
        """1 where an interval holds the truth, 0 where not, and NaN where either is missing."""
        inside = (self.low <= self.truth) & (self.truth <= self.high)
        return np.where(np.isfinite(self.value + self.truth), inside, np.nan)


@cache
def feet(data: str) -> list[Walked]:
    """Return every foot. In order of name, the first, third, … person is in the tuning half."""
    paths = walks.gaitpdb() if data == "gaitpdb" else walks.pedar()
    people = [path.stem.partition("_")[0] if data == "gaitpdb" else path.stem for path in paths]
    tuning = sorted(set(people))[::2]
    return [
        Walked(Task(walk.layout, walk.rate_hz), walk.stances(foot), person in tuning)
        for person, walk in zip(people, map(read_recording, paths), strict=True)
        for foot in walk.feet
    ]


def run(contender: Contender, protocol: Protocol, k: int, foot: Walked) -> Outcome:
    """Learn and score each of a foot's trials."""
    rows = []
    for _, taught, scored in trials_of(foot.stances, "left", protocol.train, protocol.folds):
        fields = [stance.field for stance in taught[: protocol.only_first]]
        read = contender(fields, replace(foot.task, k=k))
        rows += [(*read(one.field), foot.task.meter.measure(one.field)) for one in scored]
    return Outcome(foot, *np.array(rows).round(DECIMALS).transpose(1, 0, 2))


@cache
def outcome(name: str, protocol: Protocol, k: int, foot: Walked) -> Outcome:
    """Return what a named contender made of a foot."""
    return run(CONTENDERS[name], protocol, k, foot)


def half(protocol: Protocol, which: str) -> list[Walked]:
    """Return the feet of the "tuning" half, of the "reported" half, or "all"."""
    return [
        foot
        for foot in feet(protocol.data)
        if which == "all" or foot.tuned_on == (which == "tuning")
    ]


def ratios(name: str, protocol: Protocol, which: str, ks: Iterable[int] = KS) -> Floats:
    """Return RMSE over the baseline's, shape (feet × ks, metrics), and NaN where either is 0."""
    whole = protocol._replace(only_first=None)
    pairs = [
        (outcome(name, protocol, k, foot).rmse, outcome(BASELINE, whole, k, foot).rmse)
        for k in ks
        for foot in half(protocol, which)
    ]
    ours, theirs = np.where(np.array(pairs) > 0, pairs, np.nan).transpose(1, 0, 2)
    return np.asarray(ours / theirs)


def error_ratio(name: str, protocol: Protocol, which: str, ks: Iterable[int] = KS) -> float:
    """Return the geometric mean of the ratios over feet, `ks` and the headline metrics."""
    return float(geometric_mean(ratios(name, protocol, which, ks)[:, FIRST_THREE].ravel()))


def coverage(protocol: Protocol, which: str, k: int) -> Floats:
    """Return the share of `field`'s intervals that held each metric, pooled over feet."""
    held = [outcome("field", protocol, k, foot).held for foot in half(protocol, which)]
    return known_mean(np.concatenate(held))


def known_mean(values: Floats) -> Floats:
    """Return the mean along the first axis of all that is not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))


def geometric_mean(values: Floats) -> Floats:
    """Return the geometric mean along the first axis of all that is not NaN."""
    return np.exp(known_mean(np.log(values)))
