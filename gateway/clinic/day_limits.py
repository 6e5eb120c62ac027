"""Limits on a day's totals: its steps, its times and each region's cumulative load.

A total only grows, so an upper limit is judged at once. A lower one waits until the day is over
and the shoes have sent all of it. A day that is computed again is judged again.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import accumulate

from msgspec import structs
from sqlalchemy import Connection, select

from gateway.clinic.limit_checks import worn_insoles
from gateway.clinic.patient_rules import devices_of, evidence_of, level_of, limit_key, walks_on
from gateway.clinic.watches import Insole
from gateway.errors import NotFoundError
from gateway.store import schema
from gateway.store.clinic import patients, stale, summaries
from gateway.store.clinic.alerts import Finding
from gateway.store.clinic.occurrences import PatientOccurrence, Severity
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from gateway.store.registrations import registration
from gateway.store.selects import DATED_STRIDES
from pipelines.gait.layout import Foot
from pipelines.walks.coverage import Obstacle
from pipelines.walks.limits import Limit, LimitOutcome
from pipelines.walks.outcomes import (
    daily,
    not_checked,
    quantity,
    title_of,
    total_of,
    total_outcome,
)

BACKLOG_S = 300.0
"""A shoe that has sent a stride within this time may be in the middle of its backlog."""
CAUGHT_UP = timedelta(days=14)
"""After a start, so many days are judged again, in case they ended while the gateway was off."""
PART_OF_DAY = Obstacle("part_of_day", "The insole was the patient's for only a part of this day.")

_DAY = timedelta(days=1)
_NO_DATA = Obstacle("no_insole", "Nothing was measured on this day.")


def complete_until(db: Connection, insole: Insole, now: float) -> float:
    """Return the time up to which all that a shoe measured has arrived."""
    seen = insole.view.last_seen
    times = [now, max(insole.since, seen.timestamp() if seen else 0)]
    strides, packets = schema.strides.c, schema.packets.c
    its = DATED_STRIDES.where(strides.device == insole.device.id)
    if last := db.execute(its.order_by(strides.number.desc()).limit(1)).first():
        query = select(packets.received_at).filter_by(device=last.device, number=last.number)
        if (db.scalar(query) or 0) > now - BACKLOG_S:
            times.append(last.time)
    return min(times)


def has_stale_walks(db: Connection, patient: str, since: float, until: float) -> bool:
    marks = schema.stale.c
    query = select(marks.slot).filter_by(patient=patient, kind="walks")
    during = marks.slot.between(int(since // stale.SLOT_S), int((until - 1) // stale.SLOT_S))
    return db.scalar(query.where(during).limit(1)) is not None


class DayJudge:
    """Judges one patient's days against their daily limits, as things stand `now`."""

    def __init__(self, db: Connection, patient: Patient, now: float) -> None:
        self._db = db
        self._patient = patient
        self._now = now
        self._limits = list(daily(patient.limits, patient.sites))
        self._insoles = worn_insoles(db, [patient.id])[patient.id] if self._limits else []

    def outcomes(self, day: Day) -> list[LimitOutcome]:
        """Return what came of each daily limit."""
        return [self._outcome(day, limit, foot) for limit, foot in self._limits]

    def occurrences(
        self, day: date, outcomes: Sequence[LimitOutcome]
    ) -> Iterator[PatientOccurrence]:
        """Yield an occurrence for each of a day's outcomes that is past its limit."""
        past = [one for one in outcomes if one.verdict == "past"]
        walks = walks_on(self._db, self._patient, day) if past else []
        return (self._occurrence(day, one, walks) for one in past)

    def _outcome(self, day: Day, limit: Limit, foot: Foot | None) -> LimitOutcome:
        since, until = map(self._patient.midnight, (day.day, day.day + _DAY))
        theirs = [one for one in self._insoles if one.since < until and since < one.until]
        worn = [one for one in theirs if foot in (None, one.device.foot)]
        layout = worn[0].device.layout if worn else None
        if foot in day.feet:
            with suppress(NotFoundError):  # It was erased, and the day will be judged again.
                layout = registration(self._db, day.feet[foot].device).layout
        if not (worn or day.walks or day.worn_s is not None):
            return not_checked(limit, foot, _NO_DATA)
        outcome = total_outcome(day, limit, foot, layout, self._patient.sites)
        if limit.above or outcome.verdict not in ("past", "uncertain"):
            return outcome
        behind = has_stale_walks(self._db, self._patient.id, since, until)
        if behind or not self._is_complete(theirs, until):
            return structs.replace(outcome, verdict="pending")
        if worn and (min(i.since for i in worn) > since or max(i.until for i in worn) < until):
            return not_checked(limit, foot, PART_OF_DAY)
        return outcome

    def _is_complete(self, insoles: Sequence[Insole], until: float) -> bool:
        return until <= self._now and all(
            complete_until(self._db, one, self._now) >= min(until, one.until) for one in insoles
        )

    def _occurrence(
        self, day: date, outcome: LimitOutcome, walks: Sequence[Walk]
    ) -> PatientOccurrence:
        patient, limit, total = self._patient, outcome.limit, outcome.total
        assert total is not None
        since, until = map(patient.midnight, (day, day + _DAY))
        finding = Finding(
            kind="limit",
            title=title_of(limit, outcome.foot, patient.sites),
            reason=f"The total of {day.day} {day:%B} is {quantity(total.value, limit.metric)}"
            + (" so far." if self._now < until else "."),
            evidence=evidence_of(limit, outcome.foot, total, day),
        )
        first_at = last_at = until - 1  # Only a whole day can fall short.
        if limit.above and (parts := self._parts(outcome, walks, since, until)):
            passed = (begun for begun, _, so_far in parts if so_far > limit.bound)
            first_at, last_at = next(passed, parts[-1][0]), parts[-1][1]
        return PatientOccurrence(
            key=limit_key(limit, outcome.foot),
            patient=patient.id,
            device=None,
            first_at=first_at,
            last_at=last_at,
            finding=finding,
            sources=devices_of(walks),
            anchor=day.isoformat(),
            severity=Severity(level_of(limit, total.value)),
        )

    def _parts(
        self, outcome: LimitOutcome, walks: Sequence[Walk], since: float, until: float
    ) -> list[tuple[float, float, float]]:
        """Return the start and end of each walk or report that added to a total, and the sum."""
        metric = outcome.limit.metric
        if metric not in ("worn_s", "standing_s"):
            own = [(one, part) for one in walks if (part := total_of(one, metric, outcome.foot))]
            sums = accumulate(part.value for _, part in own)
            return [
                (walk.start.timestamp(), walk.end.timestamp(), so_far)
                for (walk, _), so_far in zip(own, sums, strict=True)
            ]
        by_shoe: Counter[str] = Counter()
        parts: list[tuple[float, float, float]] = []
        reports = summaries.wear(self._db, self._patient.id, since, until)
        for row in sorted(reports, key=lambda row: row.until):
            by_shoe[row.device] += getattr(row, metric) or 0
            told_at = min(row.until, until - 1)
            parts.append((told_at, told_at, max(by_shoe.values())))
        return parts


_Reached = dict[tuple[str, str, float, float], date]
"""By patient, shoe and its period with them: the first day that is not complete."""


@dataclass
class DayEnds:
    """Finds the days that have become complete, since no new stride may come to mark them."""

    judged: _Reached = field(default_factory=dict)

    def due(self, db: Connection, now: float) -> tuple[set[stale.StaleMark], _Reached]:
        """Return the days to mark stale, and what `judged` becomes once that is stored."""
        everyone = patients.listing().all(db)
        people = [one for one in everyone if any(limit.daily for limit in one.limits)]
        insoles = worn_insoles(db, [one.id for one in people]) if people else {}
        marks: set[stale.StaleMark] = set()
        judged: _Reached = {}
        for patient in people:
            waits = any(limit.daily and limit.below for limit in patient.limits)
            reached = {(patient.id, "", 0.0, math.inf): now}  # The calendar waits for no shoe.
            for one in insoles[patient.id]:
                complete_at = complete_until(db, one, now) if waits else now
                reached[patient.id, one.device.id, one.since, one.until] = complete_at
            for key, complete_at in reached.items():
                *_, since, until = key
                judged[key] = day = patient.day_of(complete_at)
                if (before := self.judged.get(key)) is None:  # A start, or a handover.
                    before, complete_at = day - CAUGHT_UP, now
                if before < day:
                    first = max(since, patient.midnight(before))
                    marks |= stale.days(patient, first, min(until, complete_at))
        return marks, judged
