"""Judging the walks and days that are being stored, and having the alerts follow."""

from collections.abc import Iterable, Sequence
from datetime import timedelta

from msgspec import structs
from sqlalchemy import Connection, select

from gateway.clinic import patient_alerts, patient_rules, unjudged
from gateway.clinic.day_limits import DayJudge, has_stale_walks
from gateway.store import schema
from gateway.store.clinic import occurrences, stale, summaries
from gateway.store.clinic.occurrences import Judgement, PatientOccurrence
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from pipelines.walks import baseline

UNDER_WAY_S = 2.0 * stale.SLOT_S
"""A walk of this long ago may be stale only because it goes on. Its day does not wait for it."""

StoredWalk = tuple[int, Walk, Sequence[PatientOccurrence]]
"""A walk's id, its summary, and what `patient_rules.of_walk` found in it."""


def follow_walks(
    db: Connection,
    patient: Patient,
    stored: Sequence[StoredWalk],
    dropped: Iterable[int],
    now: float,
) -> None:
    """Have the alerts follow walks that were just stored or dropped."""
    judged = [Judgement(number) for number in dropped]
    if judged:
        patient_alerts.forget_erased(db, patient.id, now)
    for number, walk, found in stored:
        # A walk whose samples are no longer kept has the outcomes that it had.
        past = (one for one in walk.limits if one.verdict == "past")
        keys = {patient_rules.key_in_walk(patient, one.limit, one.foot) for one in past}
        judged.append(Judgement(number, [patient_rules.in_walk(o, number) for o in found], keys))
        unjudged.note(db, schema.walks, schema.walks.c.number == number, walk.limits)
    if judged:
        altered = occurrences.replace(db, patient.id, "walk", judged, now)
        patient_alerts.follow(db, patient.id, altered, now)
    else:  # Walks leave their days stale, and this waits for those.
        patient_alerts.settle(db, patient.id, now)


def store_days(db: Connection, patient: Patient, days: Sequence[Day], now: float) -> None:
    """Store days with the outcomes of their daily limits, and have the alerts follow.

    One whose walks are being corrected stays stale, since it may hold a walk twice.
    """
    early = {day.day for day in days if _awaits_walks(db, patient, day, now)}
    stale.mark(db, [stale.StaleMark(patient.id, "day", day.toordinal()) for day in early], now)
    if ready := [day for day in days if day.day not in early]:
        judged = _store_and_judge(db, patient, ready, now)
        altered = occurrences.replace(db, patient.id, "day", judged, now)
        patient_alerts.follow(db, patient.id, altered, now)
        patient_alerts.settle(db, patient.id, now)


def _awaits_walks(db: Connection, patient: Patient, day: Day, now: float) -> bool:
    since, until = (patient.midnight(day.day + timedelta(days=more)) for more in (0, 1))
    return has_stale_walks(db, patient.id, since, min(until, now - UNDER_WAY_S))


def _store_and_judge(
    db: Connection, patient: Patient, days: Sequence[Day], now: float
) -> list[Judgement]:
    judge, table = DayJudge(db, patient, now), schema.days
    usual = before = patient_rules.baseline_of(db, patient)
    outcomes = {day.day: judge.outcomes(day) for day in days}
    for day in days:
        whole = structs.replace(day, limits=[*day.limits, *outcomes[day.day]])
        summaries.put_day(db, patient.id, whole, patient.midnight(day.day), now)
        this = (table.c.patient == patient.id) & (table.c.day == day.day.toordinal())
        unjudged.note(db, table, this, outcomes[day.day])
    if len(before) < baseline.BASELINE_DAYS or min(outcomes) <= before[-1].day:
        usual = patient_rules.baseline_of(db, patient)
        _follow_baseline(db, patient, before, usual, now)

    def judged(day: Day) -> Judgement:
        own = outcomes[day.day]
        found = [*judge.occurrences(day.day, own), *patient_rules.of_day(db, patient, day, usual)]
        # The walks of an erased recording may not have been dropped yet.
        kept = patient_alerts.devices_of(db, patient.id) if found else set()
        pending = [patient_rules.limit_key(o.limit, o.foot) for o in own if o.verdict == "pending"]
        return Judgement(day.day.toordinal(), [o for o in found if kept >= {*o.sources}], pending)

    return [judged(day) for day in days]


def _follow_baseline(
    db: Connection, patient: Patient, before: Sequence[Day], usual: Sequence[Day], now: float
) -> None:
    """If the baseline has changed, have every day that is or was compared with it judged again."""
    old, new = ([structs.replace(day, limits=[]) for day in days] for days in (before, usual))
    complete = [days[-1].day for days in (old, new) if len(days) == baseline.BASELINE_DAYS]
    if complete and old != new:
        later = schema.days.c.day >= (min(complete) + timedelta(days=1)).toordinal()
        days = db.scalars(select(schema.days.c.day).filter_by(patient=patient.id).where(later))
        stale.mark(db, [stale.StaleMark(patient.id, "day", day) for day in days], now)
