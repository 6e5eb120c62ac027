"""Alerts. One stands for a whole episode, however many strides or days bear it out."""

from collections.abc import Collection, Sequence
from datetime import date, datetime
from typing import Any, Literal

import msgspec
from msgspec import Struct, structs
from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from gateway.errors import NotFoundError
from gateway.store import feed, schema
from gateway.store.clinic import subscriptions, webhooks
from gateway.store.rows import AnyRow, as_text, utc, utc_or_none
from gateway.store.selects import Listing, given
from pipelines.gait.layout import Foot

AlertKind = Literal[
    "limit",
    "sustained_pressure",
    "load_changed",
    "change",
    "shoes_swapped",
    "identity_shared",
    "too_few_sensors",
    "calibration_refused",
    "sensor_fault",
    "sensors_clipped",
    "boot_reused",
    "silent",
    "battery_low",
]
AlertState = Literal["open", "acknowledged", "ended"]
AlertStep = Literal["raised", "acknowledged", "reopened", "restored", "withdrawn", "ended"]
"""An acknowledgement is `restored` when the evidence that reopened its alert is gone."""

_alerts, _occurrences, _deliveries = schema.alerts, schema.occurrences, schema.deliveries
_WITHDRAWN = '["withdrawn",'


class Evidence(Struct, frozen=True, kw_only=True):
    """The worst that an alert rests on. `reference` is the limit, or the baseline's mean.

    A walk's `value` is that of a typical stride past the limit, and `worst` is the furthest that
    5 of 10 strides in a row went.
    """

    foot: Foot | None = None
    metric: str | None = None
    value: float | None = None
    low: float | None = None
    high: float | None = None
    reference: float | None = None
    unit: str | None = None
    walk: int | None = None
    day: date | None = None
    sensor: int | None = None
    sensors: tuple[int, ...] | None = None
    region: str | None = None
    factor: float | None = None
    worst: float | None = None


class Finding(Struct, frozen=True, kw_only=True):
    """What an alert says, in plain words that name no person."""

    kind: AlertKind
    title: str
    reason: str
    evidence: Evidence


class Acknowledgement(Struct, frozen=True):
    """Who saw an alert. The patient may read the note only if it is `shared`."""

    by: str
    time: datetime
    note: str
    shared: bool = False


class AlertChange(Struct, frozen=True, kw_only=True):
    """A line of an alert's history. `finding` is what it said then, unless that was erased."""

    what: AlertStep
    time: datetime
    finding: Finding | None = None
    acknowledged: Acknowledgement | None = None


class _StoredChange(AlertChange, frozen=True, kw_only=True):
    sources: tuple[str, ...] = ()
    """The devices that the finding's figures came from."""


class Alert(Finding, frozen=True, kw_only=True):
    """An alert, raised at `time`. What it is about happened from `first` to `last`.

    `sensor`, `sensors`, `region` and `factor` repeat the evidence's, where an event has them.
    `occurrences` counts the walks, days or episodes that bear it out. One that is `withdrawn` has
    ended because none does any more.
    """

    id: int
    patient: str | None
    device: str | None
    state: AlertState
    time: datetime
    first: datetime
    last: datetime
    acknowledged: Acknowledgement | None
    ended: datetime | None
    sensor: int | None = None
    sensors: tuple[int, ...] | None = None
    region: str | None = None
    factor: float | None = None
    occurrences: int = 0
    reopened: datetime | None = None
    withdrawn: bool = False
    history: tuple[AlertChange, ...] = ()


class AlertOccurrence(Struct, frozen=True, kw_only=True):
    """A finding, and when it held. Those with one `key` and one patient belong to one alert."""

    key: str
    patient: str | None
    device: str | None
    first_at: float
    last_at: float
    finding: Finding
    sources: tuple[str, ...] = ()
    """The devices that the finding's figures came from."""


def finding_of(row: AnyRow) -> Finding:
    return msgspec.json.decode(row.finding, type=Finding)


def sources_of(row: AnyRow) -> tuple[str, ...]:
    return msgspec.json.decode(row.sources or "[]", type=tuple[str, ...])


def acknowledgement_of(row: AnyRow) -> Acknowledgement | None:
    return msgspec.json.decode(row.acknowledgement or "null", type=Acknowledgement | None)


def history_of(row: AnyRow) -> list[_StoredChange]:
    """An alert that was stored without a history has what its columns tell."""
    if row.history:
        return msgspec.json.decode(row.history, type=list[_StoredChange])
    history = [_StoredChange(what="raised", time=utc(row.created_at))]
    if seen := acknowledgement_of(row):
        history.append(_StoredChange(what="acknowledged", time=seen.time, acknowledged=seen))
    if row.ended_at is not None:
        history.append(_StoredChange(what="ended", time=utc(row.ended_at)))
    return history


def _alert(row: AnyRow) -> Alert:
    acknowledged, finding, history = acknowledgement_of(row), finding_of(row), history_of(row)
    turns = [one for one in history if one.what in ("reopened", "restored")]
    return Alert(
        **structs.asdict(finding),
        sensor=finding.evidence.sensor,
        sensors=finding.evidence.sensors,
        region=finding.evidence.region,
        factor=finding.evidence.factor,
        id=row.number,
        patient=row.patient,
        device=row.device,
        state="ended" if row.ended_at is not None else "acknowledged" if acknowledged else "open",
        time=utc(row.created_at),
        first=utc(row.first_at),
        last=utc(row.last_at),
        acknowledged=acknowledged,
        ended=utc_or_none(row.ended_at),
        occurrences=row.occurrences,
        reopened=turns[-1].time if turns and turns[-1].what == "reopened" else None,
        withdrawn=row.key.startswith(_WITHDRAWN),
        history=tuple(
            AlertChange(
                what=it.what, time=it.time, finding=it.finding, acknowledged=it.acknowledged
            )
            for it in history
        ),
    )


STANDING = _alerts.c.ended_at.is_(None)
IN_STATE: dict[AlertState, ColumnElement[bool]] = {
    "open": STANDING & _alerts.c.acknowledgement.is_(None),
    "acknowledged": STANDING & _alerts.c.acknowledgement.is_not(None),
    "ended": ~STANDING,
}


def of(
    patients: Sequence[str] | None, state: AlertState | None = None, **filters: str | None
) -> Listing[Alert]:
    """Return these patients' alerts, or all, maybe only of a state, patient, device or kind."""
    count = select(func.count()).where(_occurrences.c.alert == _alerts.c.number).scalar_subquery()
    query = select(_alerts, count.label("occurrences")).filter_by(**given(**filters))
    query = query if patients is None else query.where(_alerts.c.patient.in_(patients))
    query = query if state is None else query.where(IN_STATE[state])
    return Listing(query, _alerts.c.number, _alerts.c.created_at, _alert)


def concerning(patient: str, since: float, until: float) -> Listing[Alert]:
    """Return a patient's alerts that still stand, and the ended ones about a period."""
    overlaps = (_alerts.c.first_at <= until) & (_alerts.c.last_at >= since)
    return of([patient]).where(STANDING | (overlaps & ~_alerts.c.key.startswith(_WITHDRAWN)))


def get(db: Connection, number: int, patients: Sequence[str] | None = None) -> Alert:
    if alert := of(patients).find(db, number):
        return alert
    raise NotFoundError(f"There is no alert {number}.")


def row_of(db: Connection, number: int) -> AnyRow:
    return db.execute(select(_alerts).filter_by(number=number)).one()


def raise_new(db: Connection, occurrence: AlertOccurrence, now: float) -> None:
    """Raise an alert, and queue its deliveries in the same commit."""
    publish(db, add(db, occurrence, now), "alert.raised", now)


def add(db: Connection, occurrence: AlertOccurrence, now: float) -> int:
    """Store a new alert and return its id. Nobody is told until it is published."""
    finding, sources = occurrence.finding, occurrence.sources
    raised = _StoredChange(what="raised", time=utc(now), finding=finding, sources=sources)
    row = structs.asdict(occurrence) | {
        "kind": finding.kind,
        "finding": as_text(finding),
        "sources": as_text(sources),
        "history": as_text([raised]),
        "created_at": now,
    }
    return int(db.execute(insert(_alerts).values(row).returning(_alerts.c.number)).scalar_one())


def restate(db: Connection, row: AnyRow, occurrence: AlertOccurrence, now: float) -> None:
    """Have an alert say what holds now. Nothing is delivered for that."""
    values = {
        "first_at": occurrence.first_at,
        "last_at": occurrence.last_at,
        "finding": as_text(occurrence.finding),
        "sources": as_text(sorted({*sources_of(row), *occurrence.sources})),
    }
    if any(getattr(row, name) != value for name, value in values.items()):
        db.execute(update(_alerts).filter_by(number=row.number).values(values))
        feed.append(db, "alert", now, patient=row.patient, device=row.device, item=row.number)


def acknowledge(
    db: Connection, alert: Alert, by: str, note: str, now: float, *, shared: bool = False
) -> None:
    """Note who saw an alert, and how bad each occurrence was then. It stands until a reopening."""
    if alert.acknowledged is not None:
        return
    seen, its = Acknowledgement(by, utc(now), note, shared), _occurrences.c
    as_now = {"seen_level": its.level, "seen_extreme": its.extreme}
    db.execute(update(_occurrences).filter_by(alert=alert.id).values(as_now))
    change = structs.replace(_as_shown(db, alert.id, "acknowledged", now), acknowledged=seen)
    _note(db, alert.id, change, acknowledgement=as_text(seen))
    publish(db, alert.id, "alert.acknowledged", now)


def reopen(db: Connection, number: int, now: float) -> None:
    """Open an acknowledged alert again. It is delivered as a new one is, under its old id."""
    _note(db, number, _as_shown(db, number, "reopened", now), acknowledgement=None, ended_at=None)
    publish(db, number, "alert.raised", now, reopened=True)


def restore(db: Connection, row: AnyRow, now: float) -> None:
    """Have a reopened alert's last acknowledgement stand again."""
    *_, seen = (one.acknowledged for one in history_of(row) if one.acknowledged)
    restored = _StoredChange(what="restored", time=utc(now))
    _note(db, row.number, restored, acknowledgement=as_text(seen))
    publish(db, row.number, "alert.acknowledged", now)


def withdraw(db: Connection, row: AnyRow, why: str, now: float) -> None:
    """End an alert that nothing bears out. Only its history keeps what it said."""
    old = finding_of(row)
    about = Evidence(foot=old.evidence.foot, metric=old.evidence.metric, region=old.evidence.region)
    finding = structs.replace(old, reason=why, evidence=about)
    _note(
        db,
        row.number,
        _StoredChange(what="withdrawn", time=utc(now), finding=finding),
        finding=as_text(finding),
        key=row.key if row.key.startswith(_WITHDRAWN) else as_text(["withdrawn", row.key]),
        first_at=row.created_at,
        last_at=row.created_at,
        ended_at=now if row.ended_at is None else row.ended_at,
    )
    if row.ended_at is None:
        publish(db, row.number, "alert.ended", now)
    else:
        feed.append(db, "alert", now, patient=row.patient, item=row.number)


def end(db: Connection, number: int, now: float) -> None:
    _note(db, number, _StoredChange(what="ended", time=utc(now)), ended_at=now)
    publish(db, number, "alert.ended", now)


def give_sources(db: Connection, row: AnyRow, sources: tuple[str, ...] | None) -> None:
    """Complete an alert that was stored without sources. None means that they are erased."""
    raised, *later = history_of(row)
    if sources is not None:
        raised = structs.replace(raised, finding=finding_of(row), sources=sources)
    # It may have been acknowledged since the upgrade, with figures of unknown origin.
    later = [
        structs.replace(one, finding=one.finding if sources else None, sources=sources or ())
        for one in later
    ]
    values = {"sources": as_text(sources or ()), "history": as_text([raised, *later])}
    db.execute(update(_alerts).filter_by(number=row.number).values(values))


def drop_figures(db: Connection, number: int, kept: Collection[str], now: float) -> None:
    """Take out of an alert's history and deliveries what came from other devices than `kept`."""
    row = row_of(db, number)
    history = [
        one
        if all(device in kept for device in one.sources)
        else structs.replace(one, finding=None, sources=())
        for one in history_of(row)
    ]
    sources = [device for device in sources_of(row) if device in kept]
    values = {"history": as_text(history), "sources": as_text(sources)}
    db.execute(update(_alerts).filter_by(number=number).values(values))
    feed.append(db, "alert", now, patient=row.patient, item=number)
    data = _for_delivery(get(db, number))
    to_webhooks = select(_deliveries).filter_by(alert=number, kind="webhook")
    for delivery in db.execute(to_webhooks).all():
        body = as_text(msgspec.json.decode(delivery.body) | {"data": data})
        db.execute(update(_deliveries).filter_by(number=delivery.number).values(body=body))


def publish(db: Connection, number: int, what: str, now: float, *, reopened: bool = False) -> None:
    """Tell the feed, and queue the deliveries."""
    alert = get(db, number)
    feed.append(db, "alert", now, patient=alert.patient, device=alert.device, item=number)
    message = {"type": what, "timestamp": utc(now), "data": _for_delivery(alert)}
    webhooks.queue(db, number, as_text(message), now)
    if what == "alert.raised":
        queued = subscriptions.QueuedNotification(number, reopened)
        subscriptions.queue(db, queued, alert.patient, alert.kind, now)


def _for_delivery(alert: Alert) -> Alert:
    """A note may name someone, so it stays in the gateway, as does the history."""
    acknowledged = alert.acknowledged and structs.replace(alert.acknowledged, note="")
    return structs.replace(alert, acknowledged=acknowledged, history=())


def _as_shown(db: Connection, number: int, what: AlertStep, now: float) -> _StoredChange:
    row = row_of(db, number)
    shown = select(_occurrences.c.sources).filter_by(alert=number, finding=row.finding)
    sources = sources_of(db.execute(shown.limit(1)).first() or row)
    return _StoredChange(what=what, time=utc(now), finding=finding_of(row), sources=sources)


def _note(db: Connection, number: int, change: _StoredChange, **values: Any) -> None:
    """Add a line to an alert's history, and set the columns that change with it."""
    history = as_text([*history_of(row_of(db, number)), change])
    db.execute(update(_alerts).filter_by(number=number).values(history=history, **values))


ALL = of(None)
