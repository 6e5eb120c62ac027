"""The journal, which spares a home gateway's SD card.

A stride changes a dozen tables and indexes, and SQLite writes a whole page of each. So while only a
few devices send, a commit appends its rows to this one table instead, which is as durable. They are
*applied*, and so put in their tables, before anyone reads them, when the walk pauses, at least once
a minute, and at the next start after a crash.

The entries are one deflate stream, so a state that has hardly changed takes few bytes. Each is the
MessagePack of `PendingRows.plain`. They name columns, so a schema revision that changes one of
those must convert the journal too.
"""

import math
import sqlite3
import time
import zlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

import msgspec
import numpy as np
from sqlalchemy import Connection, delete, select

from gateway.control.outcome import ROUTINE_EVENTS
from gateway.store import bulk, schema
from gateway.store.files import DamagedError
from gateway.store.pending_rows import NUMBERED_ROW, PendingRows, PlainRows, Values

QUIET_S = 4.0
LONGEST_S = 60.0
"""Entries are applied this long after the last packet, and this long after the first."""
MOST_ENTRIES = 256
MOST_PACKETS = 8
MOST_BYTES = 64 << 10
"""Of one entry. A larger commit writes so many pages that the journal would save little."""
FEW_DEVICES = 8
HEARD_S = 10.0
"""With more devices heard within this time, commits are gathered and written to their tables."""
UNJOURNALED_WHEN_READ = 7
"""While each entry is read at once, as by an open dashboard, so many commits then go without."""


def _plain_number(value: object) -> object:
    if not isinstance(value, np.generic):
        raise TypeError(f"a {type(value).__name__} cannot be journaled")
    return value.item()


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain_number)


def stored_in(db: sqlite3.Connection, path: Path) -> list[PlainRows]:
    """Return the entries of a database's journal, and leave it as it is."""
    entries = db.execute("SELECT entry FROM journal ORDER BY number")
    return _decoded((entry for (entry,) in entries), path)


def drop_devices(db: sqlite3.Connection, path: Path, devices: Collection[str]) -> None:
    """Take all rows of some devices out of the journal of a database that is not in use."""
    entries, stream = stored_in(db, path), zlib.compressobj()
    db.execute("DELETE FROM journal")
    for number, entry in enumerate(entries, start=1):
        kept = [
            {name: own for name, rows in part.items() if (own := _without(rows, devices))}
            for part in entry
        ]
        encoded = stream.compress(_ENCODER.encode(kept)) + stream.flush(zlib.Z_SYNC_FLUSH)
        db.execute("INSERT INTO journal VALUES (?, ?)", (number, encoded))


def _without(rows: list[Values], devices: Collection[str]) -> list[Values]:
    return [row for row in rows if row["device"] not in devices]


def _decoded(entries: Iterable[bytes], path: Path | str | None) -> list[PlainRows]:
    stream = zlib.decompressobj()
    try:
        return [msgspec.msgpack.decode(stream.decompress(one), type=PlainRows) for one in entries]
    except (zlib.error, msgspec.DecodeError) as error:
        raise DamagedError(f"{path} is damaged: its journal cannot be read.") from error


class Journal:
    """Only the writer's thread changes it. `waiting` and `due_in_s` may be read by any."""

    def __init__(self, db: Connection, clock: Callable[[], float] = time.monotonic) -> None:
        self.waiting = db.scalar(select(schema.journal.c.number).limit(1)) is not None
        """Whether it may hold entries."""
        self._clock = clock
        self._entries = 0
        self._stream: zlib._Compress | None = None
        """None while there is no entry, and if what is stored may differ from what it has seen."""
        self._first_at = self._last_at = -math.inf
        self._heard: dict[str, float] = {}
        self._unjournaled = 0

    @property
    def due_in_s(self) -> float:
        """How long its entries may still wait."""
        due_at = min(self._first_at + LONGEST_S, self._last_at + QUIET_S)
        return due_at - self._clock() if self.waiting else math.inf

    @property
    def crowded(self) -> bool:
        """Whether more than a few devices are sending."""
        return len(self._heard) > FEW_DEVICES

    def note_senders(self, devices: Iterable[str]) -> None:
        now = self._clock()
        heard = self._heard | dict.fromkeys(devices, now)
        latest = sorted(heard.items(), key=lambda one: one[1])[-FEW_DEVICES - 1 :]
        self._heard = {device: at for device, at in latest if now - at < HEARD_S}

    def note_read(self) -> None:
        """Take note that someone wants its rows now."""
        if self._entries <= 2:
            self._unjournaled = UNJOURNALED_WHEN_READ

    def append(self, db: Connection, rows: PendingRows) -> bool:
        """Append a commit's rows if they suit the journal, and return whether they did."""
        packets = len(rows.inserts.get(schema.packets, ()))
        if not self._takes(packets) or any(map(_is_urgent, rows.feed)):
            return False
        try:
            encoded = _ENCODER.encode(rows.plain())
        except (OverflowError, TypeError):  # JSON has no limit on an integer.
            return False
        if len(encoded) > MOST_BYTES:
            return False
        if not self.waiting:
            self._stream, self._first_at = zlib.compressobj(), self._clock()
        assert self._stream is not None
        entry = self._stream.compress(encoded) + self._stream.flush(zlib.Z_SYNC_FLUSH)
        self.waiting = True
        self._entries += 1
        self._last_at = self._clock() if packets else self._last_at
        bulk.write(db, "insert", schema.journal, [{"number": self._entries, "entry": entry}])
        return True

    def take(self, db: Connection) -> PendingRows:
        """Delete all entries and return their rows. Once that is committed, call `emptied`."""
        rows, self._stream = PendingRows(), None
        entries = db.scalars(select(schema.journal.c.entry).order_by(schema.journal.c.number))
        for entry in _decoded(entries.all(), db.engine.url.database):
            rows.extend(entry)
        db.execute(delete(schema.journal))
        return rows

    def emptied(self) -> None:
        self.waiting = False
        self._entries = 0

    def note_failure(self) -> None:
        """After a failed commit, append nothing more until all entries have been applied."""
        self._stream = None

    def _takes(self, packets: int) -> bool:
        if self._unjournaled:
            self._unjournaled -= bool(packets)
            return False
        if self.crowded or packets > MOST_PACKETS:
            return False
        if not self.waiting:
            return packets > 0
        return self._stream is not None and self._entries < MOST_ENTRIES and self.due_in_s > 0


def _is_urgent(entry: Values) -> bool:
    """Whether it is an event that may raise an alert."""
    match entry.get(NUMBERED_ROW):
        case ("events", {"kind": kind}):
            return kind not in ROUTINE_EVENTS
    return False
