"""Sharing the radio link: ask each controller for its demand, and give it its allocation."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from sqlalchemy.exc import OperationalError

from gateway.cluster.leases import UNUSED_S
from gateway.cluster.membership import Membership
from gateway.control.bandwidth import Allocation, BandwidthAllocator, Demand
from gateway.control.bandwidth_report import LinkReport, WorkerShare, report
from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.ingest.service import IngestService
from gateway.ingest.transaction import Replies, Transaction, UnitOfWork
from gateway.views.queries import BUDGET, budget_of

log = logging.getLogger(__name__)

PERIOD_S = 1.0
ALL_IDLE_S = 120.0
"""This long after the last packet every device counts as idle, and there is nothing to share."""


class BandwidthScheduler:
    """The allocator is used only on the writer thread, and shares the link between transactions."""

    def __init__(
        self,
        database: Database,
        link: BandwidthAllocator,
        membership: Membership,
        ingest: IngestService,
    ) -> None:
        self._database = database
        self._link = link
        self._membership = membership
        self._ingest = ingest

    async def run(self) -> None:
        """Share the link once a second, and at once under a new budget, until cancelled.

        While all is idle it is shared only now and then, which lets unused controllers go.
        """
        budget_changed, shared_at = self._membership.budget_changed, time.monotonic()
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(PERIOD_S):
                    await budget_changed.wait()
            changed = budget_changed.is_set()
            budget_changed.clear()
            now = time.monotonic()
            active = now - self._ingest.last_batch_at < ALL_IDLE_S
            try:
                if changed or active or now - shared_at > UNUSED_S:
                    shared_at = now
                    await self._share(budget_changed=changed)
            except (UnavailableError, OperationalError):
                continue  # The database reports its own problem.
            except Exception:
                log.exception("The link could not be shared.")

    async def set_budget(
        self, samples_per_s: float | None, check: Callable[[float | None], None] = lambda _: None
    ) -> None:
        """Set or lift the link's budget, and send the plans that follow from it.

        `check` is given the stored budget in the same transaction, and raises to keep it.
        """

        def store(tx: Transaction) -> None:
            check(budget_of(tx.db.scalar(BUDGET)))
            tx.writer.set_setting("link_budget", samples_per_s)

        await self._database.transact(store)
        await self._share(budget_changed=True)

    async def report(self) -> LinkReport:
        """Describe how the link is shared."""
        database = self._database

        def own_share() -> WorkerShare:
            now = database.now()
            return WorkerShare.of(self._link, demands_of(database.unit, now), now)

        shares = await self._membership.link_shares(await database.on_writer(own_share))
        return await database.on_writer(lambda: report(self._link, shares))

    async def _share(self, *, budget_changed: bool) -> None:
        database, link = self._database, self._link

        def share() -> Replies:
            now = database.now()
            if budget_changed and (stored := database.queries.budget()) != link.whole_budget:
                link.set_budget(stored, now)
            demands = demands_of(database.unit, now)
            self._membership.divide_budget(demands, now)
            return allocate(database.unit, link.share(demands, now), now)

        if replies := await database.on_writer(share):
            database.committed(replies)


def demands_of(unit: UnitOfWork, now: float) -> dict[str, Demand]:
    """Return what each device asks of the link."""
    return unit.commit(lambda tx: tx.controllers.demands(now), now, only=())[0]


def allocate(unit: UnitOfWork, allocations: Mapping[str, Allocation], now: float) -> Replies:
    """Commit new allocations, but not those of devices that another worker has changed."""

    def work(tx: Transaction) -> None:
        for device, allocation in allocations.items():
            if device in tx.controllers:  # Taking its lock has dropped it, if it was stale.
                tx.reply_to(device)
                tx.record(device, tx.controllers[device].allocate(allocation, now), now)

    return unit.commit(work, now, only=allocations)[1] if allocations else {}
