"""Create the first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _of_device(name: str, keys: list[str], *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("device", sa.Text, sa.ForeignKey("devices.id"), primary_key=True),
        *(sa.Column(key, sa.BigInteger, primary_key=True, autoincrement=False) for key in keys),
        *columns,
    )


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in types.items()]


def upgrade() -> None:
    """Create every table."""
    big = sa.BigInteger
    op.create_table(
        "devices",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        *_required(kind=sa.Text, registration=sa.Text, created_at=sa.Double),
        *_optional(retired_at=sa.Double),
    )
    op.create_table(
        "tokens",
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        sa.Column("device", sa.Text, sa.ForeignKey("devices.id")),
        *_required(created_at=sa.Double),
    )
    op.create_table(
        "events",
        sa.Column("number", big().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("device", sa.Text, sa.ForeignKey("devices.id"), nullable=False),
        *_required(kind=sa.Text, created_at=sa.Double, event=sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "settings", sa.Column("name", sa.Text, primary_key=True), *_required(value=sa.Text)
    )
    _of_device("states", [], *_required(state=sa.Text))
    _of_device("scales", ["after_packet"], *_required(scale=sa.Text))
    _of_device("boots", ["boot"], *_required(record=sa.Text))
    _of_device("clocks", ["boot", "stretch"], *_required(origin=sa.Double))
    _of_device(
        "packets",
        ["number"],
        *_optional(boot=big, seq=big, digest=sa.LargeBinary),
        *_required(received_at=sa.Double, payload=sa.LargeBinary),
    )
    _of_device(
        "strides",
        ["number"],
        *_required(boot=big, seq=big, plan=big, stretch=big, start_s=sa.Double),
        *_required(results=sa.LargeBinary),
    )
    _of_device(
        "plans",
        ["number"],
        *_required(knowledge=big, schedule=sa.Text, checks=sa.Text, created_at=sa.Double),
    )
    _of_device(
        "knowledge",
        ["number"],
        *_required(planner=sa.Text, learned_from=sa.Integer, data=sa.LargeBinary),
    )
    _of_device(
        "commands",
        ["number"],
        *_required(message=sa.Text, state=sa.Text, created_at=sa.Double),
        *_optional(error=sa.Text, expires_at=sa.Double, closed_at=sa.Double),
    )
    op.create_index("packets_by_identity", "packets", ["device", "boot", "seq"])
    op.create_index("events_by_device", "events", ["device", "number"])
