"""Planners and simple baselines side by side, and the smallest `k` that is good enough."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from statistics import fmean, geometric_mean, median
from typing import NamedTuple

from msgspec import Struct, structs

from pipelines.errors import InputError
from pipelines.gait.layout import Foot
from pipelines.recordings.recording import Stance
from pipelines.sampling.baselines import BASELINES
from pipelines.sampling.evaluation import (
    Score,
    ScoredStride,
    apply,
    apply_baseline,
    error_ratios,
    score,
    share_with_validation,
    split,
)
from pipelines.sampling.plan import Plan, Task
from pipelines.sampling.planners import FEWEST_STANCES, MOST_TOLERATED, lacks_room, learn
from pipelines.sampling.schedule import Schedule

BASELINE = "cica"
FOLDS = 4
USUAL_TRAIN = 0.8
FEWEST_TO_SPLIT = 50
"""With fewer strides than this, a last fifth is too few to score on, and folds are used."""


class Trial(NamedTuple):
    """Some of one foot's strides to train on (`training`), and others to score."""

    foot: Foot
    training: Sequence[Stance]
    scored: Sequence[Stance]


class Attempt(NamedTuple):
    foot: Foot
    schedule: Schedule
    strides: list[ScoredStride]
    after_failure: list[ScoredStride]
    """The same strides without the task's `tolerate` busiest sensors. Empty if that is 0."""
    available: int
    """The samples that there were to read."""


class BaselineResult(Struct, frozen=True, kw_only=True):
    """One of the simple baselines at one planner's cost. The fields are as in `Result`."""

    sample_share: float
    error_ratio: float | None
    worst_error_percent: float | None
    rmse: dict[str, float | None]


class Result(Struct, frozen=True, kw_only=True):
    """One planner at one `k`, over all feet and trials."""

    planner: str
    k: int
    sample_share: float
    error_ratio: float | None
    """RMSE over the baseline's at this `k`: a geometric mean over feet and planned metrics."""
    worst_error_percent: float | None
    """The largest `error_percent` of a planned metric on either foot."""
    failure_error_percent: float | None
    """The same once the `tolerate` busiest sensors have failed, or None if that is 0."""
    stance_s: float
    """The median length of the scored stances."""
    scores: dict[str, Score | None]
    schedules: dict[Foot, Schedule]
    """From each foot's first trial."""
    share_with_audits: float = 0.0
    """`sample_share` with the validation strides of a long walk added."""
    baselines: dict[str, BaselineResult] = {}
    """The simple baselines, each given `share_with_audits` of the samples."""

    @property
    def lead(self) -> float | None:
        """The error ratio of the best simple baseline, fixed sensors included, over this one's."""
        ratios = [one.error_ratio for one in self.baselines.values() if one.error_ratio]
        return min(1, *ratios) / self.error_ratio if ratios and self.error_ratio else None

    @property
    def judged_error_percent(self) -> float:
        """The error that must be within the user's limit, before failures and after them."""
        errors = (self.worst_error_percent, self.failure_error_percent)
        return max((error for error in errors if error is not None), default=math.inf)


def trials_of(
    stances: Sequence[Stance], foot: Foot, train: float | None = None, folds: int | None = None
) -> list[Trial]:
    """Divide a foot's strides once by `train`, or into `folds` runs that are each scored once.

    With neither, a long walk is divided once and a short one into folds.
    """
    count = len(stances)
    if train is not None and folds is not None:
        raise InputError("Give --train or --folds, not both.")
    if count <= FEWEST_STANCES:
        raise InputError(
            f"The {foot} foot has {count} stride{'s' * (count != 1)}. At least {FEWEST_STANCES} "
            "are needed to learn from, and 1 more to score."
        )
    if train is not None or (folds is None and count >= FEWEST_TO_SPLIT):
        return [Trial(foot, *split(stances, USUAL_TRAIN if train is None else train))]
    folds = FOLDS if folds is None else folds
    fewest = math.ceil(count / (count - FEWEST_STANCES))
    if not fewest <= folds <= count:
        raise InputError(f"For the {foot} foot's strides, --folds must be {fewest} to {count}.")
    edges = [count * fold // folds for fold in range(folds + 1)]
    return [
        Trial(foot, [*stances[:start], *stances[stop:]], stances[start:stop])
        for start, stop in pairwise(edges)
    ]


def task_for(planner: str, task: Task) -> Task:
    """Return the task, without `tolerate` if the planner cannot plan for those failures."""
    able = planner in MOST_TOLERATED and not lacks_room(planner, task)
    return task if able else replace(task, tolerate=0)


def attempt(planner: str, task: Task, trial: Trial) -> Attempt:
    """Train a plan on a trial's training strides, and estimate its scored strides with it."""
    plan = learn(planner, [stance.field for stance in trial.training], task_for(planner, task))
    return attempt_with(plan, trial, task.tolerate)


def attempt_with(plan: Plan, trial: Trial, failures: int = 0) -> Attempt:
    """Estimate a trial's scored strides with a plan, and again without its busiest sensors."""
    busiest = [sensor for sensor, _ in Counter(chain(*plan.schedule)).most_common(failures)]
    return Attempt(
        foot=trial.foot,
        schedule=plan.schedule,
        strides=apply(plan, trial.scored).strides,
        after_failure=apply(plan.without(busiest), trial.scored).strides if failures else [],
        available=sum(stance.field.size for stance in trial.scored),
    )


def summarise(
    planner: str, task: Task, attempts: Sequence[Attempt], baseline: Sequence[Attempt]
) -> Result:
    """Pool a planner's attempts, given the baseline's on the same trials."""
    strides = [stride for one in attempts for stride in one.strides]
    failed = [stride for one in attempts for stride in one.after_failure]
    costs = [_cost(one, task) for one in attempts]
    available = [one.available for one in attempts]
    return Result(
        planner=planner,
        k=task.k,
        sample_share=sum(s.samples for s in strides) / sum(available),
        share_with_audits=fmean(costs, available),
        error_ratio=_error_ratio(strides, baseline, task.metrics),
        worst_error_percent=_worst_error(strides, task.metrics),
        failure_error_percent=_worst_error(failed, task.metrics),
        stance_s=median(stride.stance_s for stride in strides),
        scores={name: score(strides, name) for name in task.calculator.names},
        schedules={
            foot: next(one.schedule for one in attempts if one.foot == foot)
            for foot in _by_foot(strides)
        },
    )


def with_baselines(
    result: Result, task: Task, trials: Sequence[Trial], fixed: Sequence[Attempt]
) -> Result:
    """Add the simple baselines' results on the same trials and cost. `fixed` are `cica`'s."""

    def run(name: str) -> BaselineResult:
        strides = [
            stride
            for _, training, scored in trials
            for stride in apply_baseline(
                name, task.calculator, result.share_with_audits, training, scored
            )
        ]
        scores = {metric: score(strides, metric) for metric in task.calculator.names}
        return BaselineResult(
            sample_share=sum(s.samples for s in strides) / sum(one.available for one in fixed),
            error_ratio=_error_ratio(strides, fixed, task.metrics),
            worst_error_percent=_worst_error(strides, task.metrics),
            rmse={metric: found.rmse if found else None for metric, found in scores.items()},
        )

    return structs.replace(result, baselines={name: run(name) for name in BASELINES})


def error_percent(strides: Sequence[ScoredStride], metric: str) -> float | None:
    """Return a metric's RMSE as a percentage of its mean, or None if either is missing.

    Differences and times can average near 0. So `lateral_difference` is set against the mean of
    `mean_peak`, and a time against the mean length of a stance.
    """
    found = score(strides, metric)
    against = score(strides, "mean_peak") if metric == "lateral_difference" else found
    if found is None or against is None:
        return None
    size = fmean(s.stance_s for s in strides) if metric.endswith("_s") else abs(against.mean)
    return 100 * found.rmse / size if size else None


def recommend(results: Iterable[Result], max_error_percent: float) -> Result | None:
    """Return the most accurate result at the smallest `k` within the limit, if there is one."""
    within = [result for result in results if result.judged_error_percent <= max_error_percent]
    return min(within, key=lambda result: (result.k, result.judged_error_percent), default=None)


def closest(results: Iterable[Result]) -> Result:
    return min(results, key=lambda result: (result.judged_error_percent, result.k))


def _cost(done: Attempt, task: Task) -> float:
    share = sum(stride.samples for stride in done.strides) / done.available
    return share_with_validation(share, done.schedule, task.layout.size)


def _error_ratio(
    strides: Iterable[ScoredStride], baseline: Sequence[Attempt], metrics: Sequence[str]
) -> float | None:
    theirs = _by_foot(stride for one in baseline for stride in one.strides)
    ratios = [
        ratio
        for foot, ours in _by_foot(strides).items()
        for ratio in error_ratios(ours, theirs[foot], metrics).values()
    ]
    return geometric_mean(ratios) if ratios else None


def _by_foot(strides: Iterable[ScoredStride]) -> Mapping[Foot, list[ScoredStride]]:
    feet: dict[Foot, list[ScoredStride]] = {}
    for stride in strides:
        feet.setdefault(stride.foot, []).append(stride)
    return feet


def _worst_error(strides: Iterable[ScoredStride], metrics: Sequence[str]) -> float | None:
    errors = (error_percent(foot, name) for foot in _by_foot(strides).values() for name in metrics)
    return max((error for error in errors if error is not None), default=None)
