"""Keep what each alert rests on, and its history, and note the walks and days that went unjudged.

All that is stored is judged again, which finds the occurrences of the alerts that exist.
"""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    _add_occurrences()
    op.add_column("alerts", sa.Column("history", sa.Text))
    op.add_column("alerts", sa.Column("sources", sa.Text))
    for table in ("walks", "days"):
        op.add_column(table, sa.Column("unjudged", sa.Boolean))
        where = sa.text("unjudged IS NOT NULL")
        op.create_index(
            f"{table}_unjudged", table, ["patient"], sqlite_where=where, postgresql_where=where
        )
    _mark("history", "SELECT patient, floor(since / 600) AS slot FROM walks")
    # 719163 is the ordinal of 1 January 1970.
    _mark("day", "SELECT patient, 719163 + floor(last_at / 86400) AS slot FROM alerts")
    _mark(
        "frames",
        "SELECT a.patient, floor(e.since / 600) AS slot FROM episodes e "
        "JOIN assignments a ON a.device = e.device AND a.wearing = e.wearing WHERE EXISTS "
        "(SELECT 1 FROM frames f WHERE f.device = e.device AND f.created_at <= e.created_at)",
    )


def _add_occurrences() -> None:
    required = ("key", "basis", "anchor", "sources", "finding")
    numbers = ("first_at", "last_at", "level", "extreme")
    op.create_table(
        "occurrences",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("patient", sa.Text, sa.ForeignKey("patients.id"), nullable=False),
        sa.Column("alert", sa.BigInteger, sa.ForeignKey("alerts.number")),
        sa.Column("item", sa.BigInteger),
        *(sa.Column(name, sa.Text, nullable=False) for name in required),
        *(sa.Column(name, sa.Double, nullable=False) for name in numbers),
        *(sa.Column(name, sa.Double) for name in ("seen_level", "seen_extreme")),
        sqlite_autoincrement=True,
    )
    op.create_index("occurrences_by_item", "occurrences", ["patient", "item"])
    op.create_index("occurrences_by_anchor", "occurrences", ["patient", "anchor"])
    measures = ["level", "last_at", "first_at", "extreme", "seen_level", "seen_extreme"]
    op.create_index("occurrences_by_alert", "occurrences", ["alert", *measures])
    new = sa.text("alert IS NULL")
    op.create_index(
        "occurrences_new",
        "occurrences",
        ["patient", "alert"],
        sqlite_where=new,
        postgresql_where=new,
    )


def _mark(kind: str, slots: str) -> None:
    op.execute(
        "INSERT INTO stale (patient, kind, slot, marked) "
        f"SELECT DISTINCT patient, '{kind}', CAST(slot AS BIGINT), 0.0 FROM ({slots}) AS found "
        "WHERE patient IN (SELECT id FROM patients WHERE NOT erased) ON CONFLICT DO NOTHING"
    )
