"""What sparse sampling would have cost on a recording: train on some strides, score the rest."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct, structs

from pipelines.errors import InputError
from pipelines.gait.metrics import HEADLINE, MetricCalculator, full_calculator_for
from pipelines.gait.stride import Estimates, Stride, timing
from pipelines.outliers.checks import Approach, Checks, follow
from pipelines.outliers.learning import learn_checks
from pipelines.recordings.recording import Stance
from pipelines.sampling.baselines import BASELINES
from pipelines.sampling.derived import StrideSource, derive, with_derived
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.plan import Model, Plan, Task
from pipelines.sampling.planners import FEWEST_STANCES, learn
from pipelines.sampling.schedule import Readings, Schedule, read_all, validation_share
from pipelines.sampling.strides import stride_of


class ScoredStride(Stride, frozen=True, kw_only=True):
    """An estimated stride, beside the metrics that all of its samples give."""

    truth: dict[str, float | None]


class Score(Struct, frozen=True):
    """How one metric fared, over the strides that have both an estimate and a true value."""

    strides: int
    mean: float
    """The mean true value."""
    rmse: float
    coverage: float
    """The share of intervals that held the truth."""


@dataclass(frozen=True)
class Evaluation:
    """A plan, and its estimates of strides that it was not trained on."""

    plan: Plan
    strides: list[ScoredStride]
    sample_share: float
    """Samples read, over all that there were."""
    full_from: Sequence[int | None] = ()
    """For each stride, the frame from which the shoe's checks had it read every sensor."""

    @property
    def escalated_share(self) -> float:
        return sum(stride.source == "escalated" for stride in self.strides) / len(self.strides)


@dataclass(frozen=True)
class Escalation:
    """A plan's checks for the shoe, and a model that can use what is read once they trip."""

    checks: Checks
    model: Model


def measure(stance: Stance, calculator: MetricCalculator) -> Stride:
    return _stride(stance, calculator, read_all(calculator.layout.size))


def split(stances: Sequence[Stance], train: float) -> tuple[Sequence[Stance], Sequence[Stance]]:
    """Return the stances to learn from and those to score. `train` is a share or a count."""
    if not (0 < train < 1 or (train >= 1 and train % 1 == 0)):
        raise InputError(f"--train is a share below 1 or a whole number of strides, not {train:g}.")
    count = int(train if train >= 1 else train * len(stances) + 1e-9)
    if count < FEWEST_STANCES or count >= len(stances):
        raise InputError(
            f"The foot has {len(stances)} stride{'s' * (len(stances) != 1)}, and --train {train:g} "
            f"takes {count}. "
            f"At least {FEWEST_STANCES} are needed to learn from, and 1 more to score."
        )
    return stances[:count], stances[count:]


def evaluate(
    planner: str, task: Task, training: Sequence[Stance], scored: Iterable[Stance]
) -> Evaluation:
    """Train a plan on `training`, and estimate `scored` with it as a live gateway would."""
    return apply(learn(planner, [stance.field for stance in training], task), scored)


def learn_escalation(plan: Plan, task: Task, training: Sequence[Stance]) -> Escalation:
    """Learn a plan's checks and, if its model knows only its own schedule, a `field` model."""
    fields = [stance.field for stance in training]
    swings = (timing(stance.contact, stance.previous)["swing_s"] for stance in training)
    checks = learn_checks(fields, plan, [swing.value for swing in swings if swing])
    if plan.model.reads_any_schedule:
        return Escalation(checks, plan.model)
    return Escalation(checks, learn("field", fields, replace(task, tolerate=0)).model)


def apply(plan: Plan, scored: Iterable[Stance], escalation: Escalation | None = None) -> Evaluation:
    """Estimate stances with a plan in order of time, and set the true metrics beside each."""
    calculator = plan.model.calculator
    escalation = escalation or Escalation(Checks(), plan.model)
    checks = escalation.checks
    strides, trips, available = [], [], 0
    for stance in scored:
        approach = Approach.after(stance.previous, stance.contact.start_s, calculator.rate_hz)
        full_from, checks = follow(checks, plan.schedule, stance.field, approach)
        model = plan.model if full_from is None else escalation.model
        stride = _stride(stance, calculator, plan.schedule, model, full_from)
        strides.append(_scored(stride, measure(stance, calculator)))
        trips.append(full_from)
        available += stance.field.size
    return Evaluation(plan, strides, sum(stride.samples for stride in strides) / available, trips)


def with_derived_metrics(
    result: Evaluation, task: Task, training: Sequence[Stance], scored: Sequence[Stance]
) -> Evaluation:
    """Add the metrics of the task's further regions, and the force, as a gateway derives them.

    Another planner's model knows only the basic metrics, so a `field` model is learned for these.
    """
    plan, model = result.plan, result.plan.model
    if not isinstance(model, FieldModel):
        model = learn("field", [one.field for one in training], replace(task, tolerate=0)).model
    field = model if isinstance(model, FieldModel) else None
    calculator, strides = full_calculator_for(task.layout, task.rate_hz), []
    for stride, stance, full_from in zip(result.strides, scored, result.full_from, strict=True):
        readings = Readings.taken(stance.field, plan.schedule, full_from)
        same = model is plan.model or full_from is not None
        derived = derive(StrideSource(stride, readings, field, same_model=same), calculator)
        whole = with_derived(stride, derived, calculator)
        strides.append(structs.replace(whole, truth=_truth(measure(stance, calculator))))
    return replace(result, strides=strides)


def apply_baseline(
    name: str,
    calculator: MetricCalculator,
    share: float,
    training: Sequence[Stance],
    scored: Sequence[Stance],
) -> list[ScoredStride]:
    """Read a share of the samples as one of `BASELINES` does. Its intervals have no width."""
    earlier, later = ([stance.field for stance in stances] for stances in (training, scored))
    estimated = BASELINES[name](earlier, later, calculator, share)
    strides = []
    for stance, (values, samples) in zip(scored, estimated, strict=True):
        full = measure(stance, calculator)
        stride = structs.replace(
            full,
            source="full" if samples == full.samples else "sparse",
            samples=samples,
            metrics=full.metrics | Estimates(values, values, values).named(calculator.names),
        )
        strides.append(_scored(stride, full))
    return strides


def share_with_validation(sample_share: float, schedule: Schedule, sensors: int) -> float:
    """Return the share of all samples that a plan costs, validation strides included."""
    validated = validation_share(sensors, len(set().union(*schedule)))
    return sample_share + validated * (1 - sample_share)


def score(strides: Iterable[ScoredStride], metric: str) -> Score | None:
    """Return how a metric fared, or None if no stride has it."""
    rows = [
        (truth, estimate.value, estimate.low <= truth <= estimate.high)
        for stride in strides
        if (estimate := stride.metrics[metric]) and (truth := stride.truth[metric]) is not None
    ]
    if not rows:
        return None
    truths, values, covered = np.array(rows).T
    rmse = math.sqrt(np.mean((values - truths) ** 2))
    return Score(len(rows), float(truths.mean()), rmse, float(covered.mean()))


def error_ratios(
    strides: Sequence[ScoredStride],
    baseline: Sequence[ScoredStride],
    metrics: Iterable[str] = HEADLINE,
) -> dict[str, float]:
    """Return each metric's RMSE over the baseline's, leaving out those where either has none."""
    pairs = {metric: (score(strides, metric), score(baseline, metric)) for metric in metrics}
    return {
        metric: ours.rmse / theirs.rmse
        for metric, (ours, theirs) in pairs.items()
        if ours and theirs and ours.rmse and theirs.rmse
    }


def _scored(stride: Stride, full: Stride) -> ScoredStride:
    return ScoredStride(**structs.asdict(stride), truth=_truth(full))


def _truth(full: Stride) -> dict[str, float | None]:
    return {name: metric.value if metric else None for name, metric in full.metrics.items()}


def _stride(
    stance: Stance,
    calculator: MetricCalculator,
    schedule: Schedule,
    model: Model | None = None,
    full_from: int | None = None,
) -> Stride:
    return stride_of(
        Readings.taken(stance.field, schedule, full_from),
        calculator,
        model,
        foot=stance.foot,
        contact=stance.contact,
        previous=stance.previous,
        escalated=full_from is not None,
        flags=stance.flags,
    )
