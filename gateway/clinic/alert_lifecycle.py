"""When a finding raises an alert, when it only adds to one, and when an alert ends.

An alert about a patient stands until someone has acknowledged it and it has not been borne out for
two days, or until its strides are amended and no longer bear it out. One about a device ends
by itself when the trouble does.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection, func, select

from gateway.clinic import patient_rules
from gateway.clinic.device_rules import of_device
from gateway.clinic.swaps import SwapFinder
from gateway.store import lists, schema
from gateway.store.clinic import alerts, assignments, patients, stale
from gateway.store.clinic.alerts import AlertOccurrence, Finding
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Span
from gateway.store.devices import DeviceView
from pipelines.gait.layout import FEET

QUIET_S = 2 * 86400.0
TOO_OLD_S = 14 * 86400.0
"""What happened longer ago than this is history, and raises no alert."""
RECONNECTING_S = 600.0
"""After the gateway was off, a shoe gets this long before it counts as silent."""

_NAMED_AT_MOST = 1000
"""A statement takes only so many values. Beyond this, all are read."""

_alerts = schema.alerts.c


def report(db: Connection, sighting: AlertOccurrence, now: float) -> None:
    """Take in a finding about a patient. Reporting it again changes nothing."""
    if sighting.last_at < now - TOO_OLD_S:
        return
    same = select(schema.alerts).filter_by(patient=sighting.patient, key=sighting.key)
    near = (_alerts.last_at >= sighting.first_at - QUIET_S) & (
        _alerts.first_at <= sighting.last_at + QUIET_S
    )
    known = near & (alerts.STANDING | (_alerts.last_at >= sighting.last_at))
    query = same.where(known | alerts.IN_STATE["open"]).order_by(_alerts.number.desc())
    if row := db.execute(query.limit(1)).first():
        alerts.extend(db, row, sighting, now)
    else:
        alerts.raise_new(db, sighting, now)


def reconsider(
    db: Connection,
    patient: Patient,
    walk: int,
    span: Span,
    found: Sequence[AlertOccurrence],
    now: float,
) -> None:
    """Take from the standing limit alerts what a walk that was made again no longer bears out.

    An alert that rested on that walk falls back on the one before, which is looked at in turn.
    """
    keys = [
        patient_rules.limit_key(limit, foot)
        for limit in patient.limits
        for foot in FEET
        if limit.foot in (None, foot)
    ]
    last_seen, walks = {one.key: one.last_at for one in found}, schema.walks.c
    earlier = select(func.max(walks.last_at)).filter_by(patient=patient.id)
    earlier = earlier.where(walks.last_at < span.since)
    standing = select(schema.alerts).filter_by(patient=patient.id).where(alerts.STANDING)
    for row in db.execute(standing.where(_alerts.key.in_(keys))).all() if keys else ():
        during = span.since <= row.last_at <= span.last_at
        # Its times may be from before the shoe's clock was dated anew.
        named = alerts.finding_of(row).evidence.walk == walk and row.last_at > span.last_at
        if not (during or named):
            continue
        if row.key in last_seen:
            if row.first_at <= last_seen[row.key] < row.last_at:
                alerts.shorten(db, row, last_seen[row.key], now)
        elif before := db.scalar(earlier.where(walks.last_at >= row.first_at)):
            alerts.shorten(db, row, before, now)
            stale.mark(db, [stale.at(patient.id, before)], now)
        else:
            alerts.withdraw(db, row, "Its strides were amended, and no longer bear this out.", now)


@dataclass
class AlertEvaluation:
    """The alerts to raise, to end, and to bring up to date."""

    raised: list[AlertOccurrence] = field(default_factory=list)
    ended: list[int] = field(default_factory=list)
    updated: list[AlertOccurrence] = field(default_factory=list)

    @classmethod
    def take(
        cls,
        db: Connection,
        devices: Collection[str] | None,
        with_radio: Callable[[DeviceView], DeviceView],
        swaps: SwapFinder,
        now: float,
        listening_s: float,
    ) -> "AlertEvaluation":
        """Hold some devices, or all, against their standing alerts."""
        in_use = lists.DEVICES.where(schema.devices.c.retired_at.is_(None))
        standing = select(schema.alerts).where(alerts.STANDING, _alerts.device.is_not(None))
        if devices is not None:
            in_use = in_use.where(schema.devices.c.id.in_(devices))
            standing = standing.where(_alerts.device.in_(devices))
        rows = {(row.patient, row.key): row for row in db.execute(standing)}
        low = {row.device for row in rows.values() if row.kind == "battery_low"}
        views = [with_radio(view) for view in in_use.all(db)]
        told = {row.device for row in rows.values() if row.kind == "silent"}
        silent = _silences(db, views, now, listening_s, told)
        swapped = swaps.find(db, devices)
        seen = {
            (sighting.patient, sighting.key): sighting
            for view in views
            for sighting in of_device(
                view, silent.get(view.id), view.id in low, swapped.get(view.id), now
            )
        }
        over = alerts.IN_STATE["acknowledged"], _alerts.last_at < now - QUIET_S
        passed = db.scalars(select(_alerts.number).where(*over, _alerts.device.is_(None)))
        return cls(
            [sighting for key, sighting in seen.items() if key not in rows],
            [*passed, *(row.number for key, row in rows.items() if key not in seen)],
            [
                seen[key]
                for key, row in rows.items()
                if key in seen and _differs(alerts.finding_of(row), seen[key].finding)
            ],
        )

    def store(self, db: Connection, now: float) -> None:
        """Raise and end them, unless the patient was erased meanwhile, or another was quicker."""
        standing = select(_alerts.number).where(alerts.STANDING)
        for number in db.scalars(standing.where(_alerts.number.in_(self.ended))).all():
            alerts.end(db, number, now)
        for sighting in self.updated:
            its = select(schema.alerts).filter_by(patient=sighting.patient, key=sighting.key)
            if row := db.execute(its.where(alerts.STANDING)).first():
                alerts.extend(db, row, sighting, now)
        for sighting in self.raised:
            there = sighting.patient is None or patients.find(db, sighting.patient)
            same = standing.filter_by(patient=sighting.patient, key=sighting.key)
            if there and not db.scalar(same):
                alerts.raise_new(db, sighting, now)


def _differs(old: Finding, new: Finding) -> bool:
    """A reason alone may differ: that of a low battery gives the charge when it was raised."""
    return (old.title, old.evidence) != (new.title, new.evidence)


def silent_devices(db: Connection) -> set[str]:
    """Return the devices whose next message ends an alert."""
    return set(db.scalars(select(_alerts.device).where(alerts.STANDING, _alerts.kind == "silent")))


def _silences(
    db: Connection, views: list[DeviceView], now: float, listening_s: float, told: set[str]
) -> dict[str, float]:
    """Return since when each has been silent for too long. A shoe on a shelf is not."""
    worn = {view.id: view for view in views if view.patient}
    few = len(worn) <= _NAMED_AT_MOST
    present = assignments.PRESENT.where(*([schema.assignments.c.device.in_(worn)] if few else []))
    held = [one for one in present.all(db) if one.device in worn]
    named = patients.listing([one.patient for one in held] if few else None)
    people = {one.id: one for one in named.all(db)}
    silences = {}
    for one in held:
        since = max(one.since, worn[one.device].last_seen or one.since).timestamp()
        limit_s = 3600 * (people[one.patient].silent_hours or math.inf)
        had_its_chance = one.device in told or listening_s > min(limit_s, RECONNECTING_S)
        if now - since > limit_s and had_its_chance:
            silences[one.device] = since
    return silences
