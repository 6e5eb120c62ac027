"""Occurrences: each walk, day or episode that was past a limit or clear of the baseline.

They are derived, and are replaced whenever their walk, day or episode is. A row outlives that if it
is still about the same strides, and so keeps its `alert`, and what was `seen` of it. One that is
found no more loses its `item`, and is deleted later, since its walk may turn up at another time.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, case, delete, func, insert, select, update

from gateway.store import schema
from gateway.store.clinic.alerts import AlertOccurrence
from gateway.store.rows import AnyRow, as_text

Basis = Literal["walk", "day", "episode"]

WORSE_LEVEL, WORSE_EXTREME = 0.10, 0.25
"""By what share of an acknowledged measure a later one must exceed it to be worse."""

_table = schema.occurrences
_column = _table.c


class Severity(NamedTuple):
    """How bad an occurrence is, by two measures that rise as it gets worse.

    `level` goes with the alert's figure. `extreme` is a walk's worst run or an episode's length.
    """

    level: float
    extreme: float = 0.0

    def tolerated(self) -> "Severity":
        """Return the most that an acknowledgement of this covers."""
        return Severity(
            self.level + WORSE_LEVEL * abs(self.level),
            self.extreme + WORSE_EXTREME * abs(self.extreme),
        )


class PatientOccurrence(AlertOccurrence, frozen=True, kw_only=True):
    """`anchor` names its first stride or frame, or its date, and stays when a clock is redated."""

    anchor: str
    severity: Severity


class Judgement(Struct, frozen=True):
    """What was found in one walk, day or episode. `item` is its id, or a date's ordinal.

    The keys that are `undecided` could not be judged again, so their occurrences stay as they are.
    """

    item: int
    found: Sequence[PatientOccurrence] = ()
    undecided: Collection[str] = ()


def replace(
    db: Connection, patient: str, basis: Basis, judged: Sequence[Judgement], now: float
) -> set[int | None]:
    """Store what was found, and return the alerts that it alters. None stands for a new one."""
    theirs = select(_table).filter_by(patient=patient)
    items = {one.item: one for one in judged}
    anchors = {found.anchor for one in judged for found in one.found}
    rows = [
        *db.execute(theirs.where(_column.item.in_(items))),
        *(db.execute(theirs.where(_column.anchor.in_(anchors))) if anchors else ()),
    ]
    free = {row.number: row for row in rows if row.basis == basis}
    altered: set[int | None] = set()
    for item, found in ((one.item, found) for one in judged for found in one.found):
        values = _values(item, found)
        if old := _same(free.values(), item, found):
            del free[old.number]
            if any(getattr(old, name) != value for name, value in values.items()):
                db.execute(update(_table).filter_by(number=old.number).values(values))
                altered.add(old.alert)
        else:
            db.execute(
                insert(_table), values | {"patient": patient, "basis": basis, "created_at": now}
            )
            altered.add(None)
    gone = [
        row.number
        for row in free.values()
        if row.item in items and row.key not in items[row.item].undecided
    ]
    if gone:
        mark_gone(db, patient, _column.number.in_(gone))
    return altered


def _values(item: int, found: PatientOccurrence) -> dict[str, object]:
    return found.severity._asdict() | {
        "item": item,
        "key": found.key,
        "anchor": found.anchor,
        "sources": as_text(found.sources),
        "finding": as_text(found.finding),
        "first_at": found.first_at,
        "last_at": found.last_at,
    }


def _same(rows: Iterable[AnyRow], item: int, found: PatientOccurrence) -> AnyRow | None:
    """A walk that gains earlier strides keeps its id, but another recording's may take that id."""
    alike = [row for row in rows if row.key == found.key]
    grown = (row for row in alike if (row.item, row.sources) == (item, as_text(found.sources)))
    return next((row for row in alike if row.anchor == found.anchor), None) or next(grown, None)


def mark_gone(db: Connection, patient: str, *which: ColumnElement[bool]) -> None:
    db.execute(update(_table).filter_by(patient=patient).where(*which).values(item=None))


def drop(db: Connection, patient: str, *which: ColumnElement[bool]) -> set[int]:
    """Delete some of a patient's occurrences, and return the alerts that had them."""
    chosen = _column.patient == patient, *which
    had = set(db.scalars(select(_column.alert).where(*chosen).distinct()))
    if had:
        db.execute(delete(_table).where(*chosen))
    return had - {None}


def without_alert(db: Connection, patient: str) -> Sequence[AnyRow]:
    """Return those that belong to no alert yet, the earliest first."""
    query = select(_table).filter_by(patient=patient, alert=None)
    return db.execute(query.order_by(_column.first_at, _column.key)).all()


def set_alert(db: Connection, alert: int | None, *which: ColumnElement[bool]) -> None:
    db.execute(update(_table).where(*which).values(alert=alert))


def covered(db: Connection, alert: int) -> Severity | None:
    """Return the most that an alert's acknowledgement covers, by what is left of what was seen."""
    pairs = (_column.level, _column.seen_level), (_column.extreme, _column.seen_extreme)
    first, second = (func.max(case((now < then, now), else_=then)) for now, then in pairs)
    level, extreme = db.execute(select(first, second).where(_column.alert == alert)).one()
    return None if level is None else Severity(level, extreme).tolerated()


def worst(db: Connection, alert: int, beyond: Severity | None = None) -> AnyRow | None:
    """Return an alert's worst occurrence, maybe only of those `beyond` a severity."""
    query = select(_table).filter_by(alert=alert)
    if beyond:
        query = query.where((_column.level > beyond.level) | (_column.extreme > beyond.extreme))
    order = _column.level.desc(), _column.last_at.desc(), _column.anchor
    return db.execute(query.order_by(*order).limit(1)).first()


def period(db: Connection, alert: int) -> tuple[float, float]:
    """Return when an alert's first occurrence began, and when its last one ended."""
    ends = select(func.min(_column.first_at), func.max(_column.last_at))
    first_at, last_at = db.execute(ends.where(_column.alert == alert)).one()
    return first_at, last_at
