"""Finding the occurrences of the alerts that a release stored without any.

The upgrade has every walk judged again. Until that is done such an alert stays as it is, and what
may belong to it waits. Its acknowledgement then covers the occurrences that had begun by that time.
"""

from collections.abc import Sequence

from sqlalchemy import Connection, select, update

from gateway.clinic import patient_rules
from gateway.clinic.alert_lifecycle import QUIET_S
from gateway.store import schema
from gateway.store.clinic import alerts, occurrences, patients, summaries
from gateway.store.rows import AnyRow

_NOT_BORNE_OUT = "Its limit or its data has changed, and no longer bears it out."


def waiting(db: Connection, patient: str) -> Sequence[AnyRow]:
    """Return a patient's alerts that are still without occurrences, the oldest first."""
    query = select(schema.alerts).filter_by(patient=patient, device=None, sources=None)
    return db.execute(query.order_by(schema.alerts.c.number)).all()


def may_hold(alert: AnyRow, occurrence: AnyRow) -> bool:
    """Return whether an occurrence belongs to such an alert."""
    if alert.key != occurrence.key:
        return False
    if alert.ended_at is None and not alert.acknowledgement:
        return True
    reach_s = QUIET_S if alert.ended_at is None else 0.0
    after = occurrence.last_at >= alert.first_at - reach_s
    return bool(after and occurrence.first_at <= alert.last_at + reach_s)


def adopt(db: Connection, patient: str, now: float) -> list[int | None]:
    """Give each such alert its occurrences, or withdraw it. Return those to restate."""
    adopted: list[int | None] = []
    # An open alert would take what belongs to the others.
    for row in sorted(waiting(db, patient), key=lambda row: not row.acknowledgement):
        sources = _sources(db, row)
        alerts.give_sources(db, row, sources)
        own = [one for one in occurrences.without_alert(db, patient) if may_hold(row, one)]
        seen = alerts.acknowledgement_of(row)
        if not seen and row.ended_at is not None:
            own = []
        # It was not acknowledged for what came later, and one that has ended is not reopened.
        seen_until = now if row.ended_at is not None else seen.time.timestamp() if seen else 0.0
        for one in own:
            values = {"alert": row.number}
            if seen and one.first_at <= seen_until:
                values |= {"seen_level": one.level, "seen_extreme": one.extreme}
            db.execute(update(schema.occurrences).filter_by(number=one.number).values(values))
        if not own and (row.ended_at is None or sources is None):
            alerts.withdraw(db, alerts.row_of(db, row.number), _NOT_BORNE_OUT, now)
        adopted.append(row.number if own else None)
        if sources is None:
            theirs = select(schema.assignments.c.device).filter_by(patient=patient)
            alerts.drop_figures(db, row.number, set(db.scalars(theirs)), now)
    return adopted


def _sources(db: Connection, alert: AnyRow) -> tuple[str, ...] | None:
    """Return the devices of the walk or day that an alert names, or None if that is gone."""
    evidence, walks = alerts.finding_of(alert).evidence, summaries.walks(alert.patient)
    if evidence.walk:
        found = walks.where(schema.walks.c.number == evidence.walk).all(db)
    elif evidence.day:
        found = patient_rules.walks_on(db, patients.get(db, alert.patient), evidence.day)
    else:
        return ()
    return patient_rules.devices_of(found) or None
