"""Gathering full stances, and training the wearer's model on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, cast

import numpy as np
from msgspec import Struct, field

from gateway.control.insole.device import CrossCheck
from gateway.control.insole.model import WearerModel, watched_by
from gateway.control.outcome import Event
from pipelines.arrays import Floats
from pipelines.faults.baseline import MOST_STANCES, learn_baseline
from pipelines.faults.screening import find_break, steady_stances
from pipelines.faults.subsets.check import learn_subsets
from pipelines.gait.curves import Conversion
from pipelines.gait.metrics import HEADLINE
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.learning import learn as learn_timing
from pipelines.outliers.learning import learn_checks
from pipelines.rates.rate_distortion import curve_of
from pipelines.sampling.detection.learning import learn_detection
from pipelines.sampling.field.model import FieldModel, infer_all
from pipelines.sampling.plan import Plan, Task
from pipelines.sampling.planners import AnyModel, learn
from pipelines.sampling.schedule import Readings

MOST_REFUSED = 5
MOST_IGNORED_REQUESTS = 3
SATURATED = (
    "Most sensors stay at their top all through a stance, as when saturated or wired wrongly, "
    "so nothing can be learned and the metrics are not the foot's."
)
_MARGIN_IN_SD = 1.645


class Calibration(Struct):
    """The packets to train on, and their stage, which only the table in `state` changes."""

    packets: list[int] = []
    gathering: bool = True
    job_number: int = field(default=0, name="lessons")
    training: bool = field(default=False, name="learning")
    ignored_requests: int = field(default=0, name="unheeded")
    """How often full stances were asked for since the last one came."""
    skip_fault_check: bool = field(default=False, name="trusting")
    refused: int = 0
    """How many full stances in a row were saturated, and so not taken."""

    @property
    def problem(self) -> str | None:
        """Why the gathering makes no progress, if it does not."""
        return SATURATED if self.gathering and self.refused >= MOST_REFUSED else None

    def add(self, packet: int) -> None:
        self.packets.append(packet)
        self.ignored_requests = self.refused = 0

    def refuse(self) -> list[Event]:
        """Count a saturated stance, and say so once there have been too many."""
        self.refused = min(self.refused + 1, MOST_REFUSED + 1)
        self.ignored_requests = 0
        event = Event(kind="calibration_refused", reason=SATURATED)
        return [event] if self.refused == MOST_REFUSED else []

    def count_request(self) -> list[Event]:
        """Count a request for full stances, or say why there is no use in another one now."""
        if self.ignored_requests < MOST_IGNORED_REQUESTS:
            self.ignored_requests += 1
            return []
        self.ignored_requests = MOST_IGNORED_REQUESTS - 1
        reason = "The device confirms `full` but sends no full stances, so it cannot calibrate."
        return [Event(kind="command_failed", reason=reason)]


@dataclass(frozen=True)
class InsoleTrainingJob:
    """Fit a model to the full stances in these packets."""

    number: int
    planner: str
    task: Task
    cross_check: CrossCheck
    packets: tuple[int, ...]
    harvesting: Insole | None = None
    discounted: tuple[tuple[int, int], ...] = ()
    """See `WearerModel`."""
    conversion: Conversion = 1.0

    def load(self, data: "_StoredStances") -> Callable[[], "WearerModel"]:
        return partial(train, self, data.stances(self.packets))


class _StoredStances(Protocol):
    def stances(self, packets: Sequence[int]) -> list["CalibrationStance"]: ...


class CalibrationStance(NamedTuple):
    """A full stance to train on, shape (frames, sensors), and the swing that led to it."""

    field: Floats
    swing_s: float | None


def train(job: InsoleTrainingJob, examples: Sequence[CalibrationStance]) -> WearerModel:
    """Fit the model and its schedule, and what checks them: a baseline, checks and a curve."""
    task = job.task
    found = find_break([example.field for example in examples], task.layout.threshold)
    if found and job.cross_check != "off" and found.sensor not in task.broken:
        examples = examples[: found.stance]
    else:
        found = None
    stances = [example.field for example in examples]
    plan = learn(job.planner, stances, task)
    own = isinstance(plan.model, FieldModel)
    rebuilding = plan if own else learn("field", stances, replace(task, tolerate=0))
    field_model, latest = cast("FieldModel", rebuilding.model), stances[-MOST_STANCES:]
    margins = _margins(plan, latest)
    error = _relative(margins, latest, task)
    field_error = error if own else _relative(_margins(rebuilding, latest), latest, task)
    baseline = learn_baseline(stances[: steady_stances(stances, task.layout)], task.layout)
    watched = watched_by(baseline, plan.schedule)
    timing = None
    if job.harvesting:
        timing = learn_timing(job.harvesting, stances, plan.schedule, broken=sorted(task.broken))
    return WearerModel(
        model=cast("AnyModel", plan.model),
        schedule=plan.schedule,
        fallback_model=None if own else field_model,
        baseline=baseline,
        subsets=learn_subsets(baseline.loads, watched) if job.cross_check == "subsets" else None,
        checks=learn_checks(stances, plan, [example.swing_s for example in examples]),
        margins=margins,
        curve=curve_of(field_model, field_error, plan.schedule, error, [len(s) for s in latest]),
        packets=job.packets,
        interrupted=found,
        timing=timing,
        discounted=job.discounted,
        detection=learn_detection(stances, task, job.conversion),
    )


def _margins(plan: Plan, stances: Sequence[Floats]) -> Floats:
    model, taken = plan.model, [Readings.taken(stance, plan.schedule) for stance in stances]
    if isinstance(model, FieldModel):
        estimates = [
            one.estimates for one in infer_all([(model, r) for r in taken], model.calculator)
        ]
    else:
        estimates = list(map(model.estimate, taken))
    widths = np.nan_to_num([(one.high - one.low)[: len(HEADLINE)] for one in estimates])
    margins: Floats = np.median(widths, axis=0) / 2
    return margins


def _relative(margins: Floats, stances: Sequence[Floats], task: Task) -> float:
    """Return one error that compares wearers: loads over the mean peak, time over a stance."""
    mean_peak = max(float(np.median([stance.max(axis=0).mean() for stance in stances])), 1e-9)
    stance_s = float(np.median([len(stance) for stance in stances])) / task.rate_hz
    shares = margins / _MARGIN_IN_SD / [mean_peak, mean_peak, stance_s]
    return max(float(np.sqrt((shares**2).mean())), 1e-6)
