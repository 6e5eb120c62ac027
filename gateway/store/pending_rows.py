"""The rows that a transaction has gathered, until they are written a table at a time."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Table

from gateway.store import schema

Values = dict[str, Any]
PlainRows = tuple[dict[str, list[Values]], ...]
"""The inserts, updates and upserts, each by its table's name. The feed is among the inserts."""

NUMBERED_ROW = "row"
"""The key under which a feed entry holds a table's name and a row that has yet to draw a number."""


class PendingRows:
    """Inserts are written first, then updates, then upserts, and last the feed's entries."""

    def __init__(self) -> None:
        self.inserts: dict[Table, list[Values]] = defaultdict(list)
        self.updates: dict[Table, list[Values]] = defaultdict(list)
        self.upserts: dict[Table, dict[object, Values]] = defaultdict(dict)
        self.feed: list[Values] = []

    def __bool__(self) -> bool:
        return bool(self.inserts or self.updates or self.upserts or self.feed)

    def upsert(self, table: Table, row: Values) -> None:
        """Add a row, in place of any with the same key."""
        self.upserts[table][_key_of(table)(row)] = row

    def plain(self) -> PlainRows:
        """Return them as data that `extend` takes."""
        return (
            {table.name: rows for table, rows in self.inserts.items()} | {"feed": self.feed},
            {table.name: rows for table, rows in self.updates.items()},
            {table.name: list(rows.values()) for table, rows in self.upserts.items()},
        )

    def extend(self, later: PlainRows) -> None:
        """Add the rows of a later transaction."""
        tables, (inserts, updates, upserts) = schema.metadata.tables, later
        for name, rows in inserts.items():
            (self.feed if name == "feed" else self.inserts[tables[name]]).extend(rows)
        for name, rows in updates.items():
            self.updates[tables[name]] += rows
        for name, rows in upserts.items():
            for row in rows:
                self.upsert(tables[name], row)


@cache
def _key_of(table: Table) -> Callable[[Values], object]:
    return itemgetter(*(key.name for key in table.primary_key))
