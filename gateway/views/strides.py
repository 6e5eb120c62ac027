"""A shoe's strides and a device's events, as REST shows them."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection

from gateway.control.outcome import ROUTINE_EVENTS, Event, EventKind, StrideRecord
from gateway.control.runs import boot_of
from gateway.store import schema
from gateway.store.rows import AnyRow, unpack_stride, utc
from gateway.store.selects import DATED_STRIDES, STRIDE_TIME, Listing
from gateway.system_clock import EARLIEST
from gateway.views.derived import DerivedMetrics
from pipelines.gait.stride import Stride


class StrideView(Stride, frozen=True, kw_only=True):
    """A stride, and where it came from. `id` is also the number of its packet."""

    id: int
    device: str
    boot: int
    seq: int
    plan: int
    ignored: tuple[int, ...]
    time: datetime
    time_uncertain: bool


def is_doubtful(row: AnyRow) -> bool:
    """Whether a dated row's clock was not confirmed, or the gateway's own had never been set."""
    return not row.sure or row.time < EARLIEST


def stride_view(row: AnyRow, completed: StrideRecord | None = None) -> StrideView:
    """Show a dated row of `strides`, with the metrics that it stores or with those given."""
    record = completed or unpack_stride(row)
    stride: dict[str, Any] = msgspec.structs.asdict(record.stride) | {"ignored": record.ignored}
    return StrideView(
        **stride,
        id=row.number,
        device=row.device,
        boot=boot_of(row.boot),
        seq=row.seq,
        plan=row.plan,
        time=utc(row.time),
        time_uncertain=is_doubtful(row),
    )


class _StrideListing(Listing[StrideView]):
    """Strides with their derived metrics too."""

    def items(self, db: Connection, rows: Sequence[AnyRow]) -> list[StrideView]:
        return list(map(stride_view, rows, DerivedMetrics(db).completed(rows)))


STRIDES = _StrideListing(DATED_STRIDES, schema.strides.c.number, STRIDE_TIME, stride_view)
STRIDES_AS_STORED = Listing(DATED_STRIDES, schema.strides.c.number, STRIDE_TIME, stride_view)
"""Quicker, for what needs only their times or their stored metrics."""


class EventView(Event, frozen=True, kw_only=True):
    """Something that an operator should know."""

    id: int
    device: str
    time: datetime


def event_view(row: AnyRow) -> EventView:
    event = msgspec.structs.asdict(msgspec.json.decode(row.event, type=Event))
    event["boot"] = event["boot"] and boot_of(event["boot"])
    return EventView(**event, id=row.number, device=row.device, time=utc(row.created_at))


EVENTS = Listing.of(schema.events, event_view)
ADMIN_EVENTS: tuple[EventKind, ...] = ("connection_refused",)
"""Anyone who knows a device's id can cause these, so only an admin is shown them."""


def events_of(
    kinds: Sequence[str], *, routine: bool, admin: bool = False
) -> list[ColumnElement[bool]]:
    """Return the conditions for events of some kinds, or of any, with or without routine ones."""
    kind = schema.events.c.kind
    wanted: list[ColumnElement[bool]] = [kind.in_(kinds)] if kinds else []
    left_out = (() if routine else ROUTINE_EVENTS) + (() if admin else ADMIN_EVENTS)
    return [*wanted, kind.not_in(left_out)] if left_out else wanted
