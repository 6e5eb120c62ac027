"""The audit log: who read or changed what. It holds patients' ids only, and outlives an erasure."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct, structs
from sqlalchemy import Connection, insert, select, update

from gateway.store import schema
from gateway.store.clinic import assignments
from gateway.store.rows import AnyRow, utc
from gateway.store.selects import Listing, given

_audit = schema.audit


class Act(Struct, frozen=True, kw_only=True):
    """One request. `status` is null if the gateway stopped before a change was answered."""

    by: str
    role: str
    address: str | None
    method: str
    path: str
    status: int | None = None
    patient: str | None = None
    device: str | None = None
    subject: str | None = None
    """The account or token that the request was about."""


class AuditEntry(Act, frozen=True, kw_only=True):
    """A request, as the audit log recorded it."""

    id: int
    time: datetime


def _entry(row: AnyRow) -> AuditEntry:
    act = {name: getattr(row, name) for name in Act.__struct_fields__}
    return AuditEntry(**act, id=row.number, time=utc(row.created_at))


def listing(patient: str | None, device: str | None, by: str | None) -> Listing[AuditEntry]:
    query = select(_audit).filter_by(**given(device=device, by=by))
    if patient:  # A device's routes show all its wearers' strides, so any that they had counts.
        had = select(schema.assignments.c.device).filter_by(patient=patient)
        query = query.where((_audit.c.patient == patient) | _audit.c.device.in_(had))
    return Listing(query, _audit.c.number, _audit.c.created_at, _entry)


def add(db: Connection, acts: Sequence[tuple[float, Act]]) -> int:
    """Record requests with their times, and return the number of the last."""
    number = 0
    for time, act in acts:
        new = insert(_audit).values(_row(db, act) | {"created_at": time})
        number = db.execute(new.returning(_audit.c.number)).scalar_one()
    return number


def conclude(db: Connection, number: int, act: Act) -> None:
    """Add what has become known of a change since it was recorded."""
    known = {name: value for name, value in _row(db, act).items() if value is not None}
    db.execute(update(_audit).filter_by(number=number).values(known))


def _row(db: Connection, act: Act) -> dict[str, object]:
    assignment = assignments.present(db, act.device) if act.device and not act.patient else None
    return structs.asdict(act) | ({"patient": assignment.patient} if assignment else {})
