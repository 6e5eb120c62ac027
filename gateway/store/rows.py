"""How values are laid into rows, and taken out again."""

from typing import Any

import msgspec
from sqlalchemy import Row

from gateway.control.outcome import KeptPlan, KeptStride
from pipelines.gait.layout import Foot
from pipelines.gait.stride import Estimate, Source, Stride
from pipelines.sampling.plan import Plan
from pipelines.sampling.planners import load_model
from pipelines.sampling.schedule import Schedule

AnyRow = Row[*tuple[Any, ...]]


class _Results(msgspec.Struct, array_like=True):
    """A stride in MessagePack. An exact metric is one number, and an estimate is three."""

    foot: Foot
    stance_s: float
    unit: str
    source: Source
    samples: int
    flags: list[str]
    metrics: dict[str, float | tuple[float, float, float] | None]


def as_text(value: object) -> str:
    """Return a value as JSON."""
    return msgspec.json.encode(value).decode()


def pack_stride(stride: Stride) -> bytes:
    """Return the `results` column of a stride."""
    metrics = {
        name: None if m is None else m.value if m.low == m.high else (m.value, m.low, m.high)
        for name, m in stride.metrics.items()
    }
    described = (stride.stance_s, stride.unit, stride.source, stride.samples, stride.flags)
    return msgspec.msgpack.encode(_Results(stride.foot, *described, metrics))


def unpack_stride(row: AnyRow) -> KeptStride:
    """Return the stride in a row of `strides`."""
    results = msgspec.msgpack.decode(row.results, type=_Results)
    metrics = {
        name: None if m is None else Estimate(*m) if isinstance(m, tuple) else Estimate(m, m, m)
        for name, m in results.metrics.items()
    }
    fields: dict[str, Any] = msgspec.structs.asdict(results) | {"metrics": metrics}
    stride = Stride(**fields, start_s=row.start_s)
    return KeptStride(row.number, row.boot, row.seq, row.plan, row.stretch, stride)


def unpack_schedule(row: AnyRow) -> Schedule:
    """Return the schedule in a row of `plans`."""
    return msgspec.json.decode(row.schedule, type=Schedule)


def unpack_plan(row: AnyRow) -> KeptPlan:
    """Return the plan in a row of `plans`."""
    return KeptPlan(row.number, Plan(unpack_schedule(row), load_model(row.model)), row.learned_from)
