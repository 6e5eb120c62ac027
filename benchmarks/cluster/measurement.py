"""What a cluster uses while the shoes walk: processor time, bytes, and the sequence lock."""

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

from benchmarks import processes
from gateway.store.postgres import SEQUENCE_LOCK
from rigs.cluster import Service
from rigs.open_loop import OpenLoopLoad

HELD_S = 2.0
"""A cluster keeps up if 99 in 100 stances have their `ack` within this time."""

_PATIENCE_S = 20.0
_SAMPLES_PER_S = 50
_TOTALS = """
    SELECT (pg_current_wal_lsn() - '0/0')::float8,
        pg_snapshot_xmax(pg_current_snapshot())::text::int8"""
_LOCKS = f"""
    SELECT count(*) FILTER (WHERE locktype = 'advisory' AND objid = {SEQUENCE_LOCK & 0xFFFFFFFF}),
        count(DISTINCT pid) FILTER (
            WHERE locktype = 'transactionid' OR objid = {SEQUENCE_LOCK & 0xFFFFFFFF})
    FROM pg_locks WHERE granted"""


class Usage(NamedTuple):
    """Processor seconds by who used them, bytes of write-ahead log, and writing transactions."""

    workers_s: float
    postgres_s: float
    broker_s: float
    shoes_s: float
    machine_s: float
    log_bytes: float
    commits: float


@dataclass(frozen=True)
class Measurement:
    """One span of steady walking."""

    seconds: float
    delays_s: list[float]
    complete: bool
    """Whether every stance of the span was acknowledged in the end."""
    usage: Usage
    lock_of_time: float
    lock_of_commits: float
    """The share of all time, and of the writing transactions' time, for which the lock was held."""
    resident_mb: float

    @property
    def keeps_up(self) -> bool:
        """Whether the stances were acknowledged in time."""
        return self.complete and self.delay_s(99) <= HELD_S

    @property
    def cpu_ms(self) -> list[float]:
        """The processor time for each stride: of the workers, PostgreSQL and the broker."""
        seconds = self.usage.workers_s, self.usage.postgres_s, self.usage.broker_s
        return [1000 * self.per_stride(one) for one in seconds]

    def delay_s(self, percentile: float) -> float:
        """Return a percentile of the delay to `ack`."""
        return float(np.percentile(self.delays_s or [np.inf], percentile))

    def per_stride(self, amount: float) -> float:
        """Return an amount for each stride."""
        return amount / max(1, len(self.delays_s))


async def measure(service: Service, load: OpenLoopLoad, seconds: float) -> Measurement:
    """Measure for some time. Sampling the locks is not counted as PostgreSQL's work."""
    with psycopg.connect(service.url, autocommit=True) as db:
        since, before = time.monotonic(), _usage(service, db)
        samples = await asyncio.to_thread(_sample_locks, db, seconds)
        until, after = time.monotonic(), _usage(service, db)
    complete = await load.caught_up(until, _PATIENCE_S)
    locked, writing = np.sum(samples, axis=0)
    return Measurement(
        until - since,
        load.delays_s(since, until),
        complete,
        Usage(*np.subtract(after, before)),
        locked / len(samples),
        locked / max(1, writing),
        sum(processes.resident_mb(one.process.pid) for one in service.names),
    )


def _sample_locks(db: psycopg.Connection[Any], seconds: float) -> list[Any]:
    samples, until = [], time.monotonic() + seconds
    while time.monotonic() < until:
        time.sleep(random.expovariate(_SAMPLES_PER_S))
        samples += db.execute(_LOCKS).fetchall()
    return samples


def _usage(service: Service, db: psycopg.Connection[Any]) -> Usage:
    server = psutil.Process(service.postgres.pid)
    backends = [one.pid for one in server.children() if one.pid != db.info.backend_pid]
    machine = psutil.cpu_times()
    return Usage(
        sum(_busy_s(worker.process.pid) for worker in service.names),
        sum(map(_busy_s, backends)) + sum(server.cpu_times()[:4]),  # With children that ended.
        _busy_s(service.broker.pid),
        _busy_s(os.getpid()),
        machine.user + machine.nice + machine.system,
        *db.execute(_TOTALS).fetchall()[0],
    )


def _busy_s(pid: int) -> float:
    with suppress(psutil.NoSuchProcess):
        return processes.busy_s(pid)
    return 0.0
