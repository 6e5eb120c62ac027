"""Writing the audit log: a change before it is made, and a read before it is answered."""

import asyncio
import time
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, suppress

from sqlalchemy import Connection

from gateway.errors import UnavailableError
from gateway.services.wiring import Services
from gateway.store import audit
from gateway.store.audit import Act
from gateway.tasks import Notifier, running

SAME_READ_S = 60.0
MOST_WAITING = 10_000
PATIENCE_S = 1.0
"""A clinician can still read when the disk is full. The entries then wait in memory."""


class AuditLog:
    """Make one inside the event loop, and use it inside `running`."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._reads: list[tuple[float, Act]] = []
        self._endings: list[tuple[int, Act]] = []
        self._seen: dict[Hashable, float] = {}
        self._wanted, self._written = asyncio.Event(), Notifier()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Write entries while the block runs, and the last ones at its end."""
        async with running(self._keep_writing()):
            yield
            await self.flush()

    async def begin(self, change: Act) -> int:
        """Record a change that is about to be tried, or raise UnavailableError."""
        now = self._services.database.now()
        return await self._services.database.write(lambda db: audit.add(db, [(now, change)]))

    def conclude(self, number: int, change: Act) -> None:
        """Add how a change went."""
        self._endings.append((number, change))
        self._wanted.set()

    def check_room(self) -> None:
        """Raise UnavailableError if one more read could not be recorded."""
        if len(self._reads) >= MOST_WAITING:
            raise UnavailableError("The audit log cannot be written, so nothing is shown.")

    async def note(self, read: Act, route: str) -> None:
        """Record a read, unless the same holder has just read the same of the same patient."""
        now, same = time.monotonic(), (read.by, route, read.patient, read.device, read.status)
        while self._seen and now - self._seen[oldest := next(iter(self._seen))] > SAME_READ_S:
            del self._seen[oldest]
        if same not in self._seen:
            self._seen[same] = now
            self._reads.append((self._services.database.now(), read))
            await self.flush()

    async def flush(self) -> None:
        """Wait briefly for all entries so far to be on disk."""
        self._wanted.set()
        if (self._reads or self._endings) and self._services.store_problem is None:
            with suppress(TimeoutError):
                async with asyncio.timeout(PATIENCE_S):
                    for _ in range(2):  # The write under way may have begun without the latest.
                        if self._reads or self._endings:
                            await self._written.wait(self._written.version, PATIENCE_S)

    async def _keep_writing(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            while self._reads or self._endings:
                try:
                    await self._write(list(self._reads), list(self._endings))
                except UnavailableError:
                    await asyncio.sleep(PATIENCE_S)

    async def _write(self, reads: list[tuple[float, Act]], endings: list[tuple[int, Act]]) -> None:
        def write(db: Connection) -> None:
            audit.add(db, reads)
            for number, change in endings:
                audit.conclude(db, number, change)

        await self._services.database.write(write)
        del self._reads[: len(reads)], self._endings[: len(endings)]
        self._written.notify()
