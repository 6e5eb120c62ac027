"""Move the packets and the strides into their new tables, packed.

That can take an hour, so it commits as it goes. Each commit moves some rows whole, and after a
kill the next start carries on with those that are left.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec
import sqlalchemy as sa
from alembic import op

from gateway.store import bulk, partitions
from gateway.store.packed_packets import pack_packet
from gateway.store.packed_strides import compact_results

revision = "0017"
down_revision = "0016"

log = logging.getLogger("gateway.store.migrations")

ROWS_AT_ONCE = 2000
BYTES_AT_ONCE = 4 << 20
REPORT_S = 5.0

_TABLES = "packets", "strides"
_NEXT = sa.text(
    "SELECT number, length(payload) FROM unpacked_packets WHERE device = :device "
    "AND number > :after ORDER BY number LIMIT :most"
)
_LAST_NUMBER = 2**63 - 1


def upgrade() -> None:
    db = op.get_bind()
    new = [sa.Table(name, sa.MetaData(), autoload_with=db, resolve_fks=False) for name in _TABLES]
    done, left = (
        db.scalar(sa.text(f"SELECT count(*) FROM {name}"))
        for name in ("packets", "unpacked_packets")
    )
    total, told_at = done + left, -REPORT_S
    for device in db.scalars(sa.text("SELECT id FROM devices")).all() if left else ():
        after = -1
        while after < _LAST_NUMBER:
            if time.monotonic() - told_at >= REPORT_S:
                told_at = time.monotonic()
                log.info("Migrating: %d %% of %s packets.", 100 * done // total, f"{total:,}")
            until = _end_of_next(db, device, after)
            done += _move(db, new, {"device": device, "after": after, "until": until})
            after = until
            _commit(db)
    if left:
        log.info("Migrating: 100 %% of %s packets.", f"{total:,}")
    for name in _TABLES:
        op.drop_table(f"unpacked_{name}")


def _end_of_next(db: sa.Connection, device: str, after: int) -> int:
    sizes = db.execute(_NEXT, {"device": device, "after": after, "most": ROWS_AT_ONCE}).all()
    room = BYTES_AT_ONCE
    for number, size in sizes:
        if (room := room - size) <= 0:
            return int(number)
    return sizes[-1].number if len(sizes) == ROWS_AT_ONCE else _LAST_NUMBER


def _move(db: sa.Connection, new: Sequence[sa.Table], span: dict[str, Any]) -> int:
    """Deleting first lets SQLite use the same pages again, so the file does not grow."""
    chosen = "WHERE device = :device AND number > :after AND number <= :until"
    packets, strides = found = [
        [row._asdict() for row in db.execute(sa.text(f"SELECT * FROM unpacked_{n} {chosen}"), span)]
        for n in _TABLES
    ]
    months = {row["number"]: partitions.month_of(row["received_at"]) for row in packets}
    for row in packets:
        row["payload"] = pack_packet(bytes(row["payload"]))
    for row in strides:
        with suppress(msgspec.DecodeError):  # It stays as it is, for `solebase check` to name.
            row["results"] = compact_results(bytes(row["results"]))
    partitions.add(db, months.values())
    for table, rows in zip(new, found, strict=True):
        db.execute(sa.text(f"DELETE FROM unpacked_{table.name} {chosen}"), span)
        if rows:
            dated = [row | {"month": months.get(row["number"], 0)} for row in rows]
            bulk.write(db, "insert", table, sorted(dated, key=lambda row: row["number"]))
    return len(packets)


def _commit(db: sa.Connection) -> None:
    """Commit through the driver, so that the caller's own transaction goes on as a new one."""
    db.connection.commit()
    if db.dialect.name == "sqlite":
        db.exec_driver_sql("BEGIN IMMEDIATE")
