"""The stances that the gateway has yet to acknowledge: in memory at first, and then on disk.

While the gateway keeps up, nothing is written. Once anything is on disk, only what is on disk is
sent. So a bridge that starts again and finds stances there knows the highest `seq` that was ever
sent, and carries on under the same boot and clock, by which the gateway dates them.
"""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from gateway.store import durability
from pipelines.errors import InputError

DEFAULT_MB = 256.0

_TABLES = """
PRAGMA auto_vacuum = FULL;
PRAGMA secure_delete = ON;
BEGIN;
CREATE TABLE stances (seq INTEGER PRIMARY KEY, payload BLOB NOT NULL);
CREATE TABLE boot (boot INTEGER, origin REAL, ended_s REAL, device BLOB, patient TEXT);
PRAGMA user_version = 1;
COMMIT;
"""


class Held(NamedTuple):
    """A stance's message, in MessagePack."""

    seq: int
    payload: bytes


class SavedBoot(NamedTuple):
    """A boot's number, its time 0 in Unix seconds, how far its clock had come, and its device."""

    boot: int
    origin: float
    ended_s: float
    device: bytes
    patient: str | None = None
    """Whom the device is to be registered for, if it is not yet."""


class DiskOutbox:
    """One device's file. `add` may be called at any time, and the rest by one thread at a time."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self.path = path
        self.dropped = 0
        """How many stances were given up, the oldest first, to keep within the bound."""
        self.resumed: SavedBoot | None = None
        self.boot = secrets.randbits(32)
        self.seq = self.on_disk = self._bytes = 0
        self._most_bytes = most_bytes
        self._fresh: list[Held] = []
        self._lock = FileLock(path.with_suffix(".lock"), timeout=0, thread_local=False)
        try:
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise InputError(f"Another bridge is already sending as {path.stem}.") from None
        except OSError as error:
            raise InputError(f"Cannot keep stances in {path.parent}: {error.strerror}.") from error
        if path.exists():
            self._resume()

    def __len__(self) -> int:
        return self.on_disk + len(self._fresh)

    @property
    def in_memory(self) -> int:
        return len(self._fresh)

    def add(self, payload: bytes) -> None:
        """Hold the stance whose `seq` is the next."""
        self.seq += 1
        self._fresh.append(Held(self.seq, payload))

    def save(self, boot: SavedBoot) -> None:
        """Move what is in memory to the disk."""
        if not (fresh := self._fresh[:]):
            return
        with self._open() as db:
            db.executemany("INSERT INTO stances VALUES (?, ?)", fresh)
            db.execute("DELETE FROM boot")
            db.execute("INSERT INTO boot VALUES (?, ?, ?, ?, ?)", boot)
            size, given_up = self._bytes + sum(len(one.payload) for one in fresh), []
            for seq, length in db.execute("SELECT seq, length(payload) FROM stances ORDER BY seq"):
                if size <= self._most_bytes or seq == fresh[-1].seq:
                    break
                size -= length
                given_up.append((seq,))
            db.executemany("DELETE FROM stances WHERE seq = ?", given_up)
        self._bytes, self.dropped = size, self.dropped + len(given_up)
        self.on_disk += len(fresh) - len(given_up)
        del self._fresh[: len(fresh)]

    def oldest(self, most: int, most_bytes: int) -> list[Held]:
        """Return the next stances to send, and at least one if there is any."""
        held = self._fresh[:most]
        if self.on_disk:
            with self._open() as db:
                rows = db.execute("SELECT * FROM stances ORDER BY seq LIMIT ?", (most,))
                held = list(map(Held._make, rows))
        while len(held) > 1 and sum(len(one.payload) for one in held) > most_bytes:
            del held[len(held) // 2 :]
        return held

    def acknowledge(self, seq: int) -> int:
        """Forget the stances up to `seq`, and return how many they were."""
        count = sum(one.seq <= seq for one in self._fresh[:])
        del self._fresh[:count]
        if self.on_disk:
            with self._open() as db:
                sizes = "SELECT count(*), total(length(payload)) FROM stances WHERE seq <= ?"
                stored, size = db.execute(sizes, (seq,)).fetchone()
                db.execute("DELETE FROM stances WHERE seq <= ?", (seq,))
            self.on_disk, self._bytes = self.on_disk - stored, self._bytes - int(size)
            count += stored
        return count

    def close(self) -> None:
        if not self.on_disk:
            self.path.unlink(missing_ok=True)
        self._lock.release()

    def _resume(self) -> None:
        try:
            with self._open() as db:
                sizes = "SELECT count(*), total(length(payload)), max(seq) FROM stances"
                count, size, highest = db.execute(sizes).fetchone()
                boot = db.execute("SELECT * FROM boot").fetchone()
        except InputError:
            self._lock.release()
            raise
        if count:
            self.resumed = SavedBoot(*boot)
            self.boot, self.seq, self.on_disk, self._bytes = boot[0], highest, count, int(size)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """Yield a connection, and commit at the end of the block."""
        try:
            self.path.touch(0o600)
            db = sqlite3.connect(self.path)
            try:
                for pragma in durability.PRAGMAS:
                    db.execute(f"PRAGMA {pragma}")
                if not db.execute("PRAGMA user_version").fetchone()[0]:
                    db.executescript(_TABLES)
                with db:
                    yield db
            finally:
                db.close()
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"Cannot keep stances in {self.path}: {error}.") from error
