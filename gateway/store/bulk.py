"""Writing many rows through statements that are compiled once.

SQLAlchemy's work on each row's parameters takes longer than the database's on the row. These go
round it, so their values must be of types that the driver takes as they are. PostgreSQL's driver is
as slow by the row, so new rows go there as one JSON array.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from operator import itemgetter, methodcaller
from typing import Any, Literal

import msgspec
from sqlalchemy import Connection, CursorResult, Table, bindparam, insert, make_url, update

from gateway.store.database import insert_new, upsert

Operation = Literal["insert", "insert_new", "upsert", "update"]
"""`update` finds each row by its primary key. For `insert_new` and `upsert`, see `database`."""

_DRIVERS = {"sqlite": ("sqlite://", "qmark"), "postgresql": ("postgresql+psycopg://", "format")}
_JSON = msgspec.json.Encoder(enc_hook=methodcaller("item"))  # For NumPy's scalars.


def write(
    db: Connection, operation: Operation, table: Table, rows: Sequence[Mapping[str, object]]
) -> CursorResult[Any]:
    """Write rows that all have the same columns."""
    if db.dialect.name == "postgresql" and operation in ("insert", "upsert"):
        if operation == "upsert":  # One statement may not change a row twice.
            key_of = itemgetter(*(key.name for key in table.primary_key))
            rows = list({key_of(row): row for row in rows}.values())
        return db.exec_driver_sql(
            _from_json(operation, table, *rows[0]), (_JSON.encode(rows).decode(),)
        )
    text, in_order = _compiled(db.dialect.name, operation, table, *rows[0])
    return db.exec_driver_sql(text, list(map(in_order, rows)))


@cache
def _from_json(operation: Operation, table: Table, *columns: str) -> str:
    """The rows keep their order. Bytes come as base 64, and an infinite number as null."""
    names, values, fields = [f'"{column}"' for column in columns], [], []
    for name, column in zip(names, columns, strict=True):
        kind = table.c[column].type.compile(_dialect("postgresql"))
        values.append(f"decode({name}, 'base64')" if kind == "BYTEA" else name)
        fields.append(f"{name} {'TEXT' if kind == 'BYTEA' else kind}")
    text = (
        f'INSERT INTO "{table.name}" ({", ".join(names)}) SELECT {", ".join(values)} '
        f"FROM json_to_recordset(%s::json) AS given ({', '.join(fields)})"
    )
    if operation == "insert":
        return text
    keys = [f'"{key.name}"' for key in table.primary_key]
    changed = ", ".join(f"{name} = excluded.{name}" for name in names if name not in keys)
    return f"{text} ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {changed}"


@cache
def _compiled(
    dialect: str, operation: Operation, table: Table, *columns: str
) -> tuple[str, Callable[[Any], Any]]:
    keys = list(columns)
    statement: Any
    if operation == "update":
        statement = update(table).where(*(key == bindparam(key.name) for key in table.primary_key))
        keys = [name for name in columns if name not in table.primary_key.columns]
    elif operation == "upsert":
        statement = upsert(dialect, table, *columns)
    else:
        statement = insert(table).inline() if operation == "insert" else insert_new(dialect, table)
    compiled = statement.compile(dialect=_dialect(dialect), column_keys=keys)
    return str(compiled), itemgetter(*compiled.positiontup)


def _dialect(name: str) -> Any:
    """Return one whose parameters go by position."""
    url, style = _DRIVERS[name]
    positional: Any = make_url(url).get_dialect()
    return positional(paramstyle=style)
