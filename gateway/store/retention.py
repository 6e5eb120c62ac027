"""Dropping old raw samples, and whole strides.

A packet that loses only its samples keeps its identity, so that a resend is still known as one.
"""

from collections.abc import Iterator, Sequence

from sqlalchemy import Connection, delete, exists, func, insert, select, update

from gateway.control.insole.profiles import ActivityProfile
from gateway.control.insole.state import InsoleState
from gateway.control.kinds import KINDS
from gateway.store import schema
from gateway.store.rows import unpack_model
from gateway.store.selects import same
from gateway.store.upstream import outbox
from pipelines.faults.detector import LONGEST_AMENDMENT

ROWS_AT_ONCE = 500
FRAME_DAYS = 90.0
"""Frames of standing and sitting are kept no longer than this. Their episodes stay."""

_packets = schema.packets


def expired(db: Connection, device: str, before: float, after: int) -> Sequence[int]:
    """Return the next packets that are old enough. Finding them needs no writer."""
    old = _packets.c.received_at < before, func.length(_packets.c.payload) > 0
    query = select(_packets.c.number).filter_by(device=device).where(*old)
    query = query.where(_packets.c.number > after).order_by(_packets.c.number)
    return db.scalars(query.limit(ROWS_AT_ONCE)).all()


def drop_samples(db: Connection, device: str, numbers: Sequence[int]) -> int:
    """Empty those of the packets that nothing needs, and return how many.

    The rows are deleted and added again, because SQLite frees no page for rows that only shrink.
    """
    chosen = delete(_packets).filter_by(device=device)
    chosen = chosen.where(_packets.c.number.in_(_unneeded(db, device, numbers)))
    kept = [column for column in _packets.c if column.name != "payload"]
    rows = [row._asdict() | {"payload": b""} for row in db.execute(chosen.returning(*kept))]
    if rows:
        db.execute(insert(_packets), rows)
    return len(rows)


def may_expire(db: Connection, device: str, numbers: Sequence[int], before: float) -> bool:
    """Return whether all of some strides arrived before a time, and nothing needs their packets."""
    for some in _batches(numbers):
        young = (
            select(_packets.c.number).filter_by(device=device).where(_packets.c.number.in_(some))
        )
        if db.scalar(young.where(_packets.c.received_at >= before).limit(1)) is not None:
            return False
        if len(_unneeded(db, device, some)) < len(some):
            return False
    return True


def drop_strides(db: Connection, device: str, numbers: Sequence[int]) -> None:
    """Delete strides with their packets. Each boot keeps how far its packets are gone."""
    for some in _batches(numbers):
        latest = select(_packets.c.boot, func.max(_packets.c.seq)).filter_by(device=device)
        latest = latest.where(_packets.c.number.in_(some)).group_by(_packets.c.boot)
        for boot, seq in db.execute(latest).all():
            this = update(schema.boots).filter_by(device=device, boot=boot)
            lower = func.coalesce(schema.boots.c.expired_to, 0) < seq
            db.execute(this.where(lower).values(expired_to=seq))
        for table in (schema.strides, _packets):
            db.execute(delete(table).filter_by(device=device).where(table.c.number.in_(some)))


def unassigned(db: Connection, device: str, before: float, after: int) -> Sequence[int]:
    """Return the next old strides that are no patient's, and that nobody is being asked about."""
    strides, asked = schema.strides.c, schema.unconfirmed.c
    assigned = exists().where(same(schema.assignments, schema.strides, "device", "wearing"))
    doubted = exists().where(
        asked.device == strides.device, strides.wearing.in_([asked.wearing, asked.earlier])
    )
    query = select(strides.number).filter_by(device=device)
    query = query.join(_packets, same(_packets, schema.strides, "device", "number"))
    query = query.where(
        strides.number > after, _packets.c.received_at < before, ~assigned, ~doubted
    )
    return db.scalars(query.order_by(strides.number).limit(ROWS_AT_ONCE)).all()


def drop_unneeded_strides(db: Connection, device: str, numbers: Sequence[int]) -> int:
    """Delete those of some strides that nothing needs, and return how many."""
    drop_strides(db, device, unneeded := _unneeded(db, device, numbers))
    return len(unneeded)


def _batches(numbers: Sequence[int]) -> Iterator[Sequence[int]]:
    return (numbers[at : at + 4 * ROWS_AT_ONCE] for at in range(0, len(numbers), 4 * ROWS_AT_ONCE))


def drop_frames(db: Connection, device: str, before: float) -> int:
    """Delete some of the frames that are old enough and not waiting to be forwarded."""
    frames, waiting = schema.frames.c, schema.outbox.c
    unsent = select(waiting.item).filter_by(kind="frame", device=device)
    old = select(frames.number).filter_by(device=device).where(frames.created_at < before)
    numbers = db.scalars(old.where(frames.number.not_in(unsent)).limit(ROWS_AT_ONCE)).all()
    db.execute(delete(schema.frames).where(frames.number.in_(numbers)))
    return len(numbers)


def with_frames(db: Connection, before: float) -> Sequence[str]:
    """Return the devices that have a frame from before a time."""
    old = exists().where(
        schema.frames.c.device == schema.devices.c.id, schema.frames.c.created_at < before
    )
    return db.scalars(select(schema.devices.c.id).where(old)).all()


def _unneeded(db: Connection, device: str, numbers: Sequence[int]) -> list[int]:
    """A device in use may plan again from its calibration, or amend its latest strides."""
    numbers = sorted(set(numbers) - outbox.unsent(db, device, numbers))
    in_use = select(schema.states.c.state, schema.devices.c.kind).join(schema.devices)
    if (row := db.execute(in_use.filter_by(id=device, retired_at=None)).first()) is None:
        return list(numbers)
    state = KINDS[row.kind].decode_state(row.state)
    if not isinstance(state, InsoleState):  # Every other kind has the sensors' common state.
        return [number for number in numbers if number not in state.calibration]
    current = ActivityProfile(state.model_version, 0, state.calibration)
    profiles = [current, *state.profiles.inactive.values()]
    needed = {packet for profile in profiles for packet in profile.calibration.packets}
    in_force = schema.knowledge.c.number.in_([profile.model_version for profile in profiles])
    for row in db.execute(select(schema.knowledge).filter_by(device=device).where(in_force)):
        needed.update(unpack_model(row).packets)
    return [n for n in numbers if n not in needed and n <= state.packets - LONGEST_AMENDMENT]
