"""A transaction of the one writer. It gathers rows, and writes each table at once."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from operator import itemgetter
from typing import NamedTuple

from sqlalchemy import (
    Connection,
    Engine,
    Executable,
    Table,
)

from gateway.store import bulk, postgres, schema
from gateway.store.database import writing
from gateway.store.feed import FeedKind
from gateway.store.rows import AnyRow
from gateway.store.upstream import outbox

Values = dict[str, object]


class DeviceWearing(NamedTuple):
    """A device, and one wearer's time with it."""

    device: str
    wearing: int


class WriteBatch:
    """Use from one thread only, and only inside `transaction`."""

    def __init__(self, engine: Engine) -> None:
        self.shared = postgres.is_shared(engine)
        self.version = 0
        """This transaction's mark on the states and the outbox's entries that it writes."""
        with engine.connect() as db:
            self.forwarding = outbox.batch(db) is not None
        self._engine = engine
        self.has_sequence_lock = False
        self._listed: list[tuple[Table, Values, Values]] = []
        """Rows that draw a number, each with its change in the feed."""
        self._changes: list[Values] = []
        self._connection: Connection | None = None
        self._new: dict[Table, list[Values]] = defaultdict(list)
        self._latest: dict[Table, dict[object, Values]] = defaultdict(dict)
        self._amended: dict[Table, list[Values]] = defaultdict(list)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """On leaving, all is on disk; after an exception, none of it is."""
        self.version, self.has_sequence_lock = secrets.randbits(62), not self.shared
        try:
            with writing(self._engine) as self._connection:
                yield
                self._list()
        finally:
            self._connection = None
            self._listed.clear()
            self._changes.clear()
            self._new.clear()
            self._latest.clear()
            self._amended.clear()

    @property
    def db(self) -> Connection:
        """The transaction's connection, with all that was recorded so far written to it."""
        self._list()
        self.acquire_sequence_lock()
        return self._open()

    def acquire_sequence_lock(self, *, yielding: bool = True) -> None:
        """Keep every other worker's commit waiting, so that what is read stays true."""
        if not self.has_sequence_lock:
            postgres.acquire_sequence_lock(self._open(), yielding=yielding)
            self.has_sequence_lock = True

    def announce(self, kind: FeedKind, whose: DeviceWearing, item: int | None, now: float) -> None:
        """Add a change of a device to the feed."""
        self._changes.append(_change(kind, whose, item, now))

    def first(self, query: Executable) -> AnyRow | None:
        """Return a query's first row. It sees all that was recorded in this transaction."""
        return self._flushed().execute(query).first()

    def all(self, query: Executable) -> list[AnyRow]:
        """Return a query's rows."""
        return list(self._flushed().execute(query))

    def _add(self, table: Table, whose: DeviceWearing, **values: object) -> None:
        self._new[table].append({"device": whose.device, "wearing": whose.wearing, **values})

    def _add_listed(
        self, table: Table, kind: FeedKind, whose: DeviceWearing, row: Values, now: float
    ) -> None:
        """Add a row whose number the feed will point at, once it has drawn one."""
        self._changes.append(change := _change(kind, whose, None, now))
        self._listed.append((table, whose._asdict() | row, change))

    def _list(self) -> None:
        """Write all that is left. What draws a number comes last, since that takes the turn."""
        connection = self._flushed()
        if self._changes:
            self.acquire_sequence_lock(yielding=False)
            for table, row, change in self._listed:
                change["item"] = bulk.write(connection, "insert_new", table, [row]).scalar()
                if change["item"]:
                    self._forward(table, [row | {"number": change["item"]}])
            new = [one for one in self._changes if one["item"] or one["kind"] != "wear"]
            self._listed, self._changes = [], []
            if new:
                bulk.write(connection, "insert", schema.feed, new)
            self._flushed()

    def _forward(self, table: Table, rows: list[Values]) -> tuple[Table, list[Values]]:
        """Enter rows in the outbox, if there is one, and return them."""
        for entry in outbox.entries_for(table, rows, self.version) if self.forwarding else ():
            self._put(schema.outbox, **entry._asdict())
        return table, rows

    def _put(self, table: Table, **values: object) -> None:
        """Insert, or overwrite these columns."""
        self._latest[table][_key_of(table)(values)] = values

    def _amend(self, table: Table, device: str, number: int, values: Values) -> None:
        """A table's amendments must all be of the same columns."""
        self._amended[table].append({"device": device, "number": number, **values})

    def _open(self) -> Connection:
        if self._connection is None:
            raise RuntimeError("the journal is used outside a transaction")
        return self._connection

    def _flushed(self) -> Connection:
        connection = self._open()
        while self._new:
            bulk.write(connection, "insert", *self._forward(*self._new.popitem()))
        while self._amended:
            bulk.write(connection, "update", *self._forward(*self._amended.popitem()))
        while self._latest:
            table, latest = self._latest.popitem()
            bulk.write(connection, "upsert", *self._forward(table, list(latest.values())))
        return connection


@cache
def _key_of(table: Table) -> Callable[[Values], object]:
    return itemgetter(*(key.name for key in table.primary_key))


def _change(kind: FeedKind, whose: DeviceWearing, item: int | None, now: float) -> Values:
    device, wearing = whose
    return {"device": device, "wearing": wearing, "kind": kind, "item": item, "created_at": now}
