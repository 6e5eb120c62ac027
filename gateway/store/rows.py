"""How values are laid into rows, and taken out again."""

from typing import Any

import msgspec
from sqlalchemy import Row

from gateway.control.knowledge import Knowledge
from gateway.control.outcome import KeptPlan, KeptStride
from pipelines import plain
from pipelines.gait.layout import Foot
from pipelines.gait.stride import Estimate, Source, Stride
from pipelines.outliers.checks import Checks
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
    knowledge: int
    ignored: tuple[int, ...]


def as_text(value: object) -> str:
    """Return a value as JSON."""
    return msgspec.json.encode(value).decode()


def pack_stride(kept: KeptStride) -> bytes:
    """Return the `results` column of a stride."""
    stride = kept.stride
    metrics = {
        name: None if m is None else m.value if m.low == m.high else (m.value, m.low, m.high)
        for name, m in stride.metrics.items()
    }
    described = (stride.foot, stride.stance_s, stride.unit, stride.source, stride.samples)
    results = _Results(*described, stride.flags, metrics, kept.knowledge, kept.ignored)
    return msgspec.msgpack.encode(results)


def unpack_stride(row: AnyRow) -> KeptStride:
    """Return the stride in a row of `strides`."""
    results = msgspec.msgpack.decode(row.results, type=_Results)
    stride = Stride(
        foot=results.foot,
        start_s=row.start_s,
        stance_s=results.stance_s,
        unit=results.unit,
        source=results.source,
        samples=results.samples,
        flags=results.flags,
        metrics={
            name: None if m is None else Estimate(*m) if isinstance(m, tuple) else Estimate(m, m, m)
            for name, m in results.metrics.items()
        },
    )
    origin = (row.boot, row.seq, row.plan, row.stretch)
    return KeptStride(row.number, *origin, stride, results.knowledge, results.ignored)


def unpack_plan(row: AnyRow) -> KeptPlan:
    """Return the plan in a row of `plans`."""
    schedule = msgspec.json.decode(row.schedule, type=Schedule)
    checks = msgspec.json.decode(row.checks, type=Checks | None)
    return KeptPlan(row.number, schedule, row.knowledge, checks)


def unpack_knowledge(row: AnyRow) -> Knowledge:
    """Return the knowledge in a row of `knowledge`."""
    knowledge: Knowledge = plain.load(row.data, Knowledge)
    return knowledge
