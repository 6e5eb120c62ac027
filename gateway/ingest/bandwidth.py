"""Having the link shared: under the budget that is stored, and with any other workers."""

import asyncio
from functools import partial

from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.bandwidth_report import LinkReport, WorkerShare
from gateway.ingest.company import Company
from gateway.ingest.unit_of_work import Replies, UnitOfWork
from gateway.ingest.writer import Writer
from gateway.store import workers
from gateway.store.queries import Queries
from gateway.system_clock import TimeSource


class BandwidthScheduler:
    """Make one inside the event loop. The link itself is touched only on the writer's thread."""

    def __init__(
        self,
        link: BandwidthAllocator,
        desk: UnitOfWork,
        writer: Writer,
        queries: Queries,
        now: TimeSource,
    ) -> None:
        self.portion = WorkerShare()
        """This worker's devices on the link, as of the latest sharing."""
        self.budget_changed = asyncio.Event()
        self._link, self._desk, self._writer, self._queries, self._now = (
            link,
            desk,
            writer,
            queries,
            now,
        )

    @property
    def wants(self) -> tuple[float, ...]:
        """What this worker's devices want of a budget that workers share."""
        return self._link.wants

    def note_budget(self, stored: float | None) -> None:
        """Take note of the budget that the database was seen to hold."""
        if stored != self._link.whole_budget:
            self.budget_changed.set()

    async def share(self, company: Company) -> Replies:
        """Give each device its share, and return what to tell those whose share has changed."""
        changed = self.budget_changed.is_set()
        self.budget_changed.clear()

        def share() -> tuple[WorkerShare, Replies]:
            if changed:  # Read here, it cannot cross a change of our own.
                self._desk.follow_budget(self._queries.budget(), self._now())
            return self._desk.share_link(self._now(), company.wants)

        self.portion, replies = await self._writer.run(share)
        return replies

    async def report(self, company: Company | None) -> LinkReport:
        """Describe how the link is shared, by this gateway alone or with a company of workers."""
        others = []
        if company:
            told = partial(workers.link_portions, workers=company.ids)
            others = await asyncio.to_thread(self._queries.read, told)
        return await self._writer.run(lambda: self._desk.link_report(self._now(), others))
