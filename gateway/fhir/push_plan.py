"""Which days the FHIR server lacks or holds in error, and what it should hold of each.

Nothing reports a change to the push. It compares what each day was made from when it was pushed
with what is stored now, so it follows every correction, move and erasure alike.
"""

import math
from datetime import date
from hashlib import blake2b
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection

from gateway.fhir.resources import VERSION, Resource, ResourceBuilder
from gateway.fhir.subject import Subject, subject_id
from gateway.store.clinic import deliveries, episodes, fhir_pushes, summaries
from gateway.store.clinic.fhir_pushes import HEADER, SERVER, PatientRow
from gateway.store.rows import as_text

FINISHED_AFTER_S = 600.0
"""After a day's end, when a walk across midnight is mostly over. A longer one is a correction."""
RECHECK_S = 3600.0


def digest_of(value: object) -> str:
    return blake2b(msgspec.json.encode(value), digest_size=8).hexdigest()


class PushJob(msgspec.Struct, frozen=True, array_like=True):
    """A queued message. It names a day, whose resources are built when it is sent.

    `patient` is the number of the patient's row, or 0 if they are erased.
    """

    subject: str
    patient: int
    day: int


class DayContent(NamedTuple):
    """What the server should hold of a day, and the `header` that it must hold before that."""

    source: str
    resources: list[Resource]
    header: list[Resource]


class _Comparison:
    """One patient's days here, beside those that were pushed to `target`."""

    def __init__(self, db: Connection, row: PatientRow, target: str, now: float) -> None:
        self.subject = Subject.read(db, row.id)
        self.builder = ResourceBuilder(self.subject, now)
        self.header = self.builder.header()
        versions = fhir_pushes.day_versions(db, self.subject.patient)
        finish_at = {day: one.ends_at + FINISHED_AFTER_S for day, one in versions.items()}
        unfinished = {day: at for day, at in finish_at.items() if at > now}
        self.next_finish_at = min(unfinished.values(), default=math.inf)
        self.stale = fhir_pushes.stale_days(db, self.subject.patient)
        common = digest_of([target, VERSION, row.record])
        self.sources = {day: digest_of([common, one.parts]) for day, one in versions.items()}
        pushed = fhir_pushes.sources(db, str(self.subject.id))
        days = (self.sources.keys() | pushed.keys()) - unfinished.keys() - self.stale - {HEADER}
        self.due = sorted(day for day in days if self.sources.get(day) != pushed.get(day))
        self.sources[HEADER] = digest_of([target, self.header])
        # A Device may be deleted only after the observations that refer to it.
        days_agree = not self.due and self.stale.isdisjoint(pushed)
        if days_agree and pushed.get(HEADER) not in (None, self.sources[HEADER]):
            self.due = [HEADER]


class PushPlanner:
    """Remembers whose days agree with the server, and looks at them again only after a change."""

    def __init__(self, base_url: str) -> None:
        self._base_url = base_url
        self._agreeing: dict[str, tuple[int, float]] = {}

    def target(self, db: Connection) -> str:
        """Return a text that changes whenever the server may lack what was pushed to it."""
        return f"{self._base_url} {fhir_pushes.generation(db)}"

    def new_jobs(self, db: Connection, now: float, room: int) -> list[PushJob]:
        """Return what is due and not queued: all erasures, then patients while there is room."""
        queued = deliveries.waiting_bodies(db, SERVER)
        namespace, target = fhir_pushes.namespace(db), self.target(db)
        rows = {str(subject_id(namespace, row)): row for row in fhir_pushes.patient_rows(db)}
        jobs = [
            PushJob(subject, 0, day)
            for subject in fhir_pushes.subjects(db) - rows.keys()
            for day in _days_of_erased(db, subject)
        ]
        jobs = [job for job in jobs if as_text(job) not in queued]
        agreeing = {}
        for subject, row in rows.items():
            version, known = hash((row, target)), self._agreeing.get(subject)
            if known and known[0] == version and now < known[1]:
                agreeing[subject] = known
            elif len(jobs) < room:
                compared = _Comparison(db, row, target, now)
                due = (PushJob(subject, row.number, day) for day in compared.due)
                jobs += (job for job in due if as_text(job) not in queued)
                if not compared.due and not compared.stale:
                    agreeing[subject] = version, min(compared.next_finish_at, now + RECHECK_S)
        self._agreeing = agreeing
        return jobs

    def content(self, db: Connection, job: PushJob, now: float) -> DayContent | None:
        """Return what a job must leave on the server, or None if it is no longer due."""
        rows, namespace = (
            fhir_pushes.patient_rows(db, number=job.patient),
            fhir_pushes.namespace(db),
        )
        if not rows or str(subject_id(namespace, rows[0])) != job.subject:
            return DayContent("", [], []) if job.day in _days_of_erased(db, job.subject) else None
        compared = _Comparison(db, rows[0], self.target(db), now)
        if job.day not in compared.due:
            return None
        source = compared.sources.get(job.day, "")
        if job.day == HEADER:
            return DayContent(source, compared.header, [])
        resources = _resources_of(db, compared.builder, date.fromordinal(job.day))
        return DayContent(source, resources, compared.header if resources else [])


def _days_of_erased(db: Connection, subject: str) -> list[int]:
    pushed = fhir_pushes.sources(db, subject).keys()
    return sorted(pushed - {HEADER} or pushed)


def _resources_of(db: Connection, builder: ResourceBuilder, day: date) -> list[Resource]:
    """An episode counts for the day on which it began."""
    patient, resources = builder.subject.patient, []
    for summary in list(summaries.days_from(db, patient.id, day, day)):
        resources += builder.of_summary(summary)
    listing = episodes.listing(patient.id)
    since, until = (patient.midnight(date.fromordinal(day.toordinal() + n)) for n in (0, 1))
    for episode in listing.where(listing.time >= since, listing.time < until).all(db):
        resources += builder.of_episode(episode)
    return resources
