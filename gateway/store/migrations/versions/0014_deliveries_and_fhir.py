"""Make the webhooks' queue one for every kind of destination, and prepare the push to FHIR.

The installation gets its namespace for FHIR ids here, so that all workers of a cluster share it.
"""

from uuid import uuid4

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    _widen_deliveries()
    op.add_column("days", sa.Column("stamp", sa.BigInteger, nullable=False, server_default="0"))
    op.create_index("days_by_stamp", "days", ["patient", "day", "stamp"])
    op.create_table(
        "fhir_pushes",
        sa.Column("subject", sa.Text, primary_key=True),
        sa.Column("day", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("pushed_at", sa.Double),
        sa.Column("resources", sa.Text, nullable=False),
    )
    op.create_index("fhir_pushes_by_day", "fhir_pushes", ["day"])
    named = sa.text("INSERT INTO settings (name, value) VALUES ('fhir_namespace', :value)")
    op.execute(named.bindparams(value=str(uuid4())))


def _widen_deliveries() -> None:
    """Messages that wait keep their number, id and turn. SQLite has to copy the table."""
    db, last = op.get_bind(), None
    if db.dialect.name == "sqlite":
        last = db.scalar(sa.text("SELECT seq FROM sqlite_sequence WHERE name = 'deliveries'"))
    op.add_column("deliveries", sa.Column("kind", sa.Text))
    op.add_column("deliveries", sa.Column("destination", sa.Text))
    op.add_column("deliveries", sa.Column("attempted_at", sa.Double))
    op.execute("UPDATE deliveries SET kind = 'webhook', destination = CAST(webhook AS TEXT)")
    with op.batch_alter_table("deliveries", table_kwargs={"sqlite_autoincrement": True}) as table:
        table.drop_column("webhook")
        table.alter_column("kind", nullable=False)
        table.alter_column("destination", nullable=False)
        table.alter_column("alert", nullable=True)
    op.create_index("deliveries_by_destination", "deliveries", ["kind", "destination", "next_at"])
    if last is not None:
        op.execute("DELETE FROM sqlite_sequence WHERE name = 'deliveries'")
        op.execute(f"INSERT INTO sqlite_sequence VALUES ('deliveries', {int(last)})")
