"""Copying a whole store from one kind of database to the other, and proving the copy."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from hashlib import blake2b
from typing import Any

import msgspec
from sqlalchemy import Connection, Table, select, text

from gateway.store import bulk, partitions, schema
from gateway.store.postgres import is_shared
from gateway.store.rows import AnyRow
from pipelines.errors import InputError

_TRANSIENT = (schema.workers, schema.token_changes)
"""Of use only to workers that are running."""
TABLES = [table for table in schema.metadata.sorted_tables if table not in _TRANSIENT]

_LARGE = (schema.knowledge, schema.examples, schema.copies)


def copy_store(
    source: Connection, target: Connection, progress: Callable[[float], object] = lambda _: None
) -> dict[str, int]:
    """Fill an empty store in one transaction, read it back, and return each table's rows.

    Every row keeps its number, and no number that the source has ever given is given again.
    """
    if used := [t.name for t in (schema.devices, schema.patients) if target.scalar(select(t))]:
        raise InputError(f"The database holds {' and '.join(used)} already. Give an empty one.")
    for table in reversed(TABLES):
        target.execute(table.delete())  # A worker that has run there has left a token, at most.
    partitions.add(target, source.scalars(select(schema.packets.c.month).distinct()))
    counts = {}
    for done, table in enumerate(TABLES):
        written = _Checksum()
        for rows in _pieces(source, table):
            cleaned = [without_nul(row._asdict()) for row in rows]
            written.add([row.values() for row in cleaned])
            bulk.write(target, "insert", table, cleaned)
        read = _Checksum()
        for rows in _pieces(target, table):
            read.add(rows)
        if read != written:
            raise InputError(
                f"The copy of `{table.name}` differs from its source. Nothing is kept."
            )
        if table.autoincrement_column is not None and (last := _last_number(source, table)):
            _set_last_number(target, table, last)
        counts[table.name] = read.rows
        progress((done + 1) / len(TABLES))
    return counts


def without_nul(row: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a row that PostgreSQL can hold. Text from a device may hold NUL, which it cannot."""
    return {
        name: value.replace("\0", "") if isinstance(value, str) else value
        for name, value in row.items()
    }


class _Checksum(msgspec.Struct):
    """A sum of the rows' digests, since two databases need not sort text alike."""

    rows: int = 0
    digest: int = 0

    def add(self, rows: Sequence[Iterable[Any]]) -> None:
        for row in rows:
            # SQLite keeps no sign on a zero.
            values = [value + 0.0 if isinstance(value, float) else value for value in row]
            self.digest += int.from_bytes(blake2b(msgspec.msgpack.encode(values)).digest())
        self.rows += len(rows)


def _pieces(db: Connection, table: Table) -> Iterator[Sequence[AnyRow]]:
    query = select(table).execution_options(yield_per=4 if table in _LARGE else 500)
    with db.execute(query) as rows:
        yield from rows.partitions()


def _last_number(db: Connection, table: Table) -> int:
    given = "SELECT max(seq) FROM sqlite_sequence WHERE name = :table"
    if is_shared(db):
        given = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:table, 'number')::regclass)"
    highest = db.scalar(select(table.c.number).order_by(table.c.number.desc()).limit(1))
    return int(max(highest or 0, db.scalar(text(given), {"table": table.name}) or 0))


def _set_last_number(db: Connection, table: Table, last: int) -> None:
    statements = [
        "DELETE FROM sqlite_sequence WHERE name = :table",
        "INSERT INTO sqlite_sequence VALUES (:table, :last)",
    ]
    if is_shared(db):
        statements = ["SELECT setval(pg_get_serial_sequence(:table, 'number'), :last)"]
    for statement in statements:
        db.execute(text(statement), {"table": table.name, "last": last})
