"""The ways of reading a stance that are compared: every planner, and two for reference."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from pipelines.arrays import Floats
from pipelines.gait.stride import Estimates
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.plan import Plan, Task
from pipelines.sampling.planners import PLANNERS, learn
from pipelines.sampling.schedule import Readings, Schedule, schedule_of


class Trained(NamedTuple):
    """A method after training."""

    estimate: Callable[[Floats], Estimates]
    """Given a whole stance, takes its few samples and estimates the metrics from those."""
    schedule: Schedule
    """What it reads of a usual stance."""


Method = Callable[[Sequence[Floats], Task], Trained]

FIXED_FIELD = "field, fixed sensors"
PYSENSORS = "PySensors"


def has_pysensors() -> bool:
    """Whether the benchmark-only package python-sensors is installed."""
    return find_spec("pysensors") is not None


def _trained(plan: Plan) -> Trained:
    return Trained(
        lambda field: plan.model.estimate(Readings.taken(field, plan.schedule)), plan.schedule
    )


def _planner(name: str, stances: Sequence[Floats], task: Task) -> Trained:
    return _trained(learn(name, stances, task))


def _fixed_field(stances: Sequence[Floats], task: Task) -> Trained:
    """The estimator of `field`, on the sensors that `cica` reads."""
    return _trained(
        Plan(learn("cica", stances, task).schedule, learn("field", stances, task).model)
    )


def thinned_field(share: float, predicted: list[float]) -> Method:
    """Return `field` on the first share of its order. It notes each model's expected error."""

    def method(stances: Sequence[Floats], task: Task) -> Trained:
        model = learn("field", stances, task).model
        assert isinstance(model, FieldModel)
        samples = round(share * len(model.order))
        predicted.append(float(model.errors[samples]))
        return _trained(Plan(model.schedule(samples), model))

    return method


def _pysensors(stances: Sequence[Floats], task: Task) -> Trained:
    """SSPOR on stances of the median length: an SVD basis, QR placement, least squares."""
    pysensors = import_module("pysensors")
    frames = int(np.median([len(stance) for stance in stances]))
    examples = np.stack([_stretched(stance, frames).ravel() for stance in stances])
    mean = examples.mean(axis=0)
    basis = pysensors.basis.SVD(n_basis_modes=min(len(stances) - 1, 20), random_state=0)
    placement = pysensors.SSPOR(basis=basis, n_sensors=task.k * frames)
    with warnings.catch_warnings(action="ignore"):  # It warns of more samples than modes.
        cells = placement.fit(examples - mean, seed=0).get_selected_sensors()

    def read(field: Floats) -> Estimates:
        samples = (_stretched(field, frames).ravel() - mean)[cells]
        with warnings.catch_warnings(action="ignore"):
            rebuilt = mean + placement.predict(samples[None], method="unregularized").ravel()
        value = task.calculator.measure(_stretched(rebuilt.reshape(frames, -1), len(field)))
        return Estimates(value, value, value)

    return Trained(read, schedule_of(np.isin(np.arange(mean.size), cells).reshape(frames, -1)))


def _stretched(field: Floats, frames: int) -> Floats:
    line = make_interp_spline(np.linspace(0, 1, len(field)), field, k=1)
    return np.asarray(line(np.linspace(0, 1, frames)), dtype=float)


METHODS: dict[str, Method] = {
    **{name: partial(_planner, name) for name in PLANNERS},
    FIXED_FIELD: _fixed_field,
    PYSENSORS: _pysensors,
}
