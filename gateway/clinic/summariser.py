"""Recomputing a patient's stale walks and days, a bounded number at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache
from itertools import chain

from msgspec import structs
from sqlalchemy import Connection

from gateway.clinic import alert_sources, expired_walks
from gateway.clinic.comparisons import notes_on_pooling
from gateway.clinic.day_totals import notes_on_overlaps, with_feet_joined
from gateway.clinic.walk_builder import FoundWalk, OpenWalk, walks_in
from gateway.store import feed, schema
from gateway.store.clinic import patients, stale, summaries
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Span, Walk
from gateway.store.registrations import registration
from gateway.views.derived import DerivedMetrics
from pipelines.walks.outcomes import pool_outcomes
from pipelines.walks.steps import PAUSE_S
from pipelines.walks.summary import combine

SLOTS_AT_ONCE = 6
DAYS_AT_ONCE = 30

_REACH_S = 2 * PAUSE_S
"""No walk that ends further than this from a slot can be joined by a stride in it."""


@dataclass
class WalkUnderWay:
    """A patient's latest walk, kept between updates so that it need not be read again.

    It holds only while their record is the same, and nobody else has stored an update.
    """

    walk: OpenWalk
    id: int
    patient: Patient
    version: int


@dataclass
class SummaryUpdate:
    """New summaries for some of a patient's stale marks. Store each before computing the next."""

    patient: Patient
    marks: stale.Marks
    behind: bool
    """Whether the patient has more marks of this kind."""
    replaced: dict[int, Span] = field(default_factory=dict)
    walks: list[FoundWalk] = field(default_factory=list)
    days: list[Day] = field(default_factory=list)
    version: int = 0
    """The patient's count of stored updates when this one was computed."""
    latest: OpenWalk | None = None
    """The last of the walks, if further strides can simply be added to it."""
    last_id: int = 0
    """The id that the last walk was stored under."""

    @classmethod
    def of_walks(
        cls, db: Connection, patient: Patient, under_way: WalkUnderWay | None = None
    ) -> "SummaryUpdate":
        """Find the walks of the next run of consecutive stale slots. It uses up `under_way`."""
        marks, behind = stale.next_walks(db, patient.id, SLOTS_AT_ONCE)
        if not (run := [mark.slot for mark in marks]):
            return cls(patient, marks, behind=False)
        version, grown_from = patients.summary_version(db, patient.id), stale.grown_from(db, marks)
        changed = Span(grown_from or run[0] * stale.SLOT_S, (run[-1] + 1) * stale.SLOT_S - 1e-6)
        old, span = _touched(db, patient.id, changed)
        former = summaries.walks(patient.id).where(schema.walks.c.number.in_(old)).all(db)
        derived, made = DerivedMetrics(db), None
        holds = under_way and (under_way.patient, under_way.version) == (patient, version)
        if under_way and holds and grown_from and old == {under_way.id: under_way.walk.span}:
            made = _carried_on(db, patient, under_way.walk, changed, derived)
        if made is None:
            made = walks_in(db, patient, summaries.strides(db, patient.id, span), derived)
        update = cls(patient, marks, behind, old, version=version)
        for walk in made:
            update.walks.append(walk.found(db))
            update.latest = walk if walk.plain else None
        _give_ids(update.walks, former, old)
        if all(mark.kind == "history" for mark in marks):
            _keep_footprints(update.walks, former)
        if not grown_from:
            kept, gone = expired_walks.in_slots(db, patient, changed)
            update.walks[:0] = kept
            update.replaced = old | gone
        return update

    @classmethod
    def of_days(cls, db: Connection, patient: Patient) -> "SummaryUpdate":
        """Combine the walks of each of the earliest stale days."""
        marks = stale.first(db, patient.id, "day", DAYS_AT_ONCE)
        days = [_day(db, patient, date.fromordinal(mark.slot)) for mark in marks]
        version = patients.summary_version(db, patient.id)
        return cls(patient, marks, len(marks) == DAYS_AT_ONCE, days=days, version=version)

    def store(self, db: Connection, now: float) -> bool:
        """Store it, with the alerts that follow. If the patient has changed, leave it stale."""
        patient = self.patient
        if patients.find(db, patient.id) != patient:
            return False
        if not patients.advance_summary_version(db, patient.id, self.version):
            return False  # Another worker has stored one since this was computed.
        stale.clear(db, self.marks)
        if self.days:
            alert_sources.store_days(db, patient, self.days, now)
            feed.append(db, "summary", now, patient=patient.id)
        else:
            self._store_walks(db, now)
        return True

    @property
    def under_way(self) -> WalkUnderWay | None:
        """The walk that further strides may be added to, once this has been stored."""
        if self.latest is None:
            return None
        return WalkUnderWay(self.latest, self.last_id, self.patient, self.version + 1)

    def _store_walks(self, db: Connection, now: float) -> None:
        patient, unmatched, stored = self.patient, dict(self.replaced), []
        for walk, span, occurrences in self.walks:
            unmatched.pop(walk.id, None)
            stored.append((summaries.put_walk(db, patient.id, walk, span, now), walk, occurrences))
        self.last_id = stored[-1][0] if stored else 0
        summaries.drop_walks(db, list(unmatched))
        alert_sources.follow_walks(db, patient, stored, unmatched, now)
        begun = [span.since for span in (*self.replaced.values(), *(f.span for f in self.walks))]
        stale.mark(db, {mark for t in begun for mark in stale.days(patient, t, t)}, now)


def _carried_on(
    db: Connection, patient: Patient, walk: OpenWalk, changed: Span, derived: DerivedMetrics
) -> Iterator[OpenWalk] | None:
    """Return a walk with its new strides, and any walks after it. None if it must be read again."""
    rows = summaries.strides(db, patient.id, Span(changed.since - 0.001, changed.last_at))
    if (new := walk.continuation(db, rows)) is None:
        return None
    own = walk.takes(new)
    walk.add(new[:own], derived)
    return chain([walk], walks_in(db, patient, new[own:], derived) if new[own:] else ())


def _touched(db: Connection, patient: str, slots: Span) -> tuple[dict[int, Span], Span]:
    """Return the walks that strides in some slots may change, and the span of them all.

    Walks with different labels can overlap, and the span must not cut one of those in two.
    """
    near = summaries.walks_near(db, patient, slots.since - _REACH_S, slots.last_at + _REACH_S)
    while True:
        ends = [*slots, *(end for span in near.values() for end in span)]
        whole = Span(min(ends), max(ends))
        reached = summaries.walks_near(db, patient, *whole)
        if reached.keys() <= near.keys():
            return near, whole
        near |= reached


def _give_ids(found: list[FoundWalk], former: Sequence[Walk], spans: Mapping[int, Span]) -> None:
    """Give each walk the id of a former one, so that links to it work.

    That is the first that it overlaps with one of its own devices, or else the first that is near,
    unless that was another recording's.
    """

    def is_near(old: Walk, new: FoundWalk, reach_s: float = PAUSE_S) -> bool:
        one, other = spans[old.id], new.span
        near = one.since <= other.last_at + reach_s and other.since <= one.last_at + reach_s
        return near and (old.recordings == new.walk.recordings or shares_device(old, new))

    def shares_device(old: Walk, new: FoundWalk) -> bool:
        return not old.devices.isdisjoint(new.walk.devices)

    def is_same(old: Walk, new: FoundWalk) -> bool:
        return is_near(old, new, 0.0) and shares_device(old, new)

    free = {old.id: old for old in sorted(former, key=lambda old: spans[old.id])}
    for matches in (is_same, is_near):
        for new in (one for one in found if not one.walk.id):
            new.walk.id = next((number for number, old in free.items() if matches(old, new)), 0)
            free.pop(new.walk.id, None)


def _keep_footprints(found: Sequence[FoundWalk], former: Sequence[Walk]) -> None:
    """A walk that only gains metrics keeps the footprints that it has been served with."""
    feet = {(old.id, foot): part for old in former for foot, part in old.feet.items()}
    for walk, *_ in found:
        for foot, new in walk.feet.items():
            old = feet.get((walk.id, foot))
            if old and old.footprint and (old.device, old.strides) == (new.device, new.strides):
                peaks = [one and one.value for one in (f.metrics["mean_peak"] for f in (old, new))]
                new.footprint = old.footprint if peaks[0] == peaks[1] else new.footprint


def _day(db: Connection, patient: Patient, day: date) -> Day:
    """A walk counts for the day on which it began."""
    since, until = patient.midnight(day), patient.midnight(day + timedelta(days=1))
    began = schema.walks.c.since >= since, schema.walks.c.since < until
    walks = sorted(summaries.walks(patient.id).where(*began).all(db), key=lambda walk: walk.start)
    worn_s, standing_s = _wear(db, patient, since, until)
    whole = with_feet_joined(combine(walks), walks)
    within = (note for walk in walks for note in walk.pooled)
    notes = *notes_on_pooling(db, walks), *whole.pooled, *notes_on_overlaps(walks), *within
    whole.pooled = list(dict.fromkeys(notes))
    return Day(
        **structs.asdict(whole),
        day=day,
        labels=list(dict.fromkeys(walk.label for walk in walks if walk.label)),
        walks=len(walks),
        time_uncertain=any(walk.time_uncertain for walk in walks),
        worn_s=worn_s,
        standing_s=standing_s,
        limits=pool_outcomes(walk.limits for walk in walks),
    )


def _wear(db: Connection, patient: Patient, since: float, until: float) -> Sequence[float | None]:
    """Return the time worn and standing, each by the foot that has more of it."""
    foot_of = cache(lambda device: registration(db, device).foot)
    totals: dict[str, Counter[str]] = {"worn_s": Counter(), "standing_s": Counter()}
    for row in summaries.wear(db, patient.id, since, until):
        share = (min(row.until, until) - max(row.since, since)) / (row.until - row.since)
        for name, by_foot in totals.items():
            if share > 0 and (counted := getattr(row, name)) is not None:
                by_foot[foot_of(row.device)] += share * counted
    return [round(max(by_foot.values()), 1) if by_foot else None for by_foot in totals.values()]
