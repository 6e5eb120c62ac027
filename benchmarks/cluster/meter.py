"""What a service spends while the shoes walk: processor time, bytes, and time in the turn."""

import asyncio
import os
import random
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import psutil
import psycopg

from gateway.store.postgres import TURN
from rigs.cluster import Service
from rigs.open_loop import OpenLoopLoad

HELD_S = 2.0
"""A service holds its shoes if 99 in 100 stances have their `ack` within this time."""

_PATIENCE_S = 20.0
_LOOKS_PER_S = 50
_TOTALS = """
    SELECT (pg_current_wal_lsn() - '0/0')::float8,
        pg_snapshot_xmax(pg_current_snapshot())::text::int8"""
_LOCKS = f"""
    SELECT count(*) FILTER (WHERE locktype = 'advisory' AND objid = {TURN & 0xFFFFFFFF}),
        count(DISTINCT pid) FILTER (WHERE locktype = 'transactionid' OR objid = {TURN & 0xFFFFFFFF})
    FROM pg_locks WHERE granted"""


class Spent(NamedTuple):
    """Processor seconds by who spent them, bytes of write-ahead log, and writing transactions."""

    workers_s: float
    postgres_s: float
    broker_s: float
    shoes_s: float
    machine_s: float
    log_bytes: float
    commits: float


@dataclass(frozen=True)
class Reading:
    """One span of steady walking."""

    seconds: float
    delays_s: list[float]
    complete: bool
    """Whether every stance of the span was acknowledged in the end."""
    spent: Spent
    turn_of_time: float
    turn_of_commits: float
    """The share of all time, and of the writing transactions' time, for which the turn was held."""
    resident_mb: float

    @property
    def held(self) -> bool:
        """Whether the service kept up."""
        return self.complete and self.delay_s(99) <= HELD_S

    def delay_s(self, percentile: float) -> float:
        """Return a percentile of the delay to `ack`."""
        return float(np.percentile(self.delays_s or [np.inf], percentile))

    def each(self, amount: float) -> float:
        """Return an amount for each stride."""
        return amount / max(1, len(self.delays_s))


async def measure(service: Service, street: OpenLoopLoad, seconds: float) -> Reading:
    """Watch for some time. The looks at the locks are not counted as PostgreSQL's work."""
    with psycopg.connect(service.url, autocommit=True) as db:
        since, before = time.monotonic(), _spent(service, db)
        looks = await asyncio.to_thread(_look_at_locks, db, seconds)
        until, after = time.monotonic(), _spent(service, db)
    complete = await street.caught_up(until, _PATIENCE_S)
    in_turn, writing = np.sum(looks, axis=0)
    return Reading(
        until - since,
        street.delays_s(since, until),
        complete,
        Spent(*np.subtract(after, before)),
        in_turn / len(looks),
        in_turn / max(1, writing),
        sum(psutil.Process(one.process.pid).memory_info().rss for one in service.names) / 1e6,
    )


def _look_at_locks(db: psycopg.Connection[Any], seconds: float) -> list[Any]:
    looks, until = [], time.monotonic() + seconds
    while time.monotonic() < until:
        time.sleep(random.expovariate(_LOOKS_PER_S))
        looks += db.execute(_LOCKS).fetchall()
    return looks


def _spent(service: Service, db: psycopg.Connection[Any]) -> Spent:
    server = psutil.Process(service.postgres.pid)
    backends = [one.pid for one in server.children() if one.pid != db.info.backend_pid]
    machine = psutil.cpu_times()
    return Spent(
        sum(_busy_s(worker.process.pid) for worker in service.names),
        sum(map(_busy_s, backends)) + sum(server.cpu_times()[:4]),  # With children that ended.
        _busy_s(service.broker.pid),
        _busy_s(os.getpid()),
        machine.user + machine.nice + machine.system,
        *db.execute(_TOTALS).fetchall()[0],
    )


def _busy_s(pid: int) -> float:
    with suppress(psutil.NoSuchProcess):
        return float(sum(psutil.Process(pid).cpu_times()[:2]))
    return 0.0
