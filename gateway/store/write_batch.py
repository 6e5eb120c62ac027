"""One transaction of the writer thread. It gathers rows, and writes each table at once."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from sqlalchemy import Connection, Engine, Executable, Table
from sqlalchemy.exc import DBAPIError

from gateway.store import bulk, ledger, postgres, schema
from gateway.store.database import writing
from gateway.store.feed import FeedKind
from gateway.store.journal import Journal
from gateway.store.pending_rows import NUMBERED_ROW, PendingRows, Values
from gateway.store.rows import AnyRow, as_text
from gateway.store.upstream import outbox

_DOCUMENTS = {schema.states: "state"}
"""Columns that are given as objects. They become JSON when written, and so only once."""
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
            self.journal = Journal(db)
        self._engine = engine
        self.has_sequence_lock = False
        self.wrote_ledger = False
        """Whether the last transaction added to the ledger."""
        self._connection: Connection | None = None
        self._rows = PendingRows()
        self._uses_tables = False
        """Whether this transaction has read or written any, and so has taken the journal."""

    @property
    def in_transaction(self) -> bool:
        return self._connection is not None

    @contextmanager
    def transaction(self, *, may_journal: bool = False) -> Iterator[None]:
        """On leaving, all is on disk; after an exception, none of it is."""
        self.version, self.has_sequence_lock = secrets.randbits(62), not self.shared
        self._rows, self._uses_tables = PendingRows(), False
        try:
            with writing(self._engine) as self._connection:
                yield
                suits = may_journal and not (self.shared or self._uses_tables)
                if self._rows and not (suits and self.journal.append(self._connection, self._rows)):
                    self._flush_feed()
                self.wrote_ledger = ledger.take_written(self._connection)
        except BaseException:
            self.journal.note_failure()
            raise
        else:
            if self._uses_tables:
                self.journal.emptied()
        finally:
            self._connection, self._rows = None, PendingRows()

    def recover_journal(self) -> None:
        """Apply what a crash has left in the journal. If that fails, a later commit does it."""
        if self.journal.waiting:
            with suppress(DBAPIError), self.transaction():
                self.apply_journal()

    def apply_journal(self) -> None:
        """Put the journal's rows in their tables, as part of this transaction."""
        self._flush_feed()

    @property
    def db(self) -> Connection:
        """The transaction's connection, with all that was recorded so far written to it."""
        self._flush_feed()
        self.acquire_sequence_lock()
        return self._open()

    @property
    def beside_journal(self) -> Connection:
        """The connection, for a change that need not see the journal's rows. They go on waiting."""
        return self._connection if self._connection and self.journal.waiting else self.db

    def acquire_sequence_lock(self, *, yielding: bool = True) -> None:
        """Keep every other worker's commit waiting, so that what is read stays true."""
        if not self.has_sequence_lock:
            postgres.acquire_sequence_lock(self._open(), yielding=yielding)
            self.has_sequence_lock = True

    def append_to_feed(
        self, kind: FeedKind, wearing: DeviceWearing, item: int | None, now: float
    ) -> None:
        self._rows.feed.append(_feed_entry(kind, wearing, item, now))

    def first(self, query: Executable) -> AnyRow | None:
        """Return a query's first row. It sees all that was recorded in this transaction."""
        return self._flush_rows().execute(query).first()

    def all(self, query: Executable) -> list[AnyRow]:
        return list(self._flush_rows().execute(query))

    def _insert(self, table: Table, wearing: DeviceWearing, **values: object) -> None:
        self._rows.inserts[table].append(
            {"device": wearing.device, "wearing": wearing.wearing, **values}
        )

    def _insert_serial(
        self, table: Table, kind: FeedKind, wearing: DeviceWearing, row: Values, now: float
    ) -> None:
        """Add a row whose number the feed will point at, once it has drawn one."""
        numbered = str(table.name), wearing._asdict() | row
        self._rows.feed.append(_feed_entry(kind, wearing, None, now) | {NUMBERED_ROW: numbered})

    def _flush_feed(self) -> None:
        """Write all that is left. Rows that draw a number come last, under the sequence lock."""
        connection = self._flush_rows()
        if entries := self._rows.feed:
            self._rows.feed = []
            self.acquire_sequence_lock(yielding=False)
            for entry in entries:
                if NUMBERED_ROW in entry:
                    entry["item"] = self._insert_numbered(connection, *entry.pop(NUMBERED_ROW))
            if new := [one for one in entries if one["item"] or one["kind"] not in _ONCE]:
                bulk.write(connection, "insert", schema.feed, new)
            self._flush_rows()

    def _insert_numbered(self, connection: Connection, name: str, row: Values) -> int | None:
        table = schema.metadata.tables[name]
        number: int | None = bulk.write(connection, "insert_new", table, [row]).scalar()
        if number:
            self._add_to_outbox(table, [row | {"number": number}])
        return number

    def _add_to_outbox(self, table: Table, rows: list[Values]) -> tuple[Table, list[Values]]:
        """Enter rows in the outbox, if there is one, and return them."""
        for entry in outbox.entries_for(table, rows, self.version) if self.forwarding else ():
            self._upsert(schema.outbox, **entry._asdict())
        return table, rows

    def _upsert(self, table: Table, **values: object) -> None:
        self._rows.upsert(table, values)

    def _update(self, table: Table, device: str, number: int, values: Values) -> None:
        """Change a row. All updates to one table must be of the same columns."""
        self._rows.updates[table].append({"device": device, "number": number, **values})

    def _open(self) -> Connection:
        if self._connection is None:
            raise RuntimeError("the writer is used outside a transaction")
        if not self._uses_tables:
            self._uses_tables = True
            if self.journal.waiting:
                own, self._rows = self._rows, self.journal.take(self._connection)
                self._rows.extend(own.plain())
        return self._connection

    def _flush_rows(self) -> Connection:
        connection = self._open()
        rows = self._rows
        while rows.inserts:
            bulk.write(connection, "insert", *self._add_to_outbox(*rows.inserts.popitem()))
        while rows.updates:
            bulk.write(connection, "update", *self._add_to_outbox(*rows.updates.popitem()))
        while rows.upserts:
            table, by_key = rows.upserts.popitem()
            latest = list(by_key.values())
            if column := _DOCUMENTS.get(table):
                latest = [row | {column: as_text(row[column])} for row in latest]
            bulk.write(connection, "upsert", *self._add_to_outbox(table, latest))
        return connection


def _feed_entry(kind: FeedKind, wearing: DeviceWearing, item: int | None, now: float) -> Values:
    device, number = wearing
    return {"device": device, "wearing": number, "kind": kind, "item": item, "created_at": now}
