"""Deleting what is marked for erasure, in transactions so short that ingest is not held up."""

import asyncio
import time
from collections.abc import Iterable
from functools import partial

from sqlalchemy import Table

from gateway.ingest.database import Database
from gateway.store import set_aside
from gateway.store.clinic import erasure
from gateway.store.integrity import IntegrityMonitor

LOG_RETRY_S = 15.0


class Eraser:
    """Deletes the marked rows, and then empties the write-ahead log, which has copies of them."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = asyncio.Lock()
        self._log_due_at: float | None = 0.0

    async def purge(self, tries: int = 1) -> None:
        """Erase. If readers keep the log from being emptied `tries` times, a later call does it."""
        async with self._lock:
            if await self._delete_marked():
                self._log_due_at = 0.0
            if self._log_due_at is None or self._log_due_at > time.monotonic():
                return
            for _ in range(tries):
                if await self._database.empty_log():
                    self._log_due_at = None
                    return
                self._log_due_at = time.monotonic() + LOG_RETRY_S

    async def _delete_marked(self) -> bool:
        wearings = await self._database.poll(erasure.marked_wearings)
        for one in wearings:
            await self._delete(erasure.OF_A_WEARING, {"device": one.device, "wearing": one.wearing})
        await self._erase_set_aside([], [(one.device, one.wearing) for one in wearings])
        for one in wearings:
            await self._database.write(partial(erasure.drop_wearing, assignment=one))
        patients = await self._database.poll(erasure.marked_patients)
        for patient in patients:
            await self._delete(erasure.OF_A_PATIENT, {"patient": patient})
            await self._erase_set_aside([patient], [])
            await self._database.write(partial(erasure.drop_patient, patient=patient))
        return bool(wearings or patients)

    async def _erase_set_aside(self, patients: list[str], wearings: list[tuple[str, int]]) -> None:
        """The marks are still there meanwhile, so a restart does this again."""
        monitor = self._database.integrity
        if (patients or wearings) and isinstance(monitor, IntegrityMonitor):
            await asyncio.to_thread(set_aside.erase, monitor.path.parent, patients, wearings)

    async def _delete(self, tables: Iterable[Table], whose: erasure.RowFilter) -> None:
        for table in tables:
            find, after = partial(erasure.some_rows, table=table, owner=whose), 0
            while numbers := await self._database.poll(partial(find, after=after)):
                drop = partial(erasure.drop_rows, table=table, owner=whose, numbers=numbers)
                await self._database.write(drop)
                after = numbers[-1]
