"""What the central gateway has yet to get. An entry points at rows, and is made in their commit."""

import secrets
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Column, Connection, Select, Table, delete, func, insert, literal, select

from gateway.store import ledger, schema
from gateway.store.database import upsert
from gateway.store.selects import as_bigint

PARTS: Mapping[str, tuple[Table, ...]] = {
    "model": (schema.knowledge,),
    "plan": (schema.plans,),
    "boot": (schema.clocks,),
    "command": (schema.commands,),
    "event": (schema.events,),
    "wear": (schema.wear,),
    "packet": (schema.packets, schema.strides, schema.windows, schema.bouts),
    "frame": (schema.frames,),
}
"""The tables that each kind of entry points into. Each is sent ahead of those that need it."""
URGENT = ("answer", "erased_wearing", "erased_patient")
"""Kinds of entry that point at no rows, and hold their content in `detail`."""

_KIND_OF = {table: kind for kind, tables in PARTS.items() for table in tables}
_outbox = schema.outbox
_BATCH = select(schema.settings.c.value).filter_by(name="forwarded")


class OutboxEntry(NamedTuple):
    """`stamp` is its row version: an entry that is made again survives the old one's response."""

    kind: str
    device: str
    item: int
    stamp: int
    detail: str | None = None


def key_of(table: Table) -> str:
    """Return the column of a table that an entry's `item` is."""
    return "boot" if table is schema.clocks else "number"


def columns_of(table: Table) -> list[Column[Any]]:
    """Return the columns that are forwarded. The others are each end's own."""
    own = {"device", "surveyed", "surveyed_sure", "month"} | (
        {"origin"} if table is schema.events else set()
    )
    return [column for column in table.c if column.name not in own]


def entries_for(
    table: Table, rows: Iterable[Mapping[str, Any]], stamp: int
) -> Iterator[OutboxEntry]:
    """Yield the entries for rows that are being written, if the table is one that is forwarded."""
    if kind := _KIND_OF.get(table):
        yield from (OutboxEntry(kind, row["device"], row[key_of(table)], stamp) for row in rows)


def batch(db: Connection) -> int | None:
    """Return the last batch that the central gateway took, or None if none was ever forwarded."""
    text = db.scalar(_BATCH)
    return None if text is None else int(text)


def set_batch(db: Connection, number: int) -> None:
    """Note the last batch that the central gateway took. The first starts the outbox."""
    row = {"name": "forwarded", "value": str(number)}
    db.execute(upsert(db.dialect.name, schema.settings, "value"), row)


def give_up(db: Connection) -> None:
    """Keep no outbox any more, as if this gateway had never forwarded."""
    db.execute(delete(_outbox))
    db.execute(delete(schema.settings).filter_by(name="forwarded"))


def fill(db: Connection) -> None:
    """Enter all that this gateway's own devices have ever stored."""
    db.execute(delete(_outbox).where(_outbox.c.kind.in_(PARTS)))
    _enter(db, select(schema.devices.c.id).filter_by(gateway=None), 0)


def enter_again(db: Connection, device: str, stamp: int) -> None:
    """Enter all that one device has stored, if this gateway forwards."""
    if batch(db) is not None:
        db.execute(delete(_outbox).filter_by(device=device).where(_outbox.c.kind.in_(PARTS)))
        _enter(db, [device], stamp)


def _enter(db: Connection, devices: Select[str] | list[str], stamp: int) -> None:
    for kind, (table, *_) in PARTS.items():
        columns = literal(kind), table.c.device, table.c[key_of(table)], as_bigint(stamp)
        rows = select(*columns).where(table.c.device.in_(devices)).distinct()
        db.execute(insert(_outbox).from_select(["kind", "device", "item", "stamp"], rows))


def note(db: Connection, kind: str, device: str = "", item: int = -1, detail: str = "") -> None:
    """Make an urgent entry, if this gateway forwards. Without an `item` it replaces none."""
    if batch(db) is not None:
        entry = OutboxEntry(kind, device, secrets.randbits(62) if item < 0 else item, 0, detail)
        db.execute(upsert(db.dialect.name, _outbox, "stamp", "detail"), entry._asdict())


def has(db: Connection, kind: str, item: int) -> bool:
    """Whether there is an urgent entry that is about no device."""
    return (
        db.execute(select(_outbox).filter_by(kind=kind, device="", item=item)).first() is not None
    )


def waiting(db: Connection, kind: str, limit: int, but: Collection[str] = ()) -> list[OutboxEntry]:
    """Return the first entries of a kind, leaving out some devices'."""
    query = select(_outbox).filter_by(kind=kind).where(_outbox.c.device.not_in(but))
    rows = db.execute(query.order_by(_outbox.c.device, _outbox.c.item).limit(limit))
    return [OutboxEntry(*row) for row in rows]


def recordings_under_way(db: Connection) -> set[str]:
    """Return the feet of uploaded recordings whose clocks the central gateway has yet to get."""
    feet = select(schema.devices.c.id).filter_by(kind="recording")
    query = select(_outbox.c.device).filter_by(kind="boot").where(_outbox.c.device.in_(feet))
    return set(db.scalars(query))


def size(db: Connection) -> int:
    return db.scalar(select(func.count()).select_from(_outbox)) or 0


def unsent(db: Connection, device: str, packets: Sequence[int]) -> set[int]:
    """Return those of some packets that the central gateway has yet to get."""
    query = select(_outbox.c.item).filter_by(kind="packet", device=device)
    return set(db.scalars(query.where(_outbox.c.item.in_(packets))))


def clear(db: Connection, entries: Iterable[OutboxEntry]) -> None:
    """Drop entries that the central gateway has taken, unless they were made again since."""
    groups: dict[tuple[str, str, int], list[int]] = {}
    for entry in entries:
        groups.setdefault((entry.kind, entry.device, entry.stamp), []).append(entry.item)
        if entry.kind == "erased_patient":
            ledger.record(db, ledger.NoticeDelivered(entry.item), time.time())
    for (kind, device, stamp), items in groups.items():
        these = delete(_outbox).filter_by(kind=kind, device=device, stamp=stamp)
        db.execute(these.where(_outbox.c.item.in_(items)))
