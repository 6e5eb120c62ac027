"""Finding a patient's episodes of sustained pressure again where frames or limits have changed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec import structs
from sqlalchemy import Connection, delete, insert, select, update

from gateway.clinic import patient_alerts
from gateway.store import schema
from gateway.store.clinic import episodes, occurrences, patients, stale
from gateway.store.clinic.alerts import Evidence, Finding
from gateway.store.clinic.episodes import Episode
from gateway.store.clinic.occurrences import Judgement, PatientOccurrence, Severity
from gateway.store.clinic.patients import Patient
from gateway.store.feed import FeedEntry
from gateway.store.frames import unpack_readings
from gateway.store.registrations import registration
from gateway.store.rows import AnyRow, as_text
from gateway.store.write_batch import DeviceWearing
from pipelines.gait.layout import Foot
from pipelines.walks.sustained import (
    ENDING_GAP_S,
    FootFrames,
    SustainedLimit,
    TimedLoad,
    sustained_loads,
)

SLOTS_AT_ONCE = 36

_episodes, _frames, _clocks = schema.episodes, schema.frames.c, schema.clocks.c


def stale_frames(
    db: Connection, changes: Sequence[FeedEntry], moved_clocks: Sequence[AnyRow]
) -> set[stale.StaleMark]:
    """Return the marks for new frames, and for those whose clock has moved."""
    numbers: dict[str, list[int | None]] = defaultdict(list)
    for one in changes:
        if one.patient and one.kind == "frame":
            numbers[one.patient].append(one.item)
    moved: dict[str, list[AnyRow]] = defaultdict(list)
    for clock in moved_clocks:
        for patient in db.scalars(
            select(schema.assignments.c.patient).filter_by(device=clock.device)
        ):
            moved[patient].append(clock)
    marks: set[stale.StaleMark] = set()
    concerned = list({*numbers, *moved})
    people = patients.listing(concerned).all(db) if concerned else []
    for patient in (one.id for one in people if one.sustained_limits):
        marks |= episodes.marks_for(db, patient, _frames.number.in_(numbers[patient]))
        for clock in moved[patient]:
            its = [_frames[key] == getattr(clock, key) for key in ("device", "boot", "stretch")]
            before = _clocks.surveyed + _clocks.rate * _frames.start_s
            marks |= episodes.marks_for(db, patient, *its)
            marks |= episodes.marks_for(db, patient, *its, _clocks.surveyed != 0, time=before)
    return marks


class _Found(NamedTuple):
    wearing: DeviceWearing
    load: TimedLoad
    first_frame: int


@dataclass
class EpisodeUpdate:
    """New episodes for some of a patient's stale marks. Store each before computing the next."""

    patient: Patient
    marks: stale.Marks
    behind: bool
    """Whether the patient has more marks of this kind."""
    replaced: list[Episode] = field(default_factory=list)
    found: list[_Found] = field(default_factory=list)
    version: int = 0
    """The patient's count of stored updates when this one was computed."""

    @classmethod
    def of(cls, db: Connection, patient: Patient) -> "EpisodeUpdate":
        """Look through the earliest stale slots, and as far around them as a load may reach."""
        waiting = stale.first(db, patient.id, "frames", SLOTS_AT_ONCE + 1)
        if not waiting:
            return cls(patient, {}, behind=False)
        first = min(mark.slot for mark in waiting)
        marks = {one: at for one, at in waiting.items() if one.slot < first + SLOTS_AT_ONCE}
        version = patients.summary_version(db, patient.id)
        result = cls(patient, marks, len(waiting) > len(marks), version=version)
        if limits := patient.sustained_limits:
            # Gaps do not count, so a load may take longer than its limit to pass it.
            reach_s = 2 * 60 * max(limit.minutes for limit in limits) + ENDING_GAP_S
            last = max(mark.slot for mark in marks)
            result._find(db, first * stale.SLOT_S - reach_s, (last + 1) * stale.SLOT_S + reach_s)
        return result

    def _find(self, db: Connection, since: float, until: float) -> None:
        """The episodes of a limit that has been removed stay as they are."""
        patient, before = self.patient, None
        while before != (since, until):
            before = since, until
            stored = episodes.during(patient.id, since, until).all(db)
            self.replaced = [one for one in stored if one.limit in patient.sustained_limits]
            since = min([since, *(one.start.timestamp() - 1 for one in self.replaced)])
            until = max([until, *(one.end.timestamp() + 1 for one in self.replaced)])
        self.found = [
            _Found(wearing, load, numbers[load.start_s])
            for wearing, frames, numbers in _frames_by_wearing(db, patient.id, since, until)
            for load in sustained_loads(frames, patient.sustained_limits, patient.sites)
        ]

    def store(self, db: Connection, now: float) -> bool:
        """Store it, with the alerts that follow. If the patient has changed, leave it stale."""
        patient = self.patient
        if patients.find(db, patient.id) != patient:
            return False
        if not patients.advance_summary_version(db, patient.id, self.version):
            return False  # Another worker has stored one since this was computed.
        self._store_episodes(db, now)
        return True

    def _store_episodes(self, db: Connection, now: float) -> None:
        patient, unmatched = self.patient, list(self.replaced)
        stale.clear(db, self.marks)
        worn = select(schema.assignments).filter_by(patient=patient.id, erased=False)
        judged = []
        for wearing, load, first_frame in self.found:
            if not db.execute(worn.filter_by(**wearing._asdict())).first():
                continue
            row = {"since": load.start_s, "until": load.end_s, "record": as_text(load)}
            if old := next((one for one in unmatched if _is_same(one, wearing, load)), None):
                unmatched.remove(old)
                db.execute(update(_episodes).filter_by(number=(number := old.id)).values(row))
            else:
                new = insert(_episodes).values(row | wearing._asdict() | {"created_at": now})
                number = db.execute(new.returning(_episodes.c.number)).scalar_one()
            found = _occurrence(patient, load, wearing.device, first_frame)
            judged.append(Judgement(number, [found]))
        db.execute(delete(_episodes).where(_episodes.c.number.in_([one.id for one in unmatched])))
        judged += [Judgement(one.id) for one in unmatched]
        altered = occurrences.replace(db, patient.id, "episode", judged, now)
        patient_alerts.follow(db, patient.id, altered, now)
        patient_alerts.settle(db, patient.id, now)


def _frames_by_wearing(
    db: Connection, patient: str, since: float, until: float
) -> Iterator[tuple[DeviceWearing, FootFrames, dict[float, int]]]:
    """Yield each wearing's frames, and their numbers by their times."""
    rows: dict[DeviceWearing, list[AnyRow]] = defaultdict(list)
    for row in episodes.frames_of(db, patient, since, until):
        rows[DeviceWearing(row.device, row.wearing)].append(row)
    for wearing, own in rows.items():
        device = registration(db, wearing.device)
        read = [(row.time, unpack_readings(row)) for row in own]
        if whole := [one for one in read if len(one[1]) == device.layout.size]:
            time_s, readings = map(np.array, zip(*whole, strict=True))
            steps_s = np.array(episodes.steps_of(db, device.id, since, until), dtype=float)
            frames = FootFrames(device.foot, device.layout, time_s, readings, steps_s)
            yield wearing, frames, {row.time: row.number for row in own}


def _is_same(old: Episode, wearing: DeviceWearing, load: TimedLoad) -> bool:
    overlaps = old.start.timestamp() <= load.end_s and load.start_s <= old.end.timestamp()
    return overlaps and (old.device, old.limit) == (wearing.device, load.limit)


def key_of(limit: SustainedLimit, foot: Foot) -> str:
    return as_text(["sustained", structs.replace(limit, foot=foot)])


def _occurrence(
    patient: Patient, load: TimedLoad, device: str, first_frame: int
) -> PatientOccurrence:
    limit = structs.replace(load.limit, foot=load.foot)
    finding = Finding(
        kind="sustained_pressure",
        title=f"{limit.title(patient.sites)} ({load.foot})",
        reason=f"{load.sentence(patient.sites)} The foot was not walking.",
        evidence=Evidence(
            foot=load.foot,
            value=load.typical,
            reference=limit.above,
            unit="kPa",
            region=limit.region,
        ),
    )
    return PatientOccurrence(
        key=key_of(limit, load.foot),
        patient=patient.id,
        device=None,
        first_at=load.start_s,
        last_at=load.end_s,
        finding=finding,
        sources=(device,),
        anchor=as_text([device, first_frame]),
        severity=Severity(load.typical, load.loaded_s),
    )
