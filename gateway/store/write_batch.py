"""One transaction of the writer thread. It gathers rows, and writes each table at once."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from operator import itemgetter
from typing import NamedTuple

from sqlalchemy import Connection, Engine, Executable, Table

from gateway.store import bulk, ledger, postgres, schema
from gateway.store.database import writing
from gateway.store.feed import FeedKind
from gateway.store.rows import AnyRow
from gateway.store.upstream import outbox

Values = dict[str, object]

_ONCE = ("wear", "frame")
"""A unique index rejects a repeat of these, which then gets no entry in the feed."""


class DeviceWearing(NamedTuple):
    """A device, and one wearer's time with it."""

    device: str
    wearing: int


class WriteBatch:
    """Use from one thread only, and only inside `transaction`."""

    def __init__(self, engine: Engine) -> None:
        self.shared = postgres.is_shared(engine)
        self.version = 0
        """The row version that this transaction gives to states and outbox entries."""
        with engine.connect() as db:
            self.forwarding = outbox.batch(db) is not None
        self._engine = engine
        self.has_sequence_lock = False
        self.wrote_ledger = False
        """Whether the last transaction added to the ledger."""
        self._serial_rows: list[tuple[Table, Values, Values]] = []
        """Rows that draw a number, each with its entry in the feed."""
        self._feed_entries: list[Values] = []
        self._connection: Connection | None = None
        self._inserts: dict[Table, list[Values]] = defaultdict(list)
        self._upserts: dict[Table, dict[object, Values]] = defaultdict(dict)
        self._updates: dict[Table, list[Values]] = defaultdict(list)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """On leaving, all is on disk; after an exception, none of it is."""
        self.version, self.has_sequence_lock = secrets.randbits(62), not self.shared
        try:
            with writing(self._engine) as self._connection:
                yield
                self._flush_feed()
                self.wrote_ledger = ledger.take_written(self._connection)
        finally:
            self._connection = None
            self._serial_rows.clear()
            self._feed_entries.clear()
            self._inserts.clear()
            self._upserts.clear()
            self._updates.clear()

    @property
    def db(self) -> Connection:
        """The transaction's connection, with all that was recorded so far written to it."""
        self._flush_feed()
        self.acquire_sequence_lock()
        return self._open()

    def acquire_sequence_lock(self, *, yielding: bool = True) -> None:
        """Keep every other worker's commit waiting, so that what is read stays true."""
        if not self.has_sequence_lock:
            postgres.acquire_sequence_lock(self._open(), yielding=yielding)
            self.has_sequence_lock = True

    def append_to_feed(
        self, kind: FeedKind, wearing: DeviceWearing, item: int | None, now: float
    ) -> None:
        self._feed_entries.append(_feed_entry(kind, wearing, item, now))

    def first(self, query: Executable) -> AnyRow | None:
        """Return a query's first row. It sees all that was recorded in this transaction."""
        return self._flush_rows().execute(query).first()

    def all(self, query: Executable) -> list[AnyRow]:
        return list(self._flush_rows().execute(query))

    def _insert(self, table: Table, wearing: DeviceWearing, **values: object) -> None:
        self._inserts[table].append(
            {"device": wearing.device, "wearing": wearing.wearing, **values}
        )

    def _insert_serial(
        self, table: Table, kind: FeedKind, wearing: DeviceWearing, row: Values, now: float
    ) -> None:
        """Add a row whose number the feed will point at, once it has drawn one."""
        self._feed_entries.append(entry := _feed_entry(kind, wearing, None, now))
        self._serial_rows.append((table, wearing._asdict() | row, entry))

    def _flush_feed(self) -> None:
        """Write all that is left. Rows that draw a number come last, under the sequence lock."""
        connection = self._flush_rows()
        if self._feed_entries:
            self.acquire_sequence_lock(yielding=False)
            for table, row, entry in self._serial_rows:
                entry["item"] = bulk.write(connection, "insert_new", table, [row]).scalar()
                if entry["item"]:
                    self._add_to_outbox(table, [row | {"number": entry["item"]}])
            new = [one for one in self._feed_entries if one["item"] or one["kind"] not in _ONCE]
            self._serial_rows, self._feed_entries = [], []
            if new:
                bulk.write(connection, "insert", schema.feed, new)
            self._flush_rows()

    def _add_to_outbox(self, table: Table, rows: list[Values]) -> tuple[Table, list[Values]]:
        """Enter rows in the outbox, if there is one, and return them."""
        for entry in outbox.entries_for(table, rows, self.version) if self.forwarding else ():
            self._upsert(schema.outbox, **entry._asdict())
        return table, rows

    def _upsert(self, table: Table, **values: object) -> None:
        self._upserts[table][_key_of(table)(values)] = values

    def _update(self, table: Table, device: str, number: int, values: Values) -> None:
        """Change a row. All updates to one table must be of the same columns."""
        self._updates[table].append({"device": device, "number": number, **values})

    def _open(self) -> Connection:
        if self._connection is None:
            raise RuntimeError("the writer is used outside a transaction")
        return self._connection

    def _flush_rows(self) -> Connection:
        connection = self._open()
        while self._inserts:
            bulk.write(connection, "insert", *self._add_to_outbox(*self._inserts.popitem()))
        while self._updates:
            bulk.write(connection, "update", *self._add_to_outbox(*self._updates.popitem()))
        while self._upserts:
            table, latest = self._upserts.popitem()
            bulk.write(connection, "upsert", *self._add_to_outbox(table, list(latest.values())))
        return connection


@cache
def _key_of(table: Table) -> Callable[[Values], object]:
    return itemgetter(*(key.name for key in table.primary_key))


def _feed_entry(kind: FeedKind, wearing: DeviceWearing, item: int | None, now: float) -> Values:
    return wearing._asdict() | {"kind": kind, "item": item, "created_at": now}
