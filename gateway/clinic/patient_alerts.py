"""How a patient's alerts follow from their occurrences and from what people acknowledged.

    what is left of an alert's occurrences               the alert is
    none                                                 withdrawn
    some, but none that was acknowledged                 open
    one that is worse than all that were acknowledged    open again
    only those, and others that are no worse             acknowledged, and ended after `QUIET_S`

A new occurrence joins the open alert of its key, however far apart they lie. So a limit that is set
on a year of walks raises one alert for each foot.
"""

from collections.abc import Iterable, Sequence

from sqlalchemy import ColumnElement, Connection, and_, select

from gateway.clinic import upgraded_alerts
from gateway.clinic.alert_lifecycle import QUIET_S
from gateway.store import schema
from gateway.store.clinic import alerts, occurrences, patients, stale
from gateway.store.clinic.alerts import AlertOccurrence
from gateway.store.rows import AnyRow

CHANGED = "Its data was amended or redated, and no longer bears it out."
ERASED = "The data that it rested on was erased, or moved to another patient."

_alerts, _occurrences = schema.alerts.c, schema.occurrences.c


def follow(db: Connection, patient: str, altered: Iterable[int | None], now: float) -> None:
    """Bring the alerts whose occurrences were altered up to date. None stands for new ones."""
    numbers = set(altered)
    if None in numbers:
        numbers |= _place(db, patient, now)
    for number in sorted(filter(None, numbers)):
        _restate(db, alerts.row_of(db, number), now)


def settle(db: Connection, patient: str, now: float) -> None:
    """Drop the occurrences that are gone, unless a stale walk may yet turn out to hold them."""
    waiting = stale_kinds(db, patient)
    if waiting <= {"history"}:
        _lose(db, patient, occurrences.drop(db, patient, _occurrences.item.is_(None)), CHANGED, now)
    if not waiting and (adopted := upgraded_alerts.adopt(db, patient, now)):
        follow(db, patient, [*adopted, None], now)


def stale_kinds(db: Connection, patient: str) -> set[str]:
    """Return the kinds of stale mark that a patient has, without reading a long history's."""
    marks = select(schema.stale.c.kind).filter_by(patient=patient)
    kinds = ("walks", "day", "frames", "history")
    found = select(*(marks.filter_by(kind=kind).limit(1).scalar_subquery() for kind in kinds))
    return set(filter(None, db.execute(found).one()))


def withdraw(
    db: Connection, patient: str, which: ColumnElement[bool], why: str, now: float
) -> None:
    """Drop occurrences whose rule is gone. An alert that has ended stays, as a record."""
    for number in sorted(occurrences.drop(db, patient, which)):
        row = alerts.row_of(db, number)
        if row.ended_at is None or occurrences.worst(db, number):
            _lose(db, patient, [number], why, now)


def devices_of(db: Connection, patient: str) -> set[str]:
    """Return the shoes and recorded feet of which a patient has data."""
    theirs = select(schema.assignments.c.device).filter_by(patient=patient, erased=False)
    return set(db.scalars(theirs))


def forget_erased(db: Connection, patient: str, now: float) -> None:
    """Take all figures of devices that are no longer a patient's out of their alerts, at once."""
    if not (person := patients.find(db, patient)):
        return
    kept = devices_of(db, patient)
    used = db.execute(select(_occurrences.sources).filter_by(patient=patient).distinct())
    erased = [row.sources for row in used if not kept.issuperset(alerts.sources_of(row))]
    raised = select(_alerts.number, _alerts.sources, _alerts.finding).filter_by(patient=patient)
    showed = [row for row in db.execute(raised) if not kept.issuperset(alerts.sources_of(row))]
    if not (erased or showed):
        return
    which = _occurrences.sources.in_(erased)
    # What is left of those days may still be past a limit.
    days = select(_occurrences.first_at).filter_by(patient=patient, basis="day").where(which)
    stale.mark(db, {m for at in db.scalars(days) for m in stale.days(person, at, at)}, now)
    numbers = occurrences.drop(db, patient, which)
    numbers |= {row.number for row in showed if alerts.finding_of(row).evidence.value is not None}
    _lose(db, patient, numbers, ERASED, now)
    for number in sorted(numbers | {row.number for row in showed}):
        alerts.drop_figures(db, number, kept, now)


def _lose(db: Connection, patient: str, numbers: Iterable[int], why: str, now: float) -> None:
    """Bring alerts that have lost occurrences up to date."""
    for row in (alerts.row_of(db, number) for number in sorted(numbers)):
        if not occurrences.worst(db, row.number):
            alerts.withdraw(db, row, why, now)
            continue
        covered = occurrences.covered(db, row.number)
        if row.acknowledgement or not covered or occurrences.worst(db, row.number, covered):
            _restate(db, row, now)
            continue
        # What reopened it is gone. What joined it meanwhile may be too far off to be covered.
        unseen = _occurrences.alert == row.number, _occurrences.seen_level.is_(None)
        occurrences.set_alert(db, None, *unseen)
        _restate(db, row, now)
        alerts.restore(db, row, now)
        follow(db, patient, [None], now)


def _restate(db: Connection, row: AnyRow, now: float) -> None:
    """Have an alert show its worst occurrence, and reopen it if that was not acknowledged."""
    covered = occurrences.covered(db, row.number)
    uncovered = occurrences.worst(db, row.number, covered)
    shown = uncovered or occurrences.worst(db, row.number)
    assert shown is not None
    alerts.restate(db, row, _as_shown(shown, *occurrences.period(db, row.number)), now)
    if uncovered and row.acknowledgement:
        alerts.reopen(db, row.number, now)


def _place(db: Connection, patient: str, now: float) -> set[int]:
    """Give each new occurrence an alert, and return the alerts that were there before."""
    joined, raised = set(), []
    awaited = upgraded_alerts.waiting(db, patient)
    for new in occurrences.without_alert(db, patient):
        if any(upgraded_alerts.may_hold(row, new) for row in awaited):
            continue
        number = _alert_for(db, new)
        if number is None:
            raised.append(number := alerts.add(db, _as_shown(new, new.first_at, new.last_at), now))
        occurrences.set_alert(db, number, _occurrences.number == new.number)
        joined.add(number)
    for number in raised:
        _restate(db, alerts.row_of(db, number), now)
        alerts.publish(db, number, "alert.raised", now)
    return joined - set(raised)


def _alert_for(db: Connection, new: AnyRow) -> int | None:
    """Prefer an alert whose acknowledgement covers it, then an open one, then one to reopen."""
    same = select(_alerts.number).filter_by(patient=new.patient, key=new.key)
    same = same.order_by(_alerts.number.desc())

    def within(reach_s: float) -> ColumnElement[bool]:
        after = _alerts.last_at >= new.first_at - reach_s
        return and_(after, _alerts.first_at <= new.last_at + reach_s)

    near = (alerts.IN_STATE["acknowledged"] & within(QUIET_S)) | (~alerts.STANDING & within(0))
    numbers: Sequence[int] = db.scalars(same.where(near)).all()
    covering = {one: occurrences.covered(db, one) for one in numbers}
    for number, covered in covering.items():
        if covered and new.level <= covered.level and new.extreme <= covered.extreme:
            return number
    still_open = db.scalar(same.where(alerts.IN_STATE["open"]).limit(1))
    return still_open or next((number for number, covered in covering.items() if covered), None)


def _as_shown(occurrence: AnyRow, first_at: float, last_at: float) -> AlertOccurrence:
    return AlertOccurrence(
        key=occurrence.key,
        patient=occurrence.patient,
        device=None,
        first_at=first_at,
        last_at=last_at,
        finding=alerts.finding_of(occurrence),
        sources=alerts.sources_of(occurrence),
    )
