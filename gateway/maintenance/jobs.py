"""Which chores there are, and how often each is done."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from gateway.config import Config
from gateway.errors import UnavailableError
from gateway.maintenance import heap, mosquitto, systemd
from gateway.maintenance.retention import Retention
from gateway.services.wiring import Services
from gateway.tasks import Work
from gateway.transports.address import BrokerAddress
from gateway.transports.tls import Certificate
from pipelines.errors import InputError

log = logging.getLogger(__name__)

RETENTION_S = 6 * 3600.0
PATROL_S = 86400.0
CERTIFICATE_S = 5.0
RETRY_S = 60.0
TRIM_S = 30.0

_SETTLED_S = 600.0
_Chore = Callable[[], Awaitable[None]]


def periodic_jobs(
    services: Services, config: Config, certificate: Certificate | None
) -> Iterator[Work]:
    """Yield the work that this gateway's settings call for."""
    yield _every(PATROL_S, services.database.integrity.scan, first_s=_SETTLED_S)
    yield _every(TRIM_S, _plainly(heap.trim))
    if config.raw_days is not None:
        yield _every(RETENTION_S, Retention(services, config.raw_days).apply)
    if certificate:
        yield _every(CERTIFICATE_S, _plainly(certificate.renew))
    if (broker := config.broker) and broker.user and broker.password:
        yield _every(1.0, _broker_files(services, broker, config.data_dir / "mosquitto"))
    if patience_s := systemd.watchdog_s():
        yield _every(patience_s / 4, _plainly(partial(_show_life, services)))


async def _every(period_s: float, chore: _Chore, first_s: float = 0.0) -> None:
    pause_s = first_s
    while True:
        await asyncio.sleep(pause_s)
        pause_s = RETRY_S
        try:
            await chore()
            pause_s = period_s
        except (InputError, UnavailableError, DBAPIError) as error:
            log.warning("%s That is tried again.", getattr(error, "orig", error))
        except Exception:
            log.exception("A chore failed, and is tried again.")


def _show_life(services: Services) -> None:
    if not services.database.stuck:
        systemd.notify("WATCHDOG=1")


def _plainly(chore: Callable[[], object]) -> _Chore:
    async def do() -> None:
        chore()

    return do


def _broker_files(services: Services, broker: BrokerAddress, folder: Path) -> _Chore:
    written, told = -1, set[str]()

    async def write() -> None:
        nonlocal written
        if (changes := services.keyring.changes) == written:
            return
        rows = await services.database.read(lambda db: db.execute(text(mosquitto.VERIFIERS)).all())
        verifiers = {row.device: row.verifier for row in rows}
        left_out = await asyncio.to_thread(mosquitto.write_files, folder, broker, verifiers)
        for line in set(left_out) - told:
            log.warning("%s", line)
        told.update(left_out)
        written = changes

    return write
