"""The planners by name, and their plans as plain data."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.sampling import cica
from pipelines.sampling.field import planner as field
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.plan import Learner, Model, Plan, Task
from pipelines.sampling.schedule import check_schedule

PLANNERS: dict[str, Learner] = {"field": field.learn, "cica": cica.learn}
_AnyModel = FieldModel | cica.CicaModel

FEWEST_STANCES = 3


def check_task(planner: str, task: Task) -> None:
    """Raise InputError if that planner cannot be asked for that task."""
    if planner not in PLANNERS:
        raise InputError(f"There is no planner {planner!r}. Choose from {', '.join(PLANNERS)}.")
    if not 1 <= task.k <= task.layout.size:
        raise InputError(
            f"k is {task.k}, but must be from 1 to {task.layout.size}, "
            f"the number of sensors in {task.layout.name}."
        )


def learn(planner: str, stances: Sequence[Floats], task: Task) -> Plan:
    """Learn a plan from full stances, each of shape (epochs, sensors)."""
    check_task(planner, task)
    if len(stances) < FEWEST_STANCES:
        raise InputError(
            f"A plan needs at least {FEWEST_STANCES} strides to learn from, not {len(stances)}."
        )
    if not any((stance > task.layout.threshold).any() for stance in stances):
        raise InputError(
            f"No sensor rose above {task.layout.threshold:g} {task.layout.unit} in the strides "
            "to learn from. Check the layout and the scale."
        )
    plan = PLANNERS[planner](stances, task)
    check_schedule(plan.schedule, task.layout.size)
    return plan


class _Array(msgspec.Struct):
    dtype: str
    shape: tuple[int, ...]
    data: bytes


def dump_model(model: Model) -> bytes:
    """Return a model as MessagePack, with each array as its type, shape and bytes."""
    return msgspec.msgpack.encode(model, enc_hook=_dump_array)


def load_model(data: bytes) -> Model:
    """Return the model that `dump_model` wrote."""
    model: Model = msgspec.msgpack.decode(data, type=_AnyModel, dec_hook=_load_array)
    return model


def _dump_array(value: Any) -> object:
    if isinstance(value, np.generic):
        return value.item()
    return _Array(value.dtype.str, value.shape, value.tobytes())


def _load_array(_: type, value: object) -> object:
    array = msgspec.convert(value, _Array)
    return np.frombuffer(array.data, dtype=array.dtype).reshape(array.shape)
