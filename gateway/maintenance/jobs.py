"""The periodic maintenance jobs, and how often each runs."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from gateway.config import Config
from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.maintenance import mosquitto, process
from gateway.maintenance.retention import Retention
from gateway.services.wiring import Services
from gateway.store import partitions
from gateway.tasks import Work
from gateway.transports.address import BrokerAddress
from gateway.transports.tls import Certificate
from pipelines.errors import InputError

log = logging.getLogger(__name__)

RETENTION_S = 6 * 3600.0
INTEGRITY_CHECK_S = 86400.0
CERTIFICATE_S = 5.0
RETRY_S = 60.0
TRIM_S = 30.0
PARTITIONS_S = 60.0

_FIRST_CHECK_S = 600.0
_Job = Callable[[], Awaitable[None]]


def periodic_jobs(
    services: Services, config: Config, certificate: Certificate | None
) -> Iterator[Work]:
    database = services.database
    yield _every(INTEGRITY_CHECK_S, database.integrity.scan, first_s=_FIRST_CHECK_S)
    yield _every(TRIM_S, _as_async(process.trim_heap))
    days = config.raw_days, config.stride_days
    old_data = Retention(database, services.clock, services.membership, *days)
    yield _every(RETENTION_S, old_data.apply, first_s=0 if any(days) else _FIRST_CHECK_S)
    if config.postgres:
        yield _every(PARTITIONS_S, partial(_add_partitions, services))
    if certificate:
        yield _every(CERTIFICATE_S, _as_async(certificate.renew))
    if (broker := config.broker) and broker.user and broker.password:
        yield _every(1.0, _mosquitto_job(services, broker, config.data_dir / "mosquitto"))
    if watchdog_s := process.watchdog_s():
        yield _every(watchdog_s / 4, _as_async(partial(_feed_watchdog, database)))


async def _every(period_s: float, job: _Job, first_s: float = 0.0) -> None:
    pause_s = first_s
    while True:
        await asyncio.sleep(pause_s)
        pause_s = RETRY_S
        try:
            await job()
            pause_s = period_s
        except (InputError, UnavailableError, DBAPIError) as error:
            log.warning("%s That is tried again.", getattr(error, "orig", error))
        except Exception:
            log.exception("A maintenance job failed, and is tried again.")


async def _add_partitions(services: Services) -> None:
    if services.membership.leading and not services.clock.problem():
        await asyncio.to_thread(
            partitions.add_due, services.database.engine, services.database.now()
        )


def _feed_watchdog(database: Database) -> None:
    if not database.stuck:
        process.notify_systemd("WATCHDOG=1")


def _as_async(job: Callable[[], object]) -> _Job:
    async def do() -> None:
        job()

    return do


def _mosquitto_job(services: Services, broker: BrokerAddress, folder: Path) -> _Job:
    """Return a job that rewrites the files whenever a token has changed."""
    written, warned = -1, set[str]()

    async def write() -> None:
        nonlocal written
        if (changes := services.keyring.changes) == written:
            return
        rows = await services.database.read(lambda db: db.execute(text(mosquitto.VERIFIERS)).all())
        verifiers = {row.device: row.verifier for row in rows}
        left_out = await asyncio.to_thread(mosquitto.write_files, folder, broker, verifiers)
        for line in set(left_out) - warned:
            log.warning("%s", line)
        warned.update(left_out)
        written = changes

    return write
