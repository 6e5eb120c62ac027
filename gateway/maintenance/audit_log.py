"""Writing the audit log: a change before it is made, and a read before it is answered."""

import asyncio
import math
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, suppress

from cachetools import TTLCache
from sqlalchemy import Connection

from gateway.errors import UnavailableError
from gateway.services.wiring import Services
from gateway.store import audit
from gateway.store.audit import Act
from gateway.tasks import Notifier, running

SAME_READ_S = 60.0
MOST_WAITING = 10_000
MAX_WAIT_S = 1.0
"""A read waits no longer for its entry, so it works on a full disk. The entry stays in memory."""


class AuditLog:
    """Make one inside the event loop, and use it inside `running`."""

    def __init__(self, services: Services) -> None:
        self._database = services.database
        self._services = services
        self._reads: list[tuple[float, Act]] = []
        self._outcomes: list[tuple[int, Act]] = []
        self._recent: TTLCache[Hashable, bool] = TTLCache(math.inf, SAME_READ_S)
        self._pending = asyncio.Event()
        self._written = Notifier()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Write entries while the block runs, and the last ones at its end."""
        async with running(self._keep_writing()):
            yield
            await self.flush()

    async def begin(self, change: Act) -> int:
        """Record a change that is about to be tried, or raise UnavailableError."""
        now = self._database.now()
        return await self._database.write(lambda db: audit.add(db, [(now, change)]))

    def conclude(self, number: int, change: Act) -> None:
        """Add its HTTP status to the entry that `begin` made."""
        self._outcomes.append((number, change))
        self._pending.set()

    def check_room(self) -> None:
        """Raise UnavailableError if one more read could not be recorded."""
        if len(self._reads) >= MOST_WAITING:
            raise UnavailableError("The audit log cannot be written, so nothing is shown.")

    async def note(self, read: Act, route: str) -> None:
        """Record a read, unless the same token has just read this route for this patient."""
        same = read.by, route, read.patient, read.device, read.status
        if same not in self._recent:
            self._recent[same] = True
            self._reads.append((self._database.now(), read))
            await self.flush()

    async def flush(self) -> None:
        """Wait briefly for all entries so far to be on disk."""
        self._pending.set()
        if (self._reads or self._outcomes) and self._services.store_problem is None:
            with suppress(TimeoutError):
                async with asyncio.timeout(MAX_WAIT_S):
                    for _ in range(2):  # The write under way may have begun without the latest.
                        if self._reads or self._outcomes:
                            await self._written.wait(self._written.version, MAX_WAIT_S)

    async def _keep_writing(self) -> None:
        while True:
            await self._pending.wait()
            self._pending.clear()
            while self._reads or self._outcomes:
                try:
                    await self._write(list(self._reads), list(self._outcomes))
                except UnavailableError:
                    await asyncio.sleep(MAX_WAIT_S)

    async def _write(self, reads: list[tuple[float, Act]], outcomes: list[tuple[int, Act]]) -> None:
        def write(db: Connection) -> None:
            audit.add(db, reads)
            for number, change in outcomes:
                audit.conclude(db, number, change)

        await self._database.write(write)
        del self._reads[: len(reads)], self._outcomes[: len(outcomes)]
        self._written.notify()
