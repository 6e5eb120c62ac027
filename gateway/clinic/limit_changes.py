"""What follows when a patient's limits change, or anything else by which they are judged.

Alerts whose limit is gone are withdrawn at once. All walks and days are judged again in the
background, those of the last day first.
"""

from sqlalchemy import Connection, select

from gateway.clinic import patient_alerts, patient_rules, sustained
from gateway.store import schema
from gateway.store.clinic import alerts, episodes, stale
from gateway.store.clinic.patients import Patient
from pipelines.gait.layout import FEET, Foot
from pipelines.walks.limits import region_of

RECENT_S = 86400.0
"""The walks of this long before a change are summarised again at once, and the others later."""

_occurrences = schema.occurrences.c


def follow(db: Connection, old: Patient, new: Patient, now: float) -> None:
    """Withdraw the alerts whose rule is gone, and mark what must be judged again."""
    _withdraw_for_sites(db, old, new, now)
    if gone := _keys(old) - _keys(new):
        why = "Its limit was changed or removed."
        patient_alerts.withdraw(db, new.id, _occurrences.key.in_(gone), why, now)
    if old.baseline_from != new.baseline_from:
        which = _occurrences.key.startswith(patient_rules.CHANGE_KEY_START)
        patient_alerts.withdraw(db, new.id, which, "The baseline was begun again.", now)
    if _for_walks(old) != _for_walks(new):
        recent = stale.of_walks(db, new.id, now - RECENT_S, now)
        slots = {mark.slot for mark in recent}
        older = (mark for mark in stale.of_history(db, new.id) if mark.slot not in slots)
        stale.mark(db, [*recent, *older], now)
    if _for_days(old) != _for_days(new):
        stale.mark(db, _all_days(db, new, now), now)
    if new.sustained_limits and _for_frames(old) != _for_frames(new):
        stale.mark(db, episodes.marks_for(db, new.id), now)


def _for_walks(one: Patient) -> tuple[object, ...]:
    limits = [limit for limit in one.limits if not limit.daily]
    bands = one.prescriptions, one.timezone if one.prescriptions else None
    return limits, one.sites, one.weight_kg, one.force_calibrations, bands


def _for_days(one: Patient) -> tuple[object, ...]:
    limits = [limit for limit in one.limits if limit.daily]
    return limits, one.sites if limits else (), one.baseline_from, one.timezone


def _for_frames(one: Patient) -> tuple[object, ...]:
    return one.sustained_limits, one.sites


def _keys(patient: Patient) -> set[str]:
    """Return the keys of all alerts that a patient's limits and prescriptions can raise."""
    return {
        *(patient_rules.limit_key(one, foot) for one in patient.limits for foot in one.feet),
        *(
            sustained.key_of(one, foot)
            for one in patient.sustained_limits
            for foot in FEET
            if one.foot in (None, foot)
        ),
        *(
            patient_rules.band_key(one.foot, above=above)
            for one in patient.prescriptions
            for above in (True, False)
        ),
    }


def _all_days(db: Connection, patient: Patient, now: float) -> set[stale.StaleMark]:
    """Those without a step are not stored, though they may be below a limit."""
    stored = select(schema.days.c.day).filter_by(patient=patient.id)
    judged = select(_occurrences.item).filter_by(patient=patient.id, basis="day")
    days = db.scalars(stored.union(judged.where(_occurrences.item.is_not(None))))
    marks = {stale.StaleMark(patient.id, "day", day) for day in days}
    if any(limit.daily and limit.below for limit in patient.limits):
        worn = select(schema.assignments).filter_by(patient=patient.id, recording=None)
        for row in db.execute(worn):
            marks |= stale.days(patient, row.created_at, row.until if row.ended else now)
    return marks


def _withdraw_for_sites(db: Connection, old: Patient, new: Patient, now: float) -> None:
    """Should a moved site be past its limit at the new place too, that raises a new alert."""
    before, after = _places(old), _places(new)
    gone = {site for site, place in before.items() if after.get(site) != place}
    theirs = select(schema.alerts).filter_by(patient=new.id, device=None)
    for row in db.execute(theirs).all() if gone else ():
        evidence = alerts.finding_of(row).evidence
        if (site := (evidence.region or region_of(evidence.metric or ""), evidence.foot)) in gone:
            why = f"The site was {'moved' if site in after else 'removed'}."
            patient_alerts.withdraw(db, new.id, _occurrences.alert == row.number, why, now)


def _places(patient: Patient) -> dict[tuple[str | None, Foot | None], tuple[float, float]]:
    return {(site.id, site.foot): (site.x, site.y) for site in patient.sites}
