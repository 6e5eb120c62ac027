"""Noticing that the database is damaged or replaced, so that nothing more is acknowledged."""

import asyncio
import math
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Engine, event
from sqlalchemy.engine import ExceptionContext

from gateway.errors import UnavailableError
from gateway.store import files
from gateway.store.files import PRIVATE

LOW_DISK_BYTES = 100_000_000


def mark_of(path: Path) -> Path:
    """Return the marker file that makes the next start check every page of a database."""
    return path.with_suffix(".damaged")


class ServerIntegrity:
    """Stands in for the monitor under PostgreSQL, which looks after its own disk."""

    def check(self) -> None:
        """Find nothing wrong."""

    def free_bytes(self) -> float:
        """Return no limit, since it cannot be seen from here."""
        return math.inf

    async def scan(self) -> None:
        """Leave it to the server's checksums."""


class IntegrityMonitor:
    """Watches SQLite's file. Damage counts until a restart, even if later writes succeed."""

    def __init__(self, engine: Engine) -> None:
        self.path = Path(str(engine.url.database))
        self._file = self._identity()
        self._damage: str | None = None
        event.listen(engine, "handle_error", self._on_error)

    def check(self) -> None:
        """Raise UnavailableError unless what is written now will be found after a restart."""
        if self._identity() != self._file:
            raise UnavailableError(f"{self.path.name} was removed or replaced. {files.RESTORE}")
        if self._damage:
            raise UnavailableError(f"{self._damage} {files.RESTORE}")

    def free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self.path.parent).free
        except OSError:
            return 0

    async def scan(self) -> None:
        """Read every page, since no write would find damage to old rows."""
        try:
            with files.reading(self.path) as db:
                await _interruptible(db, self.path)
        except files.DamagedError as error:
            self._note(str(error).replace(str(self.path), "The database"))

    def _identity(self) -> int | None:
        try:
            return self.path.stat().st_ino
        except OSError:
            return None

    def _on_error(self, context: ExceptionContext) -> None:
        if files.is_damage(context.original_exception):
            self._note(f"The database is damaged: {context.original_exception}.")

    def _note(self, damage: str) -> None:
        self._damage = self._damage or damage
        with suppress(OSError):
            mark_of(self.path).touch(mode=PRIVATE)


async def _interruptible(db: sqlite3.Connection, path: Path) -> None:
    checking = asyncio.create_task(asyncio.to_thread(files.check_pages, db, path))
    try:
        await asyncio.shield(checking)
    finally:
        db.interrupt()
        await asyncio.gather(checking, return_exceptions=True)
