"""The walks and days to which a limit could not be applied, however old they are."""

from collections.abc import Iterable, Sequence
from datetime import date

from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, Table, func, select, update

from gateway.clinic.day_limits import PART_OF_DAY
from gateway.store import schema
from pipelines.walks.limits import LimitOutcome
from pipelines.walks.outcomes import TOO_SHORT


class Unjudged(Struct, kw_only=True):
    """How many `walks` a limit on strides could not be applied to, and `days` a daily limit.

    `walk` and `day` are the newest of those. `waiting` says that a limit or a site has changed, and
    older walks have yet to be judged again.
    """

    walks: int = 0
    days: int = 0
    walk: int | None = None
    day: date | None = None
    waiting: bool = False


def note(
    db: Connection, table: Table, this: ColumnElement[bool], outcomes: Iterable[LimitOutcome]
) -> None:
    """Note whether a stored walk or day went unjudged.

    A few steps about the room, or the day of a handover, are no gap worth a lasting warning.
    """
    causes = {one.cause for one in outcomes if one.verdict == "not_checked"}
    unjudged = bool(causes - {TOO_SHORT, PART_OF_DAY.cause}) or None
    differs = table.c.unjudged.is_(None) if unjudged else table.c.unjudged.is_not(None)
    db.execute(update(table).where(this, differs).values(unjudged=unjudged))


def of(db: Connection, patients: Sequence[str]) -> dict[str, Unjudged]:
    """Return what went unjudged for each of some patients, with a fixed number of queries."""

    def counts(table: Table, name: str) -> Iterable[tuple[str, int, int]]:
        query = select(table.c.patient, func.count(), func.max(table.c[name]))
        query = query.where(table.c.unjudged.is_not(None), table.c.patient.in_(patients))
        return db.execute(query.group_by(table.c.patient)).all()

    found = {patient: Unjudged() for patient in patients}
    for patient, count, walk in counts(schema.walks, "number"):
        found[patient].walks = count
        found[patient].walk = walk
    for patient, count, day in counts(schema.days, "day"):
        found[patient].days = count
        found[patient].day = date.fromordinal(day)
    ids = schema.patients.c.id
    history = select(schema.stale.c.slot).filter_by(patient=ids, kind="history").exists()
    for patient in db.scalars(select(ids).where(ids.in_(patients), history)):
        found[patient].waiting = True
    return found
