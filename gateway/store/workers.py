"""The workers of a cluster, which exchange heartbeats through PostgreSQL, on its clock."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, delete, func, select, text, update

from gateway.control.bandwidth import Demand
from gateway.control.bandwidth_report import WorkerShare, share_of
from gateway.store import schema
from gateway.store.postgres import LEADER_LOCK
from gateway.store.rows import as_text
from gateway.transports.ble_status import RadioState

Published = TypeVar("Published")

LAPSE_S = 3.5
"""A worker that is silent for this long is cut off, so that a shoe's first resend finds another."""
WATCHED_S = 3600.0
"""For this long it is cut off again, should it wake only to take a lock and stall once more."""

_workers = schema.workers
_NOW = "extract(epoch FROM clock_timestamp())::float8"
_CONNECTED = """EXISTS (
    SELECT FROM pg_stat_get_activity(workers.pid) WHERE application_name = workers.id)"""
_BEAT = text(f"""
    WITH report AS (
        INSERT INTO workers (id, pid, seen_at, word) VALUES (:id, pg_backend_pid(), {_NOW}, :word)
        ON CONFLICT (id) DO UPDATE
        SET pid = excluded.pid, seen_at = excluded.seen_at, word = excluded.word)
    SELECT id, word, {_NOW} - seen_at AS silent_s, {_CONNECTED} AS connected FROM workers""")
"""Stores a heartbeat, and gives every worker as it was before that."""
WORKERS_RUNNING = text(f"SELECT count(*) FROM workers WHERE {_CONNECTED}")
_CUT_OFF = text("""
    SELECT pg_terminate_backend(its.pid)
    FROM workers JOIN pg_stat_get_activity(NULL) AS its ON application_name = id
    WHERE id = ANY(:ids) AND (its.pid = workers.pid OR state != 'idle')""")


class Heartbeat(Struct, frozen=True):
    """What a worker says of itself at every beat."""

    listening: bool = False
    """Whether it is connected to the broker that all share."""
    wants: tuple[float, ...] = ()
    """The samples a second that its devices would take at each price, if there is a budget."""


class _Settings(Struct):
    priority: float = 1.0


class _Registered(Struct):
    settings: _Settings


_REGISTERED = msgspec.json.Decoder(_Registered)


class Peer(NamedTuple):
    """Another worker that is alive."""

    id: str
    heartbeat: Heartbeat


def beat(db: Connection, worker: str, heartbeat: Heartbeat) -> list[Peer]:
    """Store a heartbeat, and return the other workers that are alive.

    One that has lapsed loses its connections, and so its locks and what it had not committed. It
    thus cannot write stale state when it wakes. A worker that was silent itself cuts off nobody
    yet, since it may be the database that stalled.
    """
    found = {row.id: row for row in db.execute(_BEAT, {"id": worker, "word": as_text(heartbeat)})}
    own = found.pop(worker, None)
    lapsed = [name for name, row in found.items() if row.silent_s > LAPSE_S]
    if own and own.silent_s > LAPSE_S:
        lapsed = []
    if lapsed:
        db.execute(_CUT_OFF, {"ids": lapsed})
    if forgotten := [name for name in lapsed if found[name].silent_s > WATCHED_S]:
        db.execute(delete(_workers).where(_workers.c.id.in_(forgotten)))
    alive = (row for name, row in found.items() if row.connected and name not in lapsed)
    return [Peer(row.id, msgspec.json.decode(row.word, type=Heartbeat)) for row in alive]


def try_to_lead(db: Connection) -> bool:
    """Become the leader if there is none. That lasts as long as this connection."""
    return bool(db.scalar(select(func.pg_try_advisory_lock(LEADER_LOCK))))


def publish(db: Connection, worker: str, radios: dict[str, RadioState], share: WorkerShare) -> None:
    """Store the status that the other workers need less often than a heartbeat."""
    news = {"radios": as_text(radios), "shares": as_text(share)}
    db.execute(update(_workers).filter_by(id=worker).values(news))


def radios(db: Connection, workers: Sequence[str]) -> dict[str, RadioState]:
    """Return what some workers know of Bluetooth links. A live link counts over a lost one."""
    published = _published(db, "radios", workers, dict[str, RadioState])
    states = [pair for radios in published for pair in radios.items()]
    return dict(sorted(states, key=lambda pair: pair[1].connected))


def link_shares(db: Connection, workers: Sequence[str]) -> list[WorkerShare]:
    """Return every device as if it were idle, and then what some workers say of theirs."""
    in_use = select(schema.devices.c.id, schema.devices.c.registration).filter_by(
        retired_at=None, gateway=None
    )
    priorities = {row.id: _REGISTERED.decode(row.registration) for row in db.execute(in_use)}
    idle = [
        share_of(name, Demand("idle", one.settings.priority)) for name, one in priorities.items()
    ]
    return [WorkerShare(idle), *_published(db, "shares", workers, WorkerShare)]


def _published(
    db: Connection, column: str, workers: Sequence[str], kind: type[Published]
) -> Iterator[Published]:
    texts = db.scalars(select(_workers.c[column]).where(_workers.c.id.in_(workers))).all()
    return (msgspec.json.decode(one, type=kind) for one in texts if one)
