"""Reading the change feed, to mark the summaries that it makes stale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection, func, select, tuple_, update

from gateway.clinic.sustained import stale_frames
from gateway.store import feed, schema
from gateway.store.clinic import assignments, patients, stale
from gateway.store.clinic.doubled_steps import second_shoes
from gateway.store.feed import FeedEntry, FeedKind
from gateway.store.rows import AnyRow

CHANGES_AT_ONCE = 5000

_strides, _clocks, _feed = schema.strides, schema.clocks, schema.feed


@dataclass(frozen=True)
class Invalidation:
    """The feed's entries after the number `after`, and the stale marks that follow from them."""

    after: int
    changes: list[FeedEntry]
    moved_clocks: Sequence[AnyRow]
    """Clock segments whose offset has changed since their strides were last marked."""
    marks: set[stale.StaleMark]
    grown: dict[stale.StaleMark, float]
    """The slots that have new strides, each with the time of the earliest."""

    @classmethod
    def read(cls, db: Connection) -> Self:
        """Read on from the stored cursor."""
        changes = feed.changes(db, after := feed.consumed(db), CHANGES_AT_ONCE)
        moved_clocks = db.execute(select(_clocks).where(schema.CLOCK_MOVED)).all()
        marks = (
            {*_of_strides(db, changes, "amendment")}
            | _of_wear(db, changes)
            | _of_second_shoes(db, changes)
        )
        marks = marks.union(*(_of_clock(db, clock) for clock in moved_clocks))
        marks |= stale_frames(db, changes, moved_clocks)
        return cls(after, changes, moved_clocks, marks, _of_strides(db, changes, "stride"))

    def store(self, db: Connection, now: float) -> None:
        """Store the marks and advance the cursor, unless another worker has advanced it."""
        if feed.consumed(db) != self.after:
            return
        named = schema.patients.c.id.in_({mark.patient for mark in (*self.marks, *self.grown)})
        ids = set(db.scalars(select(schema.patients.c.id).filter_by(erased=False).where(named)))
        stale.mark_grown(db, {m: at for m, at in self.grown.items() if m.patient in ids}, now)
        stale.mark(db, [mark for mark in self.marks if mark.patient in ids], now)
        for clock in self.moved_clocks:
            this = update(_clocks).filter_by(**_segment_key(clock))
            db.execute(this.values(surveyed=clock.origin, surveyed_sure=clock.sure))
        if self.changes:
            feed.set_consumed(db, self.changes[-1].number)


def _of_strides(
    db: Connection, changes: Sequence[FeedEntry], kind: FeedKind
) -> dict[stale.StaleMark, float]:
    if not any(one.kind == kind for one in changes):
        return {}
    changed = select(_feed.c.device, _feed.c.item).where(
        _feed.c.number.between(changes[0].number, changes[-1].number),
        _feed.c.kind == kind,
    )
    return stale.earliest_of(db, tuple_(_strides.c.device, _strides.c.number).in_(changed))


def _of_wear(db: Connection, changes: Sequence[FeedEntry]) -> set[stale.StaleMark]:
    patient_of = {one.item: one.patient for one in changes if one.patient and one.kind == "wear"}
    people = {one.id: one for one in patients.listing(list(set(patient_of.values()))).all(db)}
    marks = set()
    for row in db.execute(select(schema.wear).where(schema.wear.c.number.in_(patient_of))):
        if patient := people.get(patient_of[row.number]):
            marks |= stale.days(patient, row.since, row.until)
    return marks


def _of_second_shoes(db: Connection, changes: Sequence[FeedEntry]) -> set[stale.StaleMark]:
    """Mark the strides that a second shoe had sent before it was found out."""
    events = [one.item for one in changes if one.kind == "event"]
    marks: set[stale.StaleMark] = set()
    for device, boot in second_shoes(db, schema.events.c.number.in_(events)) if events else ():
        marks |= stale.of_strides(db, _strides.c.device == device, _strides.c.boot == boot)
    return marks


def _of_clock(db: Connection, clock: AnyRow) -> set[stale.StaleMark]:
    """Mark a clock segment's strides at their new times, and the walks at their old times."""
    assigned = assignments.ALL.where(schema.assignments.c.device == clock.device).all(db)
    if not assigned:
        return set()
    its = [_strides.c[name] == value for name, value in _segment_key(clock).items()]
    # A stride with a wrong time may have been moved out of a doubtful segment, to one of its own.
    were = its if clock.surveyed_sure or not clock.surveyed else its[:2]
    ends = [db.scalar(select(end(_strides.c.start_s)).where(*were)) for end in (func.min, func.max)]
    marks = stale.of_strides(db, *its)
    if marks:
        since, until = (clock.surveyed + clock.rate * (end or 0.0) for end in ends)
        for patient in {mark.patient for mark in marks}:
            marks |= stale.of_walks(db, patient, since - 1, until + 1)
    return marks


def _segment_key(clock: AnyRow) -> dict[str, object]:
    return {"device": clock.device, "boot": clock.boot, "stretch": clock.stretch}
