"""Building the gateway's services on an open database, and running them."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError

from gateway.cluster.key_sync import KeySync
from gateway.cluster.leases import Leases, NoLocks
from gateway.cluster.membership import Membership, Standalone
from gateway.cluster.worker import Worker
from gateway.control.bandwidth import BandwidthAllocator
from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.ingest.service import IngestService
from gateway.ingest.transaction import Transaction, UnitOfWork
from gateway.metrics import Metrics
from gateway.services import webhooks
from gateway.services.amendments import AmendmentWorker
from gateway.services.bandwidth import BandwidthScheduler
from gateway.services.deliveries import DeliveryDispatcher, Sender
from gateway.services.devices import DeviceService
from gateway.services.ledger import LedgerKeeper
from gateway.services.redating import Redater
from gateway.services.tokens import TokenService
from gateway.services.training import TrainingWorker
from gateway.store import feed, postgres
from gateway.store.integrity import LOW_DISK_BYTES, IntegrityMonitor, ServerIntegrity
from gateway.store.writer import StoreWriter
from gateway.system_clock import ClockMonitor, TimeSource, steady_s
from gateway.tasks import running
from gateway.tokens import Keyring
from gateway.transports.ble_status import RadioState
from gateway.views.queries import Queries

log = logging.getLogger(__name__)

CHECK_S = 1.0


class Services:
    """Make it inside the event loop, and use it inside `running`."""

    def __init__(
        self,
        engine: Engine,
        now: TimeSource = time.time,
        steady: TimeSource = steady_s,
        *,
        ledger_folder: Path | None = None,
    ) -> None:
        queries, writer, radios = Queries(engine), StoreWriter(engine), dict[str, RadioState]()
        writer.recover_journal()
        self.keyring = keyring = Keyring()
        self.membership: Membership
        if postgres.is_shared(engine):
            link = BandwidthAllocator(queries.budget(), one_radio=False)
            leases = Leases(writer, postgres.worker_of(engine))
            database = Database(engine, UnitOfWork(writer, link, leases), ServerIntegrity(), now)
            self.membership = Worker(engine, database, leases, link, keyring, radios)
            database.on_ledger.append(self.membership.refresh_keyring)
        else:
            link = BandwidthAllocator(queries.budget())
            unit = UnitOfWork(writer, link, NoLocks())
            database = Database(engine, unit, monitor := IntegrityMonitor(engine), now)
            self.membership = Standalone(queries)
            ledger_folder = ledger_folder or monitor.path.parent
            # An erasure takes its patient from the tokens that name them.
            database.on_ledger.append(partial(KeySync(queries, keyring).refresh, keep_admin=True))
        keyring.load(queries.credentials())
        self.database = database
        self.ledger = LedgerKeeper(engine, database, ledger_folder)
        self.clock = ClockMonitor(now, queries.read(feed.latest_time), steady)
        self.redater = Redater(database, self.clock)
        self.metrics = Metrics()
        self.ingest = IngestService(database, keyring, self.membership, self.metrics)
        self.tokens = TokenService(database, keyring, self.membership)
        self.devices = DeviceService(database, keyring, self.membership, radios)
        self.link = BandwidthScheduler(database, link, self.membership, self.ingest)
        self.training = TrainingWorker(database, self.devices)
        self.deliveries = DeliveryDispatcher(database, self.membership)
        self.deliveries.senders["webhook"] = Sender(partial(webhooks.send, database))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Take in packets and do the background work, first what a restart cut short."""
        amendments = AmendmentWorker(self.database)
        loops = self.ingest, self.link, self.training, amendments, self.deliveries, self.ledger
        try:
            await self.ledger.begin()
            async with (
                self.membership.running(),
                running(
                    *(one.run() for one in loops), self.devices.resume(), self._keep_checking()
                ),
            ):
                yield
        finally:
            self.database.close()

    @property
    def store_problem(self) -> str | None:
        """Why nothing can be stored, if it cannot."""
        return self.membership.problem or self.database.problem

    def problems(self) -> dict[str, str]:
        """Return what is wrong, by part."""
        low = self.database.integrity.free_bytes() < LOW_DISK_BYTES
        found = {
            "store": self.store_problem,
            "disk": f"Under {LOW_DISK_BYTES / 1e6:g} MB are free." if low else None,
            "clock": self.clock.problem(),
            "planner": self.training.problem,
            **self.ledger.problems(),
        }
        return {part: problem for part, problem in found.items() if problem}

    async def _keep_checking(self) -> None:
        """End expired tokens, watch the clock, and see whether a failed store works again."""
        while True:
            await asyncio.sleep(CHECK_S)
            self.keyring.expire(self.database.now())
            self.clock.problem()
            try:
                if self.store_problem is not None:
                    await self.database.transact(_probe)
                await self.redater.catch_up()
            except (UnavailableError, OperationalError):
                continue
            except Exception:
                log.exception("The database could not be probed.")


def _probe(tx: Transaction) -> None:
    tx.writer.set_setting("probed_at", tx.now)
