"""Keeping the ledger's file up to date, and knowing how many wearers are yet to be confirmed."""

import asyncio
import logging
from pathlib import Path

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.store import ledger, ledger_file
from gateway.store.clinic import unconfirmed
from pipelines.errors import InputError

log = logging.getLogger(__name__)

_CHECK_S = 1.0
_SET_BACK = "The database has gone back to an earlier state. Restart the gateway."


class LedgerKeeper:
    """Copies an entry before its request is answered, and another worker's within a second."""

    def __init__(self, engine: Engine, database: Database, folder: Path | None) -> None:
        self._engine = engine
        self._database = database
        self._folder = folder
        self._copying = asyncio.Lock()
        self._copied = 0
        """The number of the last entry that is known to be in the file."""
        self._file: ledger_file.CopiedUpTo | None = None
        self._failure: str | None = None
        self._unconfirmed = 0
        database.on_ledger.append(self.catch_up)

    def problems(self) -> dict[str, str | None]:
        """Return what /health is to say. It is public, so it names no device and no folder."""
        devices = "1 device" if self._unconfirmed == 1 else f"{self._unconfirmed} devices"
        waiting = (
            f"After a restore, nobody has confirmed who wears {devices}. "
            "Until then, their new data is kept, but shows under no patient."
        )
        return {"ledger": self._failure, "wearers": waiting if self._unconfirmed else None}

    async def begin(self) -> None:
        """Make the first entry, if there is none, and bring the file up to date."""

        def begin(tx: Transaction) -> None:
            if not ledger.last_number(tx.db):
                ledger.record(tx.db, ledger.LedgerBegun(), tx.now)

        try:
            if not await self._database.read(ledger.last_number):
                await self._database.transact(begin)
        except (UnavailableError, DBAPIError):
            return  # That is reported as the store's problem.
        await self.catch_up()

    async def run(self) -> None:
        """Take in other workers' entries, and try again after a failure."""
        while True:
            await asyncio.sleep(_CHECK_S)
            await (self.catch_up() if self._copied else self.begin())

    async def catch_up(self) -> None:
        """Put all entries on disk that are committed. A failure does not undo their changes."""
        async with self._copying:
            try:
                await asyncio.to_thread(self._copy)
            except DBAPIError:
                return  # That is reported as the store's problem.
            except InputError as error:
                failure = (
                    "The ledger cannot be written, so a restore might undo the latest changes."
                )
                self._fail(failure, str(error))

    def _copy(self) -> None:
        def counted(db: Connection) -> tuple[int, int]:
            return ledger.last_number(db), unconfirmed.count(db)

        last, self._unconfirmed = self._database.tables.read(counted)
        folder = self._folder
        if folder is None or not (last or self._copied):
            return
        if last == self._copied and (folder / ledger_file.FILE_NAME).exists():
            return
        self._file = ledger_file.update(folder, self._engine, self._file)
        if self._file:
            self._copied = last
            self._failure = None
        else:
            self._fail(_SET_BACK, f"{folder / ledger_file.FILE_NAME} has entries that it lacks.")

    def _fail(self, failure: str, detail: str) -> None:
        if failure != self._failure:
            log.error("%s %s", failure, detail)
        self._copied = -1
        self._failure = failure
