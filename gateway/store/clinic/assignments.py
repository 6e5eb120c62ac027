"""Who has which device, and when. Whatever a device sends is kept under its wearing's number."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct
from sqlalchemy import (
    ColumnElement,
    Connection,
    Executable,
    Table,
    exists,
    func,
    insert,
    select,
    update,
)

from gateway.store import feed, schema
from gateway.store.rows import AnyRow, utc, utc_or_none
from gateway.store.selects import Listing, same

_assignments = schema.assignments
_HERE = exists().where(
    schema.devices.c.id == _assignments.c.device, schema.devices.c.gateway.is_(None)
)
"""A home gateway ends its own devices' assignments."""


class Assignment(Struct, frozen=True):
    """One patient's time with a device. While it is not `ended`, `until` is what was planned."""

    id: int
    device: str
    wearing: int
    patient: str
    since: datetime
    until: datetime | None
    ended: bool
    recording: int | None


def _assignment(row: AnyRow) -> Assignment:
    return Assignment(
        id=row.number,
        device=row.device,
        wearing=row.wearing,
        patient=row.patient,
        since=utc(row.created_at),
        until=utc_or_none(row.until),
        ended=row.ended,
        recording=row.recording,
    )


ALL = Listing.of(_assignments, _assignment).where(~_assignments.c.erased)
PRESENT = ALL.where(~_assignments.c.ended)


def of(patient: str) -> Listing[Assignment]:
    return ALL.where(_assignments.c.patient == patient)


def of_device(device: str, patients: Sequence[str] | None) -> Listing[Assignment]:
    listing = ALL.where(_assignments.c.device == device)
    return listing if patients is None else listing.where(_assignments.c.patient.in_(patients))


def worn_by(patient: str, table: Table) -> list[ColumnElement[bool]]:
    """Return the conditions that narrow one of a device's tables to a patient's wearings."""
    theirs = _assignments.c.patient == patient, ~_assignments.c.erased
    return [same(_assignments, table, "device", "wearing"), *theirs]


def present(db: Connection, device: str) -> Assignment | None:
    """Return who has a device now."""
    return next(iter(PRESENT.where(_assignments.c.device == device).all(db)), None)


def worn_with(devices: Sequence[str]) -> Executable:
    """Return the query for each `device` of the patients who have some devices now."""
    other = _assignments.alias()
    wearers = select(other.c.patient).filter_by(ended=False).where(other.c.device.in_(devices))
    theirs = _assignments.c.patient.in_(wearers)
    return select(_assignments.c.device).filter_by(ended=False).where(theirs)


def overdue(db: Connection, now: float) -> list[Assignment]:
    return PRESENT.where(_assignments.c.until <= now, _HERE).all(db)


def next_end(db: Connection) -> float | None:
    earliest = select(func.min(_assignments.c.until)).filter_by(ended=False).where(_HERE)
    until: float | None = db.scalar(earliest)
    return until


def add(
    db: Connection,
    device: str,
    wearing: int,
    patient: str,
    now: float,
    until: float | None = None,
    recording: int | None = None,
    *,
    ended: bool = False,
) -> None:
    """Give a wearing to a patient. A recording's is over as soon as it begins."""
    row = {"device": device, "wearing": wearing, "patient": patient, "recording": recording}
    ended = ended or recording is not None
    state = {"created_at": now, "until": until, "ended": ended, "erased": False}
    db.execute(insert(_assignments), row | state)
    feed.append(db, "patient", now, patient=patient, device=device)


def set_until(db: Connection, assignment: Assignment, until: float | None, now: float) -> None:
    db.execute(update(_assignments).filter_by(number=assignment.id).values(until=until))
    feed.append(db, "patient", now, patient=assignment.patient, device=assignment.device)


def end(db: Connection, device: str, at: float) -> None:
    assignment = present(db, device)
    if assignment:
        db.execute(
            update(_assignments).filter_by(number=assignment.id).values(until=at, ended=True)
        )
    kind: feed.FeedKind = "patient" if assignment else "device"
    feed.append(db, kind, at, patient=assignment.patient if assignment else None, device=device)
