"""This installation's namespace for FHIR, and what has been pushed to the FHIR server.

There is a row for each day of each Patient there, and one under `HEADER` for the Patient and their
Devices. That one is made first, and deleted last.
"""

from collections import defaultdict
from datetime import date
from typing import NamedTuple
from uuid import UUID, uuid4

import msgspec
from sqlalchemy import Connection, delete, func, select

from gateway.store import schema
from gateway.store.clinic import episodes, stale
from gateway.store.clinic.deliveries import Destination
from gateway.store.clinic.patients import Patient
from gateway.store.database import upsert
from gateway.store.rows import as_text

HEADER = 0
"""In place of a day's ordinal."""
SERVER = Destination("fhir", "server")

_pushes, _patients, _days = schema.fhir_pushes, schema.patients, schema.days

Digests = dict[str, str]
"""Of each resource that the server may hold, by its URL. Empty where that is not known."""


class PatientRow(NamedTuple):
    number: int
    id: str
    created_at: float
    reworks: int
    record: str


class DayVersion(NamedTuple):
    """`parts` change whenever a day's summary or episodes do. The last of them `ends_at`."""

    parts: list[object]
    ends_at: float


def _setting(db: Connection, name: str) -> str:
    return db.scalar(select(schema.settings.c.value).filter_by(name=name)) or ""


def namespace(db: Connection) -> UUID:
    return UUID(_setting(db, "fhir_namespace"))


def generation(db: Connection) -> str:
    """Return a text that changes whenever everything is to be pushed again."""
    return _setting(db, "fhir_generation")


def begin_generation(db: Connection) -> None:
    row = {"name": "fhir_generation", "value": uuid4().hex}
    db.execute(upsert(db.dialect.name, schema.settings, "value"), row)


def patient_rows(db: Connection, **filters: object) -> list[PatientRow]:
    query = select(*(_patients.c[name] for name in PatientRow._fields))
    return [PatientRow(*row) for row in db.execute(query.filter_by(erased=False, **filters))]


def day_versions(db: Connection, patient: Patient) -> dict[int, DayVersion]:
    """Return each day that has a summary or an episode, by its ordinal. No summary is read."""
    parts, ends = defaultdict[int, list[object]](list), defaultdict[int, float](float)
    for day, stamp in db.execute(select(_days.c.day, _days.c.stamp).filter_by(patient=patient.id)):
        parts[day].append(stamp)
    for row in db.execute(episodes.listing(patient.id).query.order_by(schema.episodes.c.number)):
        day = patient.day_of(row.since).toordinal()
        parts[day] += row.number, row.since, row.until, row.record
        ends[day] = max(ends[day], row.until)
    return {
        day: DayVersion(its, max(ends[day], patient.midnight(date.fromordinal(day + 1))))
        for day, its in parts.items()
    }


def stale_days(db: Connection, patient: Patient) -> set[int]:
    """Return the days that are about to be summarised again."""
    marks = select(schema.stale.c.kind, schema.stale.c.slot).filter_by(patient=patient.id)
    return {
        slot if kind == "day" else patient.day_of(slot * stale.SLOT_S).toordinal()
        for kind, slot in db.execute(marks)
    }


def subjects(db: Connection) -> set[str]:
    """Return the id of each Patient of whom the server may hold something."""
    return set(db.scalars(select(_pushes.c.subject).filter_by(day=HEADER)))


def sources(db: Connection, subject: str) -> dict[int, str]:
    """Return for each pushed day a digest of what it was made from."""
    rows = db.execute(select(_pushes.c.day, _pushes.c.source).filter_by(subject=subject))
    return {row.day: row.source for row in rows}


def digests(db: Connection, subject: str, day: int) -> Digests:
    stored = db.scalar(select(_pushes.c.resources).filter_by(subject=subject, day=day))
    return msgspec.json.decode(stored or "{}", type=Digests)


def put(
    db: Connection, subject: str, day: int, held: Digests, source: str, pushed_at: float | None
) -> None:
    """Note what the server may hold of a day. With nothing, the row goes."""
    if not held:
        db.execute(delete(_pushes).filter_by(subject=subject, day=day))
        return
    values: dict[str, object] = {"resources": as_text(held), "source": source}
    values |= {} if pushed_at is None else {"pushed_at": pushed_at}
    statement = upsert(db.dialect.name, _pushes, *values)
    db.execute(statement, values | {"subject": subject, "day": day})


def totals(db: Connection) -> tuple[int, float | None]:
    """Return how many days the server holds, and when it last took something."""
    pushed_at = _pushes.c.pushed_at
    query = select(func.count(pushed_at), func.max(pushed_at)).where(_pushes.c.day != HEADER)
    days, last_at = db.execute(query).one()
    return days, last_at
