"""Dropping old samples, frames and strides, and keeping PostgreSQL's partitions in step."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from functools import partial

from sqlalchemy import Connection, select

from gateway.clinic import expired_walks
from gateway.cluster.membership import Membership
from gateway.ingest.database import Database
from gateway.store import partitions, retention, schema
from gateway.system_clock import ClockMonitor

log = logging.getLogger(__name__)

MAX_AGEING_RATE = 10.0
"""Data ages by at most this many seconds for each second that the gateway runs."""

_AGED_TO = select(schema.settings.c.value).filter_by(name="aged_to")


class Retention:
    """Ages cannot leap, so a clock that is set ahead drops nothing young."""

    def __init__(
        self,
        database: Database,
        clock: ClockMonitor,
        membership: Membership,
        days: float | None,
        stride_days: float | None = None,
    ) -> None:
        self._database = database
        self._clock = clock
        self._membership = membership
        self._days = days
        self._stride_days = stride_days
        self._last_run_s = clock.running_s

    async def apply(self) -> None:
        """Drop what has expired, in transactions so short that ingest is not held up."""
        if self._clock.problem() or not self._membership.leading:
            return
        now = await self._trusted_time()
        await self._drop_frames(now - min(self._days or math.inf, retention.FRAME_DAYS) * 86400)
        if self._stride_days:
            await self._drop_strides(now - self._stride_days * 86400)
        if self._days:
            await self._drop_samples(now - self._days * 86400)

    async def _drop_frames(self, before: float) -> None:
        for device in await self._database.read(partial(retention.with_frames, before=before)):
            drop = partial(retention.drop_frames, device=device, before=before)
            while await self._database.write(drop):
                pass

    async def _drop_samples(self, before: float) -> None:
        if dropped := await self._drop_of_devices(
            retention.expired, retention.drop_samples, before
        ):
            log.info("Dropped raw samples of %d messages over %g days old.", dropped, self._days)

    async def _drop_strides(self, before: float) -> None:
        database, drop = self._database, retention.drop_unneeded_strides
        dropped = await self._drop_of_devices(retention.unassigned, drop, before)
        for patient in await database.read(
            lambda db: db.scalars(select(schema.patients.c.id)).all()
        ):
            due = partial(expired_walks.due, patient=patient, before=before)
            for walks in await database.read(due):
                expire = partial(
                    expired_walks.expire, patient=patient, numbers=walks, before=before
                )
                dropped += await database.write(partial(expire, now=database.now()))
        await asyncio.to_thread(partitions.drop_before, database.engine, before)
        if dropped:
            log.info("Dropped %d strides over %g days old.", dropped, self._stride_days)

    async def _drop_of_devices(
        self, find: Callable[..., Sequence[int]], drop: Callable[..., int], before: float
    ) -> int:
        database, dropped = self._database, 0
        for device in await database.read(_devices):
            after = 0
            while numbers := await database.read(
                partial(find, device=device, before=before, after=after)
            ):
                dropped += await database.write(partial(drop, device=device, numbers=numbers))
                after = numbers[-1]
        return dropped

    async def _trusted_time(self) -> float:
        last = await self._database.read(lambda db: db.scalar(_AGED_TO))
        now, passed_s = self._database.now(), self._clock.running_s - self._last_run_s
        self._last_run_s += passed_s
        trusted = now if last is None else min(now, float(last) + MAX_AGEING_RATE * passed_s)
        await self._database.transact(lambda tx: tx.writer.set_setting("aged_to", trusted))
        return trusted


def _devices(db: Connection) -> Sequence[str]:
    return db.scalars(select(schema.devices.c.id)).all()
