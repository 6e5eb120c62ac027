"""When an alert about a device is raised, reopened and ended, and when a patient's alert ends.

A device's alert ends by itself when its cause does. A patient's alert ends once it is acknowledged
and has not recurred for two days. `patient_alerts` has the rest of its life.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from msgspec import structs
from sqlalchemy import Connection, select

from gateway.clinic.device_rules import SwapFinder, of_device
from gateway.store import schema
from gateway.store.clinic import alerts, assignments, patients
from gateway.store.clinic.alerts import AlertOccurrence, Evidence, Finding
from gateway.store.clinic.occurrences import WORSE_LEVEL
from gateway.store.rows import AnyRow
from gateway.views.devices import DEVICES, DeviceView

QUIET_S = 2 * 86400.0
RECONNECTING_S = 600.0
"""After the gateway was off, a shoe gets this long before it counts as silent."""

_MAX_IN_LIST = 1000
"""A statement takes only so many parameters. With more devices, all rows are read."""

_alerts = schema.alerts.c


@dataclass
class AlertEvaluation:
    raised: list[AlertOccurrence] = field(default_factory=list)
    ended: list[int] = field(default_factory=list)
    updated: list[AlertOccurrence] = field(default_factory=list)

    @classmethod
    def evaluate(
        cls,
        db: Connection,
        devices: Collection[str] | None,
        with_radio: Callable[[DeviceView], DeviceView],
        swaps: SwapFinder,
        now: float,
        uptime_s: float,
    ) -> "AlertEvaluation":
        """Compare the state of some devices, or of all, with their standing alerts."""
        in_use = DEVICES.where(schema.devices.c.retired_at.is_(None))
        standing = select(schema.alerts).where(alerts.STANDING, _alerts.device.is_not(None))
        if devices is not None:
            in_use = in_use.where(schema.devices.c.id.in_(devices))
            standing = standing.where(_alerts.device.in_(devices))
        rows = {(row.patient, row.key): row for row in db.execute(standing)}
        low = {row.device for row in rows.values() if row.kind == "battery_low"}
        views = [with_radio(view) for view in in_use.all(db)]
        alerted = {row.device for row in rows.values() if row.kind == "silent"}
        silent = _silences(db, views, now, uptime_s, alerted)
        swapped = swaps.find(db, devices)
        seen = {
            (occurrence.patient, occurrence.key): occurrence
            for view in views
            for occurrence in of_device(
                view, silent.get(view.id), view.id in low, swapped.get(view.id), now
            )
        }
        quiet = alerts.IN_STATE["acknowledged"], _alerts.last_at < now - QUIET_S
        expired = db.scalars(select(_alerts.number).where(*quiet, _alerts.device.is_(None)))
        return cls(
            [occurrence for key, occurrence in seen.items() if key not in rows],
            [*expired, *(row.number for key, row in rows.items() if key not in seen)],
            [
                seen[key]
                for key, row in rows.items()
                if key in seen and _differs(alerts.finding_of(row), seen[key].finding)
            ],
        )

    def store(self, db: Connection, now: float) -> None:
        """Store them, unless the patient was erased or another worker has stored them since."""
        standing = select(_alerts.number).where(alerts.STANDING)
        not_reopened = _alerts.device.is_not(None) | _alerts.acknowledgement.is_not(None)
        for number in db.scalars(
            standing.where(_alerts.number.in_(self.ended), not_reopened)
        ).all():
            alerts.end(db, number, now)
        for occurrence in self.updated:
            its = select(schema.alerts).filter_by(patient=occurrence.patient, key=occurrence.key)
            if row := db.execute(its.where(alerts.STANDING)).first():
                alerts.restate(db, row, structs.replace(occurrence, first_at=row.first_at), now)
                if row.acknowledgement and _is_worse(occurrence.finding.evidence, row):
                    alerts.reopen(db, row.number, now)
        for occurrence in self.raised:
            exists = occurrence.patient is None or patients.find(db, occurrence.patient)
            same = standing.filter_by(patient=occurrence.patient, key=occurrence.key)
            if exists and not db.scalar(same):
                alerts.raise_new(db, occurrence, now)


def _differs(old: Finding, new: Finding) -> bool:
    """The reason is not compared: a low battery's keeps the charge at which it was raised."""
    return (old.title, old.evidence) != (new.title, new.evidence)


def _is_worse(new: Evidence, row: AnyRow) -> bool:
    """Return whether a change of load has grown, or more sensors are hit, than was acknowledged."""
    seen = [one.finding for one in alerts.history_of(row) if one.acknowledged][-1]
    old = (seen or alerts.finding_of(row)).evidence
    if new.factor is not None and old.factor is not None:
        if old.factor > 1:
            return new.factor > (1 + WORSE_LEVEL) * old.factor
        return new.factor < (1 - WORSE_LEVEL) * old.factor
    return old.sensors is not None and len(new.sensors or ()) > len(old.sensors)


def silent_devices(db: Connection) -> set[str]:
    """Return the devices whose next message ends an alert."""
    return set(db.scalars(select(_alerts.device).where(alerts.STANDING, _alerts.kind == "silent")))


def _silences(
    db: Connection, views: list[DeviceView], now: float, uptime_s: float, alerted: set[str]
) -> dict[str, float]:
    """Return when each assigned device fell silent, if its patient's `silent_hours` are over."""
    worn = {view.id: view for view in views if view.patient}
    few = len(worn) <= _MAX_IN_LIST
    present = assignments.PRESENT.where(*([schema.assignments.c.device.in_(worn)] if few else []))
    assigned = [one for one in present.all(db) if one.device in worn]
    listing = patients.listing([one.patient for one in assigned] if few else None)
    people = {one.id: one for one in listing.all(db)}
    silences = {}
    for one in assigned:
        since = max(one.since, worn[one.device].last_seen or one.since).timestamp()
        limit_s = 3600 * (people[one.patient].silent_hours or math.inf)
        could_reconnect = one.device in alerted or uptime_s > min(limit_s, RECONNECTING_S)
        if now - since > limit_s and could_reconnect:
            silences[one.device] = since
    return silences
