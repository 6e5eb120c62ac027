"""Add people's accounts, their sessions, and the count of wrong passwords."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("audit", sa.Column("subject", sa.Text))
    op.create_table(
        "accounts",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("record", sa.Text, nullable=False),
        sa.Column("identity", sa.Text),
        sa.Column("password", sa.Text),
        sa.Column("link", sa.LargeBinary),
        sa.Column("link_until", sa.Double),
        sa.Column("signed_in_at", sa.Double),
        sqlite_autoincrement=True,
    )
    op.create_index("accounts_by_key", "accounts", ["key"], unique=True)
    op.create_index("accounts_by_identity", "accounts", ["identity"], unique=True)
    op.create_table(
        "sessions",
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        sa.Column(
            "account",
            sa.BigInteger,
            sa.ForeignKey("accounts.number", ondelete="CASCADE"),
            nullable=False,
        ),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("active_at", sa.Double, nullable=False),
    )
    op.create_table(
        "guesses",
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        sa.Column("refilled_at", sa.Double, nullable=False),
    )
