"""Erasing. What is marked is hidden at once, and deleted in short steps that a restart resumes."""

from collections.abc import Mapping, Sequence

from sqlalchemy import ColumnElement, Connection, Table, delete, exists, select, update

from gateway.store import feed, schema
from gateway.store.clinic import deliveries, stale
from gateway.store.rows import AnyRow

ROWS_AT_ONCE = 500

_assignments, _patients, _alerts = schema.assignments, schema.patients, schema.alerts
_walks = schema.walks.c
OF_A_WEARING = (
    schema.strides,
    schema.windows,
    schema.bouts,
    schema.examples,
    schema.packets,
    schema.events,
    schema.wear,
    schema.frames,
    schema.episodes,
    schema.knowledge,
    schema.commands,
)
OF_A_PATIENT = (schema.walks, schema.days)

RowFilter = Mapping[str, object]


def mark_patient(db: Connection, patient: str, now: float) -> None:
    """Hide a patient, whose assignments must have ended. What is small goes at once."""
    db.execute(update(_patients).filter_by(id=patient).values(erased=True, record=""))
    db.execute(update(_assignments).filter_by(patient=patient).values(erased=True))
    db.execute(delete(schema.recordings).filter_by(patient=patient))
    db.execute(delete(schema.copies).filter_by(patient=patient))
    db.execute(delete(schema.labels).filter_by(patient=patient))
    db.execute(update(schema.unconfirmed).filter_by(patient=patient).values(patient=None))
    db.execute(delete(schema.occurrences).filter_by(patient=patient))
    drop_alerts(db, _alerts.c.patient == patient)
    deliveries.shorten_errors(db)
    db.execute(update(schema.feed).filter_by(patient=patient).values(patient=None, device=None))
    feed.append(db, "patient", now, patient=None)


def mark_recording(db: Connection, recording: int) -> None:
    db.execute(update(_assignments).filter_by(recording=recording).values(erased=True))
    db.execute(delete(schema.recordings).filter_by(number=recording))


def mark_wearing(db: Connection, device: str, wearing: int, now: float) -> None:
    """Erase what a device sent in one wearing, whether or not it is assigned to a patient here."""
    its = _assignments.c.device == device, _assignments.c.wearing == wearing
    stale.mark(db, stale.of_strides(db, *its), now)
    expired = select(_walks.patient, _walks.since).where(_walks.patient == _assignments.c.patient)
    stale.mark(db, {stale.at(*row) for row in db.execute(expired.where(*its, _walks.expired))}, now)
    if not db.execute(update(_assignments).where(*its).values(erased=True, ended=True)).rowcount:
        for table in (*OF_A_WEARING, schema.unconfirmed):
            db.execute(delete(table).filter_by(device=device, wearing=wearing))
        strip_plans(db, device, wearing)


def drop_alerts(db: Connection, which: ColumnElement[bool]) -> None:
    """Delete alerts, and their messages to webhooks."""
    numbers = select(_alerts.c.number).where(which)
    db.execute(delete(schema.deliveries).where(schema.deliveries.c.alert.in_(numbers)))
    db.execute(delete(_alerts).where(which))


def marked_wearings(db: Connection) -> Sequence[AnyRow]:
    """Return the assignments whose data is still to be deleted."""
    return db.execute(select(_assignments).where(_assignments.c.erased)).all()


def marked_patients(db: Connection) -> Sequence[str]:
    """Return the patients who are marked, and have no assignment left."""
    left = exists().where(_assignments.c.patient == _patients.c.id)
    return db.scalars(select(_patients.c.id).where(_patients.c.erased, ~left)).all()


def drop_marked(db: Connection) -> None:
    """Delete all that is marked in one go, where no gateway is waiting for the database."""
    for one in marked_wearings(db):
        for table in OF_A_WEARING:
            db.execute(delete(table).filter_by(device=one.device, wearing=one.wearing))
        drop_wearing(db, one)
    for patient in marked_patients(db):
        for table in OF_A_PATIENT:
            db.execute(delete(table).filter_by(patient=patient))
        drop_patient(db, patient)


def some_rows(db: Connection, table: Table, owner: RowFilter, after: int) -> Sequence[int]:
    """Return the next numbers to delete. Finding them can take long, and needs no writer."""
    query = select(table.c.number).filter_by(**owner).where(table.c.number > after)
    return db.scalars(query.order_by(table.c.number).limit(ROWS_AT_ONCE)).all()


def drop_rows(db: Connection, table: Table, owner: RowFilter, numbers: Sequence[int]) -> None:
    db.execute(delete(table).filter_by(**owner).where(table.c.number.in_(numbers)))


def strip_plans(db: Connection, device: str, wearing: int) -> None:
    """Leave only the schedules: the next wearer's first stances may have followed one."""
    db.execute(update(schema.plans).filter_by(device=device, wearing=wearing).values(checks="null"))


def drop_wearing(db: Connection, assignment: AnyRow) -> None:
    """Delete what is left of a wearing once its rows are gone."""
    strip_plans(db, assignment.device, assignment.wearing)
    db.execute(delete(_assignments).filter_by(number=assignment.number))
    if assignment.recording is not None:
        drop_alerts(db, _alerts.c.device == assignment.device)
        for table in (schema.states, schema.scales, schema.boots, schema.clocks, schema.labels):
            db.execute(delete(table).filter_by(device=assignment.device))
        db.execute(delete(schema.devices).filter_by(id=assignment.device))


def drop_patient(db: Connection, patient: str) -> None:
    """Delete what is left of a patient once their wearings and summaries are gone."""
    db.execute(delete(schema.stale).filter_by(patient=patient))
    db.execute(delete(_patients).filter_by(id=patient))
