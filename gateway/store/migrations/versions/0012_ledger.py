"""Add the ledger, and the devices whose wearers must be confirmed after a restore.

Also take from the stored tokens the patients who have been erased, and from each device's counts
what its earlier wearers sent.
"""

import json

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

_ERASED_SINCE = sa.text(
    "SELECT 1 FROM audit WHERE method = 'DELETE' AND path = '/v1/patients/' || :patient "
    "AND (status = 204 OR status IS NULL) AND created_at >= :made "
    "UNION SELECT 1 FROM patients WHERE id = :patient AND erased"
)
_EXISTS = sa.text("SELECT 1 FROM patients WHERE id = :patient")
_OF_WEARING = "WHERE device = :device AND wearing = :wearing"
_COUNTS = {
    "strides": f"SELECT count(*) FROM strides {_OF_WEARING}",
    "sparse": f"SELECT count(*) FROM strides {_OF_WEARING} AND plan <> 0",
    "windows": f"SELECT count(*) FROM windows {_OF_WEARING}",
}


def upgrade() -> None:
    def create(name: str, *columns: sa.Column[object]) -> None:
        number = sa.BigInteger().with_variant(sa.Integer, "sqlite")
        op.create_table(
            name,
            sa.Column("number", number, primary_key=True),
            sa.Column("created_at", sa.Double, nullable=False),
            *columns,
            sqlite_autoincrement=True,
        )

    create(
        "ledger",
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("entry", sa.Text, nullable=False),
    )
    create(
        "unconfirmed",
        sa.Column("device", sa.Text, sa.ForeignKey("devices.id"), nullable=False),
        sa.Column("wearing", sa.BigInteger, nullable=False),
        sa.Column("earlier", sa.BigInteger),
        sa.Column("backup_at", sa.Double),
        sa.Column("patient", sa.Text, sa.ForeignKey("patients.id")),
        sa.Column("until", sa.Double),
    )
    _narrow_tokens(op.get_bind())
    _count_present_wearers(op.get_bind())


def _narrow_tokens(db: sa.Connection) -> None:
    """A token may name a patient who is yet to be registered, so the audit log tells which went.

    It lacks the erasures that a central gateway ordered. So a token that can register nobody also
    loses the patients who do not exist.
    """
    named = sa.text("SELECT name, terms, created_at FROM tokens WHERE terms IS NOT NULL")
    for name, terms, made in db.execute(named).all():
        scope = json.loads(terms)
        before = scope.get("patients") or []
        kept = [
            patient
            for patient in before
            if not db.scalar(_ERASED_SINCE, {"patient": patient, "made": made})
            and (scope["role"] != "read-only" or db.scalar(_EXISTS, {"patient": patient}))
        ]
        if kept == before:
            continue
        if kept or scope["role"] == "gateway":
            values = {"name": name, "terms": _as_text(scope | {"patients": kept})}
            db.execute(sa.text("UPDATE tokens SET terms = :terms WHERE name = :name"), values)
        else:
            db.execute(sa.text("DELETE FROM tokens WHERE name = :name"), {"name": name})


def _count_present_wearers(db: sa.Connection) -> None:
    for device, text in db.execute(sa.text("SELECT device, state FROM states")).all():
        state = json.loads(text)
        wearing = state.get("wearers", {}).get("wearings", [{}])[-1].get("number", 0)
        if not wearing:
            continue
        its = {"device": device, "wearing": wearing}
        for name in _COUNTS.keys() & state.keys():
            state[name] = min(state[name], db.scalar(sa.text(_COUNTS[name]), its))
        if state.get("status") and not db.scalar(sa.text(f"SELECT 1 FROM wear {_OF_WEARING}"), its):
            state["status"] |= {"worn_s": None, "standing_s": None}
        values = {"device": device, "state": _as_text(state)}
        db.execute(sa.text("UPDATE states SET state = :state WHERE device = :device"), values)


def _as_text(document: object) -> str:
    """Queries search these documents for text, so they are written with no spaces, as before."""
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False)
