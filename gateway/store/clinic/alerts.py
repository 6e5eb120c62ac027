"""Alerts. One stands for a whole episode, however many strides or days bear it out."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal

import msgspec
from msgspec import Struct, structs
from sqlalchemy import ColumnElement, Connection, insert, select, update

from gateway.errors import NotFoundError
from gateway.store import feed, schema
from gateway.store.clinic import webhooks
from gateway.store.paging import Listing
from gateway.store.rows import AnyRow, as_text
from gateway.store.views import utc, utc_or_none
from pipelines.gait.layout import Foot

AlertKind = Literal[
    "limit",
    "load_changed",
    "change",
    "shoes_swapped",
    "too_few_sensors",
    "calibration_refused",
    "sensor_fault",
    "sensors_clipped",
    "silent",
    "battery_low",
]
AlertState = Literal["open", "acknowledged", "ended"]

_alerts = schema.alerts


class Evidence(Struct, frozen=True, kw_only=True):
    """What an alert last rested on. `reference` is the limit, or the baseline's mean."""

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


class Finding(Struct, frozen=True, kw_only=True):
    """Something worth a look, in plain words that name no person."""

    kind: AlertKind
    title: str
    reason: str
    evidence: Evidence


class Acknowledgement(Struct, frozen=True):
    """Who saw an alert, by the name of their token."""

    by: str
    time: datetime
    note: str


class Alert(Finding, frozen=True, kw_only=True):
    """An alert, raised at `time`. What it is about happened from `first` to `last`.

    `sensor`, `sensors`, `region` and `factor` repeat the evidence's, where an event has them.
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


class AlertOccurrence(Struct, frozen=True, kw_only=True):
    """A finding, and when it held. Sightings with one `key` and one patient are the same matter."""

    key: str
    patient: str | None
    device: str | None
    first_at: float
    last_at: float
    finding: Finding


def finding_of(row: AnyRow) -> Finding:
    """Return what a row of `alerts` says."""
    return msgspec.json.decode(row.finding, type=Finding)


def _alert(row: AnyRow) -> Alert:
    seen = msgspec.json.decode(row.acknowledgement or "null", type=Acknowledgement | None)
    finding = finding_of(row)
    return Alert(
        **structs.asdict(finding),
        sensor=finding.evidence.sensor,
        sensors=finding.evidence.sensors,
        region=finding.evidence.region,
        factor=finding.evidence.factor,
        id=row.number,
        patient=row.patient,
        device=row.device,
        state="ended" if row.ended_at is not None else "acknowledged" if seen else "open",
        time=utc(row.created_at),
        first=utc(row.first_at),
        last=utc(row.last_at),
        acknowledged=seen,
        ended=utc_or_none(row.ended_at),
    )


ALL = Listing(select(_alerts), _alerts.c.number, _alerts.c.created_at, _alert)

STANDING = _alerts.c.ended_at.is_(None)
IN_STATE: dict[AlertState, ColumnElement[bool]] = {
    "open": STANDING & _alerts.c.acknowledgement.is_(None),
    "acknowledged": STANDING & _alerts.c.acknowledgement.is_not(None),
    "ended": ~STANDING,
}


def of(patients: Sequence[str] | None) -> Listing[Alert]:
    """Return these patients' alerts, or all."""
    return ALL if patients is None else ALL.where(_alerts.c.patient.in_(patients))


def get(db: Connection, number: int, patients: Sequence[str] | None = None) -> Alert:
    """Return an alert, if it is one of these patients'."""
    if alert := of(patients).find(db, number):
        return alert
    raise NotFoundError(f"There is no alert {number}.")


def raise_new(db: Connection, sighting: AlertOccurrence, now: float) -> None:
    """Raise an alert, and queue it for every webhook in the same commit."""
    found = {"kind": sighting.finding.kind, "finding": as_text(sighting.finding)}
    row = structs.asdict(sighting) | found | {"created_at": now}
    number = db.execute(insert(_alerts).values(row).returning(_alerts.c.number)).scalar_one()
    _tell(db, number, "alert.raised", now)


def extend(db: Connection, row: AnyRow, sighting: AlertOccurrence, now: float) -> None:
    """Add a sighting to an alert, which goes out to nobody again."""
    walk = sighting.finding.evidence.walk
    # A walk that grows can end earlier than it did, if its shoe's clock was dated anew.
    same_walk = walk is not None and walk == finding_of(row).evidence.walk
    latest = same_walk or sighting.last_at >= row.last_at
    values = {
        "first_at": min(row.first_at, sighting.first_at),
        "last_at": max(row.last_at, sighting.last_at),
        "finding": as_text(sighting.finding) if latest else row.finding,
    }
    if any(getattr(row, name) != value for name, value in values.items()):
        db.execute(update(_alerts).filter_by(number=row.number).values(values))
        feed.announce(db, "alert", now, patient=row.patient, device=row.device, item=row.number)


def shorten(db: Connection, row: AnyRow, last_at: float, now: float) -> None:
    """Note that nothing after a time bears an alert out any more."""
    db.execute(update(_alerts).filter_by(number=row.number).values(last_at=last_at))
    feed.announce(db, "alert", now, patient=row.patient, device=row.device, item=row.number)


def withdraw(db: Connection, row: AnyRow, why: str, now: float) -> None:
    """End an alert whose evidence is gone. Should that come back, it raises a new one."""
    finding = finding_of(row)
    said = as_text(structs.replace(finding, reason=f"{why} Before that: {finding.reason}"))
    key = as_text(["withdrawn", row.key])
    db.execute(update(_alerts).filter_by(number=row.number).values(finding=said, key=key))
    end(db, row.number, now)


def acknowledge(db: Connection, alert: Alert, by: str, note: str, now: float) -> None:
    """Note who saw an alert. The first acknowledgement stands."""
    if alert.acknowledged is None:
        seen = as_text(Acknowledgement(by, utc(now), note))
        db.execute(update(_alerts).filter_by(number=alert.id).values(acknowledgement=seen))
        _tell(db, alert.id, "alert.acknowledged", now)


def end(db: Connection, number: int, now: float) -> None:
    """End an alert."""
    db.execute(update(_alerts).filter_by(number=number).values(ended_at=now))
    _tell(db, number, "alert.ended", now)


def _tell(db: Connection, number: int, what: str, now: float) -> None:
    """A note is free text that may name someone, so it stays in the gateway."""
    alert = get(db, number)
    feed.announce(db, "alert", now, patient=alert.patient, device=alert.device, item=number)
    seen = alert.acknowledged and structs.replace(alert.acknowledged, note="")
    data = structs.replace(alert, acknowledged=seen)
    webhooks.queue(db, number, as_text({"type": what, "timestamp": utc(now), "data": data}), now)
