"""A patient's walks and days. They are derived, and can always be made again from the strides."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple

import msgspec
from msgspec import structs
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from gateway.control.outcome import LONGEST_WEAR_S
from gateway.errors import ConflictError, NotFoundError
from gateway.store import schema
from gateway.store.clinic.assignments import worn_by
from gateway.store.clinic.doubled_steps import without_doubles
from gateway.store.clinic.sources import sources_of
from gateway.store.rows import AnyRow
from gateway.store.selects import Listing, as_bigint, on_its_clock, started_between
from pipelines.gait.layout import Foot
from pipelines.walks.limits import LimitOutcome
from pipelines.walks.steps import LONGEST_WALK_S
from pipelines.walks.summary import Summary

_walks, _days, _strides, _clocks = schema.walks, schema.days, schema.strides, schema.clocks.c
_DATED = _strides.join(schema.clocks, on_its_clock(_strides))
_TIME = _clocks.surveyed + _clocks.rate * _strides.c.start_s


class Walk(Summary, kw_only=True):
    """A walk. With `time_uncertain`, it may have been earlier, and a foot may stand apart."""

    id: int = 0
    label: str | None = None
    start: datetime
    end: datetime
    time_uncertain: bool
    limits: list[LimitOutcome] = msgspec.field(default_factory=list)
    recordings: list[int] = msgspec.field(default_factory=list)
    """The uploaded recording that it is of, or two if each foot came in a file of its own."""
    strides_expired: bool = False
    """Whether its strides have been deleted for their age. Its figures then stay as they are."""

    def check_strides_kept(self) -> None:
        if self.strides_expired:
            raise ConflictError(
                f"The strides of walk {self.id} have expired. Only its figures stay."
            )

    @property
    def devices(self) -> set[str]:
        return {part.device for part in self.feet.values()}


class Day(Summary, kw_only=True):
    """A day's walks together. Time worn and standing are null unless a shoe reported them."""

    day: date
    walks: int
    labels: list[str] = msgspec.field(default_factory=list)
    time_uncertain: bool
    worn_s: float | None
    standing_s: float | None
    limits: list[LimitOutcome] = msgspec.field(default_factory=list)


class Span(NamedTuple):
    """A walk's first and last strike."""

    since: float
    last_at: float


_WALK, _DAY = msgspec.msgpack.Decoder(Walk), msgspec.msgpack.Decoder(Day)


def _walk(row: AnyRow) -> Walk:
    return structs.replace(_WALK.decode(row.record), id=row.number)


def walks(patient: str) -> Listing[Walk]:
    query = select(_walks).filter_by(patient=patient)
    return Listing(query, _walks.c.number, _walks.c.since, _walk)


def walks_of_recording(db: Connection, patient: str, recording: int) -> Listing[Walk]:
    """Return the walks that were found in one of a patient's uploaded recordings."""
    its = [*worn_by(patient, _strides), schema.assignments.c.recording == as_bigint(recording)]
    query = select(_strides.c.device, func.min(_TIME), func.max(_TIME)).select_from(_DATED)
    found = []
    for device, since, until in db.execute(query.where(*its).group_by(_strides.c.device)).all():
        near = walks(patient).where(_walks.c.number.in_(walks_near(db, patient, since, until)))
        found += [walk.id for walk in near.all(db) if device in walk.devices]
    known = select(schema.recordings.c.number).filter_by(patient=patient)
    if not found and not db.scalar(known.filter_by(number=as_bigint(recording))):
        raise NotFoundError(f"{patient} has no recording {recording}.")
    return walks(patient).where(_walks.c.number.in_(found))


def latest_walks(db: Connection, patient: str, count: int) -> list[Walk]:
    """Return a patient's last few walks, the latest first."""
    query = walks(patient).query.order_by(_walks.c.since.desc()).limit(count)
    return list(map(_walk, db.execute(query)))


def days(patient: str) -> Listing[Day]:
    query = select(_days).filter_by(patient=patient)
    return Listing(query, _days.c.number, _days.c.since, lambda row: _DAY.decode(row.record))


def walk(db: Connection, patient: str, number: int) -> Walk:
    if found := walks(patient).find(db, number):
        return found
    raise NotFoundError(f"{patient} has no walk {number}.")


def span_of(db: Connection, number: int) -> Span:
    return Span(
        *db.execute(select(_walks.c.since, _walks.c.last_at).filter_by(number=number)).one()
    )


def successor(db: Connection, patient: str, number: int, last_at: float, label: str | None) -> Walk:
    """Return the walk that holds a walk's last step, now that a label has divided or joined it."""
    holding = _walks.c.since <= last_at, _walks.c.last_at >= last_at, _walks.c.label == label
    found = {one.id: one for one in walks(patient).where(*holding).all(db)}
    return found.get(number) or next(iter(found.values()), None) or walk(db, patient, number)


def exchanged_insoles(db: Connection, some: Sequence[Walk]) -> dict[Foot, list[str]]:
    """Return each foot's devices, where several of one layout were worn. Uploads name none."""
    worn = {(foot, f.layout, f.device) for one in some for foot, f in one.feet.items()}
    devices = schema.devices.c
    theirs = select(devices.id).where(devices.id.in_({device for *_, device in worn}))
    live = set(db.scalars(theirs.where(devices.kind != "recording")))
    alike = defaultdict(list)
    for foot, layout, device in sorted(worn):
        if device in live:
            alike[foot, layout].append(device)
    return {foot: its for (foot, _), its in alike.items() if len(its) > 1}


def day(db: Connection, patient: str, which: date) -> Day:
    if found := list(days_from(db, patient, which, which)):
        return found[0]
    raise NotFoundError(f"Nothing is known of {patient} on {which}.")


def days_from(db: Connection, patient: str, first: date, last: date = date.max) -> Iterator[Day]:
    """Yield a patient's days in a period, in order."""
    listing = days(patient).where(_days.c.day.between(first.toordinal(), last.toordinal()))
    with db.execute(listing.query.order_by(_days.c.day)) as rows:
        yield from map(listing.view, rows)


def steps_from(db: Connection, patients: Sequence[str], first: date) -> Iterator[AnyRow]:
    """Yield `patient`, `day` and `steps` of the days from one on."""
    recent = _days.c.day >= first.toordinal()
    query = select(_days.c.patient, _days.c.day, _days.c.steps).order_by(_days.c.day)
    yield from db.execute(query.where(_days.c.patient.in_(patients), recent))


def walks_near(db: Connection, patient: str, since: float, until: float) -> dict[int, Span]:
    """Return the walks that reach into a period and still have their strides, by their ids."""
    began = _walks.c.since.between(since - LONGEST_WALK_S, until)
    query = select(_walks.c.number, _walks.c.since, _walks.c.last_at)
    query = query.filter_by(patient=patient, expired=False)
    rows = db.execute(query.where(began, _walks.c.last_at >= since).order_by(_walks.c.since))
    return {number: Span(*span) for number, *span in rows}


def strides(db: Connection, patient: str, span: Span) -> Sequence[AnyRow]:
    """Return the rows of a patient's strides in a span, in order of time, each step once."""
    more = _TIME.label("time"), _clocks.sure, schema.assignments.c.recording
    query = select(_strides, *more).select_from(_DATED).where(*_during(patient, span))
    return without_doubles(db, db.execute(query.order_by(_TIME)).all())


def live_strides(db: Connection, patient: str, span: Span) -> Sequence[AnyRow]:
    """Return the device and number of all of a patient's strides in a span that are no upload's."""
    query = select(_strides.c.device, _strides.c.number).select_from(_DATED)
    return db.execute(
        query.where(*_during(patient, span), schema.assignments.c.recording.is_(None))
    ).all()


def strides_of(db: Connection, patient: str, walk: Walk, span: Span) -> list[AnyRow]:
    """Return those of the strides in a span that are of a walk's own shoes or recording."""
    walk.check_strides_kept()
    rows = strides(db, patient, span)
    sources = sources_of(db, patient, rows)
    own = {sources.get(device) for device in walk.devices}
    return [row for row in rows if sources[row.device] in own]


def clock_ranges(db: Connection, patient: str, span: Span) -> Sequence[AnyRow]:
    """Return when the first and the last of those strides began, on each device's own clock."""
    clock, start_s = (_strides.c.device, _strides.c.boot, _strides.c.stretch), _strides.c.start_s
    query = select(*clock, func.min(start_s).label("since"), func.max(start_s).label("until"))
    query = query.select_from(_DATED).where(*_during(patient, span))
    return db.execute(query.group_by(*clock)).all()


def _during(patient: str, span: Span) -> list[ColumnElement[bool]]:
    near = started_between(*span, _clocks.surveyed)
    return [*worn_by(patient, _strides), *near, _TIME.between(*span)]


def wear(db: Connection, patient: str, since: float, until: float) -> Sequence[AnyRow]:
    table = schema.wear
    during = table.c.until.between(since, until + LONGEST_WEAR_S), table.c.since < until
    return db.execute(select(table).where(*worn_by(patient, table), *during)).all()


def put_walk(db: Connection, patient: str, walk: Walk, span: Span, now: float) -> int:
    """Store a walk, under its id if it has one, and return the id."""
    values = span._asdict() | {"label": walk.label, "expired": walk.strides_expired}
    values["record"] = msgspec.msgpack.encode(walk)
    if walk.id:
        db.execute(update(_walks).filter_by(number=walk.id).values(values))
        return walk.id
    new = insert(_walks).values(values | {"patient": patient, "created_at": now})
    return int(db.execute(new.returning(_walks.c.number)).scalar_one())


def drop_walks(db: Connection, ids: Sequence[int]) -> None:
    """Drop walks that have become part of others, or have moved."""
    db.execute(delete(_walks).where(_walks.c.number.in_(ids)))


def put_day(db: Connection, patient: str, day: Day, since: float, now: float) -> None:
    """Store a day, or drop it if nothing is left of it."""
    this = {"patient": patient, "day": day.day.toordinal()}
    values = {"since": since, "steps": day.steps, "record": msgspec.msgpack.encode(day)}
    if not day.walks and day.worn_s is None and day.standing_s is None:
        db.execute(delete(_days).filter_by(**this))
    elif not db.execute(update(_days).filter_by(**this).values(values)).rowcount:
        db.execute(insert(_days), this | values | {"created_at": now})
