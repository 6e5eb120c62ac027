"""Add the journal and what expiry needs, and make new tables for the packets and the strides.

The old tables stay beside them, for the next revision to empty. On PostgreSQL the new ones are
partitioned by month.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"

_INDEXES = {
    "packets": ("packets_by_identity", ["device", "boot", "seq"]),
    "strides": ("strides_by_time", ["device", "boot", "stretch", "start_s"]),
}


def upgrade() -> None:
    op.create_table(
        "journal",
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("entry", sa.LargeBinary, nullable=False),
    )
    op.add_column("boots", sa.Column("expired_to", sa.BigInteger))
    op.add_column("walks", sa.Column("expired", sa.Boolean, nullable=False, server_default="0"))
    op.add_column("stale", sa.Column("grown_from", sa.Double, nullable=False, server_default="0"))
    _renew(
        "packets",
        *(sa.Column(name, sa.BigInteger) for name in ("boot", "seq")),
        sa.Column("digest", sa.LargeBinary),
        sa.Column("received_at", sa.Double, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    _renew(
        "strides",
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in ("boot", "seq", "plan", "stretch")),
        sa.Column("start_s", sa.Double, nullable=False),
        sa.Column("results", sa.LargeBinary, nullable=False),
    )


def _renew(table: str, *columns: sa.Column[Any]) -> None:
    partitioned = op.get_bind().dialect.name == "postgresql"
    index, indexed = _INDEXES[table]
    op.drop_index(index, table)
    op.rename_table(table, f"unpacked_{table}")
    if partitioned:
        op.execute(f"ALTER INDEX {table}_pkey RENAME TO unpacked_{table}_pkey")
    op.create_table(
        table,
        sa.Column("device", sa.Text, sa.ForeignKey("devices.id"), primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        *columns,
        sa.Column("wearing", sa.BigInteger, nullable=False, server_default="0"),
        sa.Column("month", sa.Integer, nullable=False, server_default="0", primary_key=partitioned),
        postgresql_partition_by="LIST (month)",
    )
    op.create_index(index, table, indexed)
    if partitioned:
        op.execute(f"CREATE TABLE {table}_other PARTITION OF {table} DEFAULT")
