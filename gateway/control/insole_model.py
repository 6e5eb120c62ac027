"""What is learned from one calibration. Every plan made from it shares it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, Protocol, cast

import numpy as np
from msgspec import Struct, structs

from pipelines.arrays import Floats, Mask
from pipelines.faults.baseline import MOST_STANCES, Baseline, learn_baseline
from pipelines.faults.isolation import Check
from pipelines.faults.screening import ChangePoint, find_break, steady_stances
from pipelines.faults.subsets.check import SubsetCheck, learn_subsets
from pipelines.gait.metrics import HEADLINE
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.learning import learn as learn_timing
from pipelines.harvesting.table import Table
from pipelines.outliers.checks import Checks
from pipelines.outliers.learning import learn_checks
from pipelines.rates.rate_distortion import RateDistortionCurve, curve_of
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.plan import Model, Plan, Task
from pipelines.sampling.planners import AnyModel, learn
from pipelines.sampling.schedule import Readings, Schedule, mask_of

_MARGIN_IN_SD = 1.645
_MOST_SCALED = 4

CrossCheck = Literal["field", "subsets", "off"]
Gains = tuple[tuple[int, float], ...]
"""Some sensors, each with a factor on its usual load."""


@dataclass(frozen=True)
class InsoleTrainingJob:
    """Something to learn, off the packet's path, from the full stances in these packets."""

    number: int
    planner: str
    task: Task
    cross_check: CrossCheck
    packets: tuple[int, ...]
    harvesting: Insole | None = None
    discounted: tuple[tuple[int, int], ...] = ()
    """See `WearerModel`."""

    def load(self, data: "_StoredStances") -> Callable[[], "WearerModel"]:
        """Read the stances, and return the rest of the work."""
        return partial(train, self, data.stances(self.packets))


class _StoredStances(Protocol):
    def stances(self, packets: Sequence[int]) -> list["CalibrationStance"]: ...


class WearerModel(Struct, eq=False, weakref=True, dict=True):
    """A planner's model and schedule, and what it takes to notice when they are wrong."""

    model: AnyModel
    schedule: Schedule
    spare: FieldModel | None
    """Stands in where the planner's own model cannot rebuild a stance from any readings."""
    baseline: Baseline
    subsets: SubsetCheck | None
    checks: Checks
    """For the shoe, under `schedule`, in the readings' unit."""
    margins: Floats
    """Half the usual width of each headline metric's interval: the error to expect."""
    ladder: RateDistortionCurve
    packets: tuple[int, ...]
    interrupted: ChangePoint | None
    """A sensor that broke during the calibration. Only the stances before that were learned."""
    timing: Table | None = None
    """When to charge each generator, in the readings' unit."""
    discounted: tuple[tuple[int, int], ...] = ()
    """The changes, by sensor and first packet, that were taken out as the sensor's fault."""

    @property
    def plan(self) -> Plan:
        """The planner's own plan."""
        return Plan(self.schedule, self.model)

    @property
    def field(self) -> FieldModel:
        """The model that rebuilds a stance from any readings."""
        model = self.spare or self.model
        if not isinstance(model, FieldModel):
            raise TypeError("knowledge without a field model")
        return model

    def scaled(self, gains: Gains) -> "WearerModel":
        """Return it for a foot whose load has changed. Only the field model can be scaled."""
        if not gains:
            return self
        if (scaled := self._scaled.get(gains)) is None:
            factors = np.ones(len(self.baseline.peak))
            factors[[sensor for sensor, _ in gains]] = [gain for _, gain in gains]
            model, baseline = self.field.scaled(factors), self.baseline.scaled(factors)
            scaled = structs.replace(self, model=model, spare=None, baseline=baseline, subsets=None)
            self._scaled = dict([*self._scaled.items(), (gains, scaled)][-_MOST_SCALED:])
        return scaled

    @cached_property
    def _scaled(self) -> dict[Gains, "WearerModel"]:
        return {}

    def model_for(self, readings: Readings, ignored: Sequence[int]) -> Model:
        """Return the planner's model for just what it planned, and otherwise the field model."""
        if self.spare is None or readings.mask[:, list(ignored)].any():
            return self.field
        planned = mask_of(self.schedule, *readings.mask.shape)
        return self.model if np.array_equal(readings.mask, planned) else self.field

    def rebuild(self, readings: Readings, ignored: Sequence[int]) -> Floats:
        """Return the whole stance, with the ignored sensors estimated from the others."""
        left = readings.without(ignored)
        return left.scattered() if left.complete else self.field.rebuild(left)

    def watched(self, schedule: Schedule) -> Mask:
        """Return the sensors whose gain shows under a schedule.

        A thinned one rebuilds loads more from the prior, which must not pass for a change of gain.
        """
        if schedule == self.schedule:
            return self._watched_by_own
        return _watched(self.baseline, schedule, readings=3)

    @cached_property
    def _watched_by_own(self) -> Mask:
        return _watched(self.baseline, self.schedule)

    @property
    def check(self) -> Check | None:
        """The chosen cross-check, unless it is the default one."""
        return self.subsets.unexplained if self.subsets else None


def _watched(baseline: Baseline, schedule: Schedule, readings: int = 1) -> Mask:
    return baseline.watched(mask_of(schedule, baseline.frames, len(baseline.peak)), readings)


class CalibrationStance(NamedTuple):
    """A full stance to learn from, shape (epochs, sensors), and the swing that led to it."""

    field: Floats
    swing_s: float | None


def train(lesson: InsoleTrainingJob, examples: Sequence[CalibrationStance]) -> WearerModel:
    """Learn all that a lesson asks for."""
    task = lesson.task
    found = find_break([example.field for example in examples], task.layout.threshold)
    if found and lesson.cross_check != "off" and found.sensor not in task.broken:
        examples = examples[: found.stance]
    else:
        found = None
    stances = [example.field for example in examples]
    plan = learn(lesson.planner, stances, task)
    own = isinstance(plan.model, FieldModel)
    rebuilding = plan if own else learn("field", stances, replace(task, tolerate=0))
    field, latest = cast("FieldModel", rebuilding.model), stances[-MOST_STANCES:]
    margins = _margins(plan, latest)
    error = _relative(margins, latest, task)
    field_error = error if own else _relative(_margins(rebuilding, latest), latest, task)
    baseline = learn_baseline(stances[: steady_stances(stances, task.layout)], task.layout)
    watched = _watched(baseline, plan.schedule)
    timing = None
    if lesson.harvesting:
        timing = learn_timing(lesson.harvesting, stances, plan.schedule, broken=sorted(task.broken))
    return WearerModel(
        model=cast("AnyModel", plan.model),
        schedule=plan.schedule,
        spare=None if own else field,
        baseline=baseline,
        subsets=learn_subsets(baseline.loads, watched) if lesson.cross_check == "subsets" else None,
        checks=learn_checks(stances, plan, [example.swing_s for example in examples]),
        margins=margins,
        ladder=curve_of(field, field_error, plan.schedule, error, [len(s) for s in latest]),
        packets=lesson.packets,
        interrupted=found,
        timing=timing,
        discounted=lesson.discounted,
    )


def _margins(plan: Plan, stances: Sequence[Floats]) -> Floats:
    estimates = [plan.model.estimate(Readings.taken(stance, plan.schedule)) for stance in stances]
    widths = np.nan_to_num([(one.high - one.low)[: len(HEADLINE)] for one in estimates])
    margins: Floats = np.median(widths, axis=0) / 2
    return margins


def _relative(margins: Floats, stances: Sequence[Floats], task: Task) -> float:
    """Return one error that compares wearers: loads over the mean peak, time over a stance."""
    mean_peak = max(float(np.median([stance.max(axis=0).mean() for stance in stances])), 1e-9)
    stance_s = float(np.median([len(stance) for stance in stances])) / task.rate_hz
    shares = margins / _MARGIN_IN_SD / [mean_peak, mean_peak, stance_s]
    return max(float(np.sqrt((shares**2).mean())), 1e-6)
