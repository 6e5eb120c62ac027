"""What must be summarised again: a patient's walks in slots of ten minutes, and days."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple

from sqlalchemy import BigInteger, ColumnElement, Connection, cast, delete, func, select

from gateway.store import schema
from gateway.store.clinic.patients import Patient
from gateway.store.database import upsert
from gateway.store.selects import DATED_STRIDES, STRIDE_TIME, same

SLOT_S = 600

Kind = Literal["walks", "history", "day", "frames"]
"""A slot of `history` is one of walks that waits for all others, so that it delays no alert."""

_stale = schema.stale


class StaleMark(NamedTuple):
    """`slot` is a time over SLOT_S, or a date's ordinal."""

    patient: str
    kind: Kind
    slot: int


Marks = dict[StaleMark, float]
"""Each with the time at which it was last made."""


def at(patient: str, time: float) -> StaleMark:
    return StaleMark(patient, "walks", int(time // SLOT_S))


def days(patient: Patient, since: float, until: float) -> set[StaleMark]:
    first, last = (patient.day_of(time).toordinal() for time in (since, until))
    return {StaleMark(patient.id, "day", day) for day in range(first, last + 1)}


def of_strides(db: Connection, *conditions: ColumnElement[bool]) -> set[StaleMark]:
    """Return the marks for those of some strides that are a patient's."""
    return set(earliest_of(db, *conditions))


def earliest_of(db: Connection, *conditions: ColumnElement[bool]) -> dict[StaleMark, float]:
    """Return the same, each with the time of its earliest stride."""
    assignments = schema.assignments
    theirs = same(assignments, schema.strides, "device", "wearing") & ~assignments.c.erased
    slot = cast(func.floor(STRIDE_TIME / SLOT_S), BigInteger).label("slot")
    query = DATED_STRIDES.join(assignments, theirs).where(*conditions)
    query = query.with_only_columns(assignments.c.patient, slot, func.min(STRIDE_TIME))
    found = db.execute(query.group_by(assignments.c.patient, "slot"))
    return {StaleMark(patient, "walks", slot): since for patient, slot, since in found}


def of_walks(db: Connection, patient: str, since: float, until: float) -> set[StaleMark]:
    walks = schema.walks.c
    during = walks.patient == patient, walks.last_at >= since, walks.since <= until
    return {at(patient, time) for time in db.scalars(select(walks.since).where(*during))}


def of_history(db: Connection, patient: str) -> set[StaleMark]:
    """Return the marks for all of a patient's walks, however old."""
    begun = db.scalars(select(schema.walks.c.since).filter_by(patient=patient))
    return {at(patient, time)._replace(kind="history") for time in begun}


def mark(db: Connection, marks: Iterable[StaleMark], now: float) -> None:
    if rows := [one._asdict() | {"marked": now, "grown_from": 0.0} for one in marks]:
        db.execute(upsert(db.dialect.name, _stale, "marked", "grown_from"), rows)


def mark_grown(db: Connection, earliest: Mapping[StaleMark, float], now: float) -> None:
    """Mark slots that have only gained strides, each given with the time of the first."""
    if earliest:
        query = select(_stale).where(_stale.c.patient.in_({one.patient for one in earliest}))
        query = query.where(_stale.c.slot.in_({one.slot for one in earliest}))
        before = {StaleMark(*row[:3]): row.grown_from for row in db.execute(query)}
        rows = [
            one._asdict() | {"marked": now, "grown_from": min(since, before.get(one, since))}
            for one, since in earliest.items()
        ]
        db.execute(upsert(db.dialect.name, _stale, "marked", "grown_from"), rows)


def grown_from(db: Connection, marks: Collection[StaleMark]) -> float | None:
    """Return the earliest new stride of one patient's marks, or None if more has changed."""
    first = next(iter(marks))
    query = select(func.min(_stale.c.grown_from)).filter_by(patient=first.patient, kind=first.kind)
    since = db.scalar(query.where(_stale.c.slot.in_([one.slot for one in marks])))
    return since if since and since > 0 else None


def only_grown(db: Connection) -> set[str]:
    """Return the patients whose summaries lack nothing but new strides."""
    query = select(_stale.c.patient).group_by(_stale.c.patient)
    return set(db.scalars(query.having(func.min(_stale.c.grown_from) > 0)))


def patients(db: Connection) -> list[str]:
    """Return the patients whose summaries are behind, the longest waiting first."""
    query = select(_stale.c.patient).group_by(_stale.c.patient)
    return list(db.scalars(query.order_by(func.min(_stale.c.marked))))


def first(db: Connection, patient: str, kind: Kind, limit: int) -> Marks:
    query = select(_stale.c.slot, _stale.c.marked).filter_by(patient=patient, kind=kind)
    rows = db.execute(query.order_by(_stale.c.slot).limit(limit))
    return {StaleMark(patient, kind, slot): marked for slot, marked in rows}


def next_walks(db: Connection, patient: str, most: int) -> tuple[Marks, bool]:
    """Return a run of consecutive slots to summarise, in rising order, and whether more wait.

    It is the earliest run of `walks`, or else the latest of `history`.
    """
    query = select(_stale.c.slot, _stale.c.marked).filter_by(patient=patient, kind="history")
    rows = db.execute(query.order_by(_stale.c.slot.desc()).limit(most + 1))
    history = {StaleMark(patient, "history", slot): marked for slot, marked in rows}
    walks = first(db, patient, "walks", most + 1)
    marks = list(waiting := walks or history)[:most]
    run = [one for index, one in enumerate(marks) if abs(one.slot - marks[0].slot) == index]
    return {one: waiting[one] for one in sorted(run)}, len(walks) + len(history) > len(run)


def clear(db: Connection, marks: Marks) -> None:
    """Drop marks, but none that was made again meanwhile."""
    for one, marked in marks.items():
        db.execute(delete(_stale).filter_by(**one._asdict(), marked=marked))
