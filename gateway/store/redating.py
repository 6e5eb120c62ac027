"""Moving what was dated by the gateway's own clock while that was wrong."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import msgspec
from sqlalchemy import Connection, func, select, update

from gateway.control.outcome import Boot
from gateway.store import schema
from gateway.store.clinic import patients, stale
from gateway.store.postgres import is_shared
from gateway.store.selects import same
from gateway.store.workers import WORKERS_RUNNING
from gateway.system_clock import ClockCorrection

_devices, _clocks, _wear = schema.devices.c, schema.clocks.c, schema.wear.c
_LOCAL = select(_devices.id).where(_devices.gateway.is_(None), _devices.kind != "recording")
"""A home gateway dates its own devices, and a person dates a recording."""


class StoredBefore(NamedTuple):
    """The last numbers that were given before the clock was wrong.

    Times cannot tell: a clock that goes on from a stale time repeats some.
    """

    packets: Mapping[str, int]
    wear: int

    @classmethod
    def read(cls, db: Connection) -> Self:
        packets = schema.packets.c
        last = select(func.max(packets.number)).where(packets.device == _devices.id)
        rows = db.execute(_LOCAL.add_columns(last.scalar_subquery()))
        wear = db.scalar(select(func.max(_wear.number))) or 0
        return cls({device: number or 0 for device, number in rows}, wear)


def has_other_workers(db: Connection) -> bool:
    """Their clocks have dated strides too, and nothing tells which."""
    return is_shared(db) and (db.scalar(WORKERS_RUNNING) or 0) > 1


def move_boots(
    db: Connection, wrong: ClockCorrection, before: StoredBefore
) -> Iterator[tuple[str, Boot]]:
    """Move the rows of the clock segments, and yield each device's boots to store with them."""
    for row in db.execute(select(schema.boots).where(schema.boots.c.device.in_(_LOCAL))).all():
        boot = msgspec.json.decode(row.record, type=Boot)
        if not wrong.since <= boot.clock.moved_at <= wrong.until:
            continue
        this = {"device": row.device, "boot": row.boot}
        right = [p.segment for p in boot.clock.past if not wrong.since <= p.moved_at <= wrong.until]
        for table in (schema.strides, schema.windows):
            earlier = table.c.number <= before.packets.get(row.device, 0)
            query = select(table.c.stretch).filter_by(**this).where(earlier)
            right += db.scalars(query.order_by(table.c.stretch.desc()).limit(1))
        if (last_right := max(right, default=-1)) < boot.clock.segment:
            later = update(schema.clocks).filter_by(**this).where(_clocks.stretch > last_right)
            db.execute(later.values(origin=_clocks.origin + wrong.by_s))
            boot.clock.move(last_right, wrong.by_s)
            yield row.device, boot


def move_wear(db: Connection, wrong: ClockCorrection, before: StoredBefore, now: float) -> None:
    """Move the reports of time worn, and mark the days that they leave and join."""
    reported = _wear.created_at.between(wrong.since, wrong.until)
    these = reported, _wear.number > before.wear, _wear.device.in_(_LOCAL)
    whose = schema.assignments.c.patient
    query = select(whose, func.min(_wear.since), func.max(_wear.until)).group_by(whose)
    query = query.where(same(schema.assignments, schema.wear, "device", "wearing"), *these)
    for name, since, until in db.execute(query).all():
        if patient := patients.find(db, name):
            left = stale.days(patient, since, until)
            stale.mark(db, left | stale.days(patient, since + wrong.by_s, until + wrong.by_s), now)
    times = {name: _wear[name] + wrong.by_s for name in ("since", "until", "created_at")}
    db.execute(update(schema.wear).where(*these).values(times))
