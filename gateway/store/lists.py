"""The lists of what devices sent and were told, before they are narrowed to anyone."""

from collections.abc import Sequence
from functools import partial

from sqlalchemy import BigInteger, ColumnElement, Table, and_, cast, select

from gateway.control.outcome import EventKind
from gateway.store import schema, views
from gateway.store.devices import device_view
from gateway.store.paging import Listing

_strides, _clocks, _assignments = schema.strides, schema.clocks, schema.assignments


def same(one: Table, other: Table, *columns: str) -> ColumnElement[bool]:
    """Return the condition that two tables agree in these columns."""
    return and_(*(one.c[name] == other.c[name] for name in columns))


ON_ITS_CLOCK = same(_clocks, _strides, "device", "boot", "stretch")
STRIDE_TIME = _clocks.c.origin + _clocks.c.rate * _strides.c.start_s
STRIDES = Listing(
    select(_strides, STRIDE_TIME.label("time"), _clocks.c.sure).join(_clocks, ON_ITS_CLOCK),
    _strides.c.number,
    STRIDE_TIME,
    views.stride_view,
)

_PRESENT = (_assignments.c.device == schema.devices.c.id) & ~_assignments.c.ended
DEVICES = Listing(
    select(schema.devices, schema.states.c.state, _assignments.c.patient)
    .join(schema.states)
    .outerjoin(_assignments, _PRESENT),
    schema.devices.c.number,
    schema.devices.c.created_at,
    device_view,
)

EVENTS = Listing(
    select(schema.events), schema.events.c.number, schema.events.c.created_at, views.event_view
)
ROUTINE_EVENTS: tuple[EventKind, ...] = ("sensor_suspect", "sensor_cleared", "outlier")
"""Healthy walks have many of these. A suspicion that is borne out raises another event."""

TOKENS = Listing(
    select(schema.tokens).where(schema.tokens.c.name.is_not(None)),
    cast(schema.tokens.c.created_at * 1e6, BigInteger),
    schema.tokens.c.created_at,
    views.token_view,
)


def events_of(kinds: Sequence[str], *, routine: bool) -> list[ColumnElement[bool]]:
    """Return the conditions for events of some kinds, or of any, with or without routine ones."""
    kind = schema.events.c.kind
    wanted: list[ColumnElement[bool]] = [kind.in_(kinds)] if kinds else []
    return wanted if routine else [*wanted, kind.not_in(ROUTINE_EVENTS)]


def commands(now: float) -> Listing[views.CommandView]:
    """Return the commands, as they stand at a time."""
    table = schema.commands
    view = partial(views.command_view, now=now)
    return Listing(select(table), table.c.number, table.c.created_at, view)


def plans(sensors: int) -> Listing[views.PlanView]:
    """Return the plans, as shown for a device with so many sensors."""
    table, knowledge = schema.plans, schema.knowledge
    its = same(knowledge, table, "device") & (knowledge.c.number == table.c.knowledge)
    learned = knowledge.c.planner, knowledge.c.learned_from, knowledge.c.activity
    query = select(table, *learned).join(knowledge, its)
    view = partial(views.plan_view, sensors=sensors)
    return Listing(query, table.c.number, table.c.created_at, view)


def struck_between(
    since: float | None,
    until: float | None,
    origin: ColumnElement[float] = _clocks.c.origin,
    start_s: ColumnElement[float] = _strides.c.start_s,
) -> list[ColumnElement[bool]]:
    """Return bounds on each stretch's own clock, a little wide, by which an index finds strides."""
    rate = _clocks.c.rate
    bounds = [] if since is None else [start_s >= (since - 0.01 - origin) / rate]
    return bounds if until is None else [*bounds, start_s <= (until + 0.01 - origin) / rate]
