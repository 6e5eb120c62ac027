"""What a wearer did when, and for how many minutes of each day."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, select

from gateway.control.outcome import LONGEST_BOUT_S
from gateway.store import schema
from gateway.store.clinic.assignments import worn_by
from gateway.store.rows import utc
from gateway.store.selects import in_utc, on_its_clock, started_between
from gateway.views.queries import Queries

_bouts = schema.bouts
_JOINED_S = 1.0


class ActivitySpan(NamedTuple):
    """Times are UTC."""

    since: float
    until: float
    activity: str | None
    device: str


class BoutView(Struct):
    """An unbroken time of one activity. That is null for what came before a model."""

    activity: str | None
    since: datetime
    until: datetime
    device: str


class Timeline(Struct):
    """The bouts of a period, in order of time and cut to it. Between them nothing was sent."""

    since: datetime
    until: datetime
    bouts: list[BoutView]


class ActivityDay(Struct):
    """The minutes of each activity, most first, and those from before there was a model."""

    day: date
    minutes: dict[str, float]
    untaught_minutes: float


class ActivityDays(Struct):
    """The days of a period on which a motion sensor sent anything."""

    timezone: str
    days: list[ActivityDay]


def of_device(queries: Queries, device: str) -> list[ColumnElement[bool]]:
    """Choose the bouts of a device that a token may see."""
    return queries.visible(device, _bouts)


def of_patient(patient: str) -> list[ColumnElement[bool]]:
    """Choose a patient's bouts, from all their sensors."""
    return worn_by(patient, _bouts)


def timeline(
    db: Connection, chosen: Sequence[ColumnElement[bool]], since: float, until: float
) -> Timeline:
    spans = _spans(db, chosen, since, until)
    bouts = [BoutView(one.activity, utc(one.since), utc(one.until), one.device) for one in spans]
    return Timeline(utc(since), utc(until), bouts)


def days(
    db: Connection, chosen: Sequence[ColumnElement[bool]], since: float, until: float, timezone: str
) -> ActivityDays:
    """Return the minutes of each day. A bout across midnight counts for both."""
    zone, milliseconds = ZoneInfo(timezone), defaultdict[date, Counter[str | None]](Counter)
    day, midnight = date.min, -1.0
    for at, end, activity, _ in _spans(db, chosen, since, until):
        while at < end:
            if at >= midnight:
                day = datetime.fromtimestamp(at, zone).date()
                midnight = datetime.combine(day + timedelta(days=1), time(), zone).timestamp()
            milliseconds[day][activity] += round(1000 * (min(end, midnight) - at))
            at = min(end, midnight)
    return ActivityDays(timezone, [_day(*item) for item in milliseconds.items()])


def _day(day: date, milliseconds: Counter[str | None]) -> ActivityDay:
    minutes = {name: round(ms / 60_000, 2) for name, ms in milliseconds.most_common()}
    named = {name: value for name, value in minutes.items() if name is not None}
    return ActivityDay(day, named, minutes.get(None, 0.0))


def _spans(
    db: Connection, chosen: Sequence[ColumnElement[bool]], since: float, until: float
) -> Iterator[ActivitySpan]:
    """Yield bouts that do not overlap: where two sensors disagree, the earlier bout counts."""
    began, ended = in_utc(_bouts.c.start_s), in_utc(_bouts.c.end_s)
    near = started_between(since - 1.1 * LONGEST_BOUT_S, until, start_s=_bouts.c.start_s)
    query = select(began, ended, _bouts.c.activity, _bouts.c.device).select_from(_bouts)
    query = query.join(schema.clocks, on_its_clock(_bouts)).where(*chosen, *near)
    last = None
    for first, end, activity, device in db.execute(query.order_by(began, _bouts.c.number)):
        span = ActivitySpan(
            max(first, last.until if last else since), min(end, until), activity, device
        )
        if span.since >= span.until:
            continue
        if last and span.since - last.until <= _JOINED_S and last[2:] == span[2:]:
            span = span._replace(since=last.since)
        elif last:
            yield last
        last = span
    if last:
        yield last
