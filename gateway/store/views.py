"""What is stored, as readers are shown it. These are the JSON documents of the REST API."""

from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import msgspec
from msgspec import Struct

from gateway.control.outcome import CommandState, Event
from gateway.store.rows import AnyRow, unpack_plan, unpack_stride
from gateway.tokens import NamedRole, TokenScope
from pipelines.gait.stride import DECIMALS, Stride
from pipelines.harvesting.table import Table
from pipelines.outliers.checks import Checks
from pipelines.sampling.schedule import Schedule

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def utc(seconds: float) -> datetime:
    """Return a stored time, to the millisecond."""
    return _EPOCH + timedelta(milliseconds=round(seconds * 1000))


def utc_or_none(seconds: float | None) -> datetime | None:
    """Return a stored time that may be null."""
    return None if seconds is None else utc(seconds)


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


class FieldView(Struct):
    """A stance's readings, epochs by sensors. `measured` lists those read at each epoch.

    The others, and all of a broken sensor's, are estimates.
    """

    unit: str
    rate_hz: float
    values: list[list[float]]
    measured: Schedule


class EventView(Event, frozen=True, kw_only=True):
    """Something that an operator should know."""

    id: int
    device: str
    time: datetime


class PlanView(Struct):
    """A numbered schedule. Plan 0 reads everything, and has no planner.

    `activity` is the one whose strides it was learned from, if a motion sensor told that.
    """

    plan: int
    planner: str | None
    schedule: Schedule
    k: int
    sample_share: float
    learned_from: int
    created: datetime
    checks: Checks | None = None
    timing: Table | None = None
    activity: str | None = None


class CommandView(Struct, kw_only=True):
    """A down message, and what became of it."""

    device: str
    command: int
    type: Literal["plan", "full", "record", "allocation", "tree", "sleep", "measure"]
    state: CommandState
    error: str | None
    created: datetime
    expires: datetime | None
    closed: datetime | None
    strides: int | None = None
    plan: int | None = None
    schedule: Schedule | None = None
    windows: int | None = None
    counts: tuple[int, ...] | None = None
    omega: float | None = None
    measurements: int | None = None


class TokenView(Struct):
    """A named token's terms. Null `patients` stands for all."""

    name: str
    role: NamedRole
    devices: tuple[str, ...]
    patients: tuple[str, ...] | None
    expires: datetime | None
    created: datetime

    @property
    def terms(self) -> TokenScope:
        """What it allows."""
        return TokenScope(self.name, self.role, self.devices, self.patients, self.expires)


def terms_of(row: AnyRow) -> TokenScope | None:
    """Return the terms in a row of `tokens`, if it is a named one."""
    return None if row.terms is None else msgspec.json.decode(row.terms, type=TokenScope)


def token_view(row: AnyRow) -> TokenView:
    """Show a named token's row."""
    fields = msgspec.json.decode(row.terms) | {"created": utc(row.created_at)}
    return msgspec.convert(fields, TokenView)


def stride_view(row: AnyRow) -> StrideView:
    """Show a row of `strides`, joined with its `time`."""
    kept = unpack_stride(row)
    stride: dict[str, Any] = msgspec.structs.asdict(kept.stride) | {"ignored": kept.ignored}
    return StrideView(
        **stride,
        id=row.number,
        device=row.device,
        boot=row.boot,
        seq=row.seq,
        plan=row.plan,
        time=utc(row.time),
        time_uncertain=not row.sure,
    )


def event_view(row: AnyRow) -> EventView:
    """Show a row of `events`."""
    event = msgspec.structs.asdict(msgspec.json.decode(row.event, type=Event))
    return EventView(**event, id=row.number, device=row.device, time=utc(row.created_at))


def command_view(row: AnyRow, now: float) -> CommandView:
    """Show a row of `commands`."""
    lapsed = row.state == "pending" and row.expires_at is not None and row.expires_at <= now
    fields = msgspec.json.decode(row.message) | {
        "state": "expired" if lapsed else row.state,
        "device": row.device,
        "error": row.error,
        "created": utc(row.created_at),
        "expires": utc_or_none(row.expires_at),
        "closed": utc_or_none(row.closed_at),
    }
    return msgspec.convert(fields, CommandView)


def plan_view(row: AnyRow, sensors: int) -> PlanView:
    """Show a row of `plans`."""
    plan = unpack_plan(row)
    counts = [len(epoch) for epoch in plan.schedule]
    return PlanView(
        plan=plan.number,
        planner=row.planner,
        schedule=plan.schedule,
        k=max(counts),
        sample_share=round(sum(counts) / (len(counts) * sensors), DECIMALS),
        learned_from=row.learned_from,
        created=utc(row.created_at),
        checks=plan.checks,
        timing=plan.timing,
        activity=row.activity,
    )
