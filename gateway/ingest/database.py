"""The database as the event loop uses it: any thread reads, and one thread writes."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Awaitable, Callable, Collection
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection, Engine

from gateway.errors import UnavailableError
from gateway.ingest.follow_up import FollowUp
from gateway.ingest.transaction import (
    ControllerCall,
    Replies,
    Reply,
    Transaction,
    TransactionFn,
    UnitOfWork,
)
from gateway.store.database import empty_log
from gateway.store.integrity import IntegrityMonitor, ServerIntegrity
from gateway.system_clock import TimeSource
from gateway.tasks import Notifier
from gateway.views.queries import Queries

log = logging.getLogger(__name__)

Result = TypeVar("Result")

STUCK_S = 60.0

_IDLE_S = 3600.0
_RETRY_S = 1.0
_READER_WAITS_S = 10.0


class Database:
    """Writes run in the order given, and raise UnavailableError if nothing can be stored."""

    def __init__(
        self,
        engine: Engine,
        unit: UnitOfWork,
        integrity: IntegrityMonitor | ServerIntegrity,
        now: TimeSource,
    ) -> None:
        self.now = now
        self.unit = unit
        """To be used only by work that is given to `on_writer`."""
        self.queries = Queries(engine, before_reading=self._apply_for_reader)
        self.tables = Queries(engine)
        """For work that runs again and again, and can do without what waits in the journal."""
        self.integrity = integrity
        self.follow_up = FollowUp()
        self.commits = Notifier()
        self.table_changes = Notifier()
        """Those of the commits that show in `tables`."""
        self.on_ledger: list[Callable[[], Awaitable[object]]] = []
        """Awaited after a commit that added to the ledger, before `transact` returns."""
        self.engine = engine
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="writer")
        self._loop = asyncio.get_running_loop()
        self._writer_id: int | None = None
        self._failure: str | None = None
        self._began_at: float | None = None

    @property
    def stuck(self) -> bool:
        """Whether one write has taken so long that only a restart can help."""
        began_at = self._began_at
        return began_at is not None and time.monotonic() - began_at > STUCK_S

    @property
    def problem(self) -> str | None:
        """Why nothing can be stored, if it cannot."""
        if self.stuck:
            return f"A commit has taken over {STUCK_S:g} s. Is the disk failing?"
        try:
            self.integrity.check()
        except UnavailableError as error:
            self._fail(error)
        return self._failure

    async def read(self, query: Callable[[Connection], Result]) -> Result:
        """Return what a query finds in one state of the database."""
        return await asyncio.to_thread(self.queries.read, query)

    async def poll(self, query: Callable[[Connection], Result]) -> Result:
        """Return what a query finds in `tables`, which may be a minute behind."""
        return await asyncio.to_thread(self.tables.read, query)

    async def apply_journal(self) -> None:
        """Have `tables` show all that has been committed."""
        if self.unit.journal.waiting:
            await self.on_writer(partial(self.unit.apply_journal, self.now()))
            self.committed({})

    async def keep_applying(self) -> None:
        """Apply the journal whenever it is due, until cancelled."""
        while True:
            seen, due_in_s = self.commits.version, self.unit.journal.due_in_s
            if due_in_s == math.inf:
                await self.commits.wait(seen, _IDLE_S)
            elif due_in_s > 0:
                await asyncio.sleep(due_in_s)
            else:
                try:
                    await self.apply_journal()
                except UnavailableError:
                    await asyncio.sleep(_RETRY_S)

    async def write(self, change: Callable[[Connection], Result]) -> Result:
        """Commit a change that concerns no controller."""
        return await self.transact(lambda tx: change(tx.db))

    async def write_derived(self, change: Callable[[Connection], Result]) -> Result:
        """Commit what was worked out from `tables`, and leave the journal as it is."""
        result, _ = await self.on_writer(
            lambda: self.unit.commit(lambda tx: change(tx.writer.beside_journal), self.now())
        )
        self.committed({})
        self.table_changes.notify()
        return result

    async def transact(
        self, work: TransactionFn[Result], only: Collection[str] | None = None
    ) -> Result:
        """Commit work between two batches of packets. They wait for it, so keep it short."""

        def commit() -> tuple[Result, Replies, bool]:
            self.unit.apply_journal(self.now())  # By itself, so that no reader waits for the work.
            return *self.unit.commit(work, self.now(), only), self.unit.wrote_ledger

        result, replies, wrote_ledger = await self.on_writer(commit)
        self.committed(replies)
        for listener in self.on_ledger if wrote_ledger else ():
            await listener()
        return result

    async def decide(self, device: str, call: ControllerCall) -> Reply:
        """Call one device's controller, and commit the outcome."""

        def work(tx: Transaction) -> Reply:
            tx.decide(device, call)
            return tx.reply_to(device)

        return await self.transact(work, only=[device])

    async def empty_log(self) -> bool:
        """Leave no copy of deleted rows in the write-ahead log. False means try again."""
        return await self.on_writer(lambda: empty_log(self.engine))

    async def on_writer(self, work: Callable[[], Result]) -> Result:
        """Run work on the writer thread. If it commits anything, call `committed` afterwards."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._run, work)
        except UnavailableError as error:
            self._fail(error)
            raise

    def committed(self, replies: Replies) -> None:
        """Answer the devices, and wake all who wait for a change."""
        if self._failure is not None:
            log.warning("The database can be written again.")
            self._failure = None
        self.follow_up.after_commit(replies)
        self.commits.notify()
        if not self.unit.journal.waiting:
            self.table_changes.notify()

    def close(self) -> None:
        """Finish the write under way, and drop the rest."""
        self._thread.shutdown(cancel_futures=True)
        with suppress(UnavailableError):  # The next start applies it.
            self._run(partial(self.unit.apply_journal, self.now()))

    def _apply_for_reader(self) -> None:
        """If that fails, the reader gets what the tables have, and the store's problem is shown."""

        def apply() -> None:
            self.unit.journal.note_read()
            if self._run(partial(self.unit.apply_journal, self.now())):
                self._loop.call_soon_threadsafe(self.table_changes.notify)

        if not self.unit.journal.waiting or self.stuck:
            return
        with suppress(UnavailableError, TimeoutError, CancelledError, RuntimeError):
            if threading.get_ident() == self._writer_id:
                apply()
            else:  # RuntimeError says that the gateway is stopping.
                self._thread.submit(apply).result(_READER_WAITS_S)

    def _run(self, work: Callable[[], Result]) -> Result:
        self._began_at, self._writer_id = time.monotonic(), threading.get_ident()
        try:
            self.integrity.check()
            result = work()
            self.integrity.check()
        finally:
            self._began_at = None
        return result

    def _fail(self, error: UnavailableError) -> None:
        if self._failure != str(error):
            log.error("%s Nothing is acknowledged meanwhile.", error)
        self._failure = str(error)
