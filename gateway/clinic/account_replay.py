"""Making the ledger's changes to accounts again. See `replay.py`."""

from collections.abc import Callable, Iterable
from typing import Any

from msgspec import structs
from sqlalchemy import select

from gateway.ingest.transaction import Transaction
from gateway.store import accounts, ledger, schema
from gateway.store.account_ledger import AccountChanged, AccountRemoved, PasswordSet
from gateway.store.ledger import LedgerEntry
from gateway.store.rows import AnyRow


def _account(tx: Transaction, reference: str) -> AnyRow | None:
    rows = tx.db.execute(select(schema.accounts)).all()
    return next((row for row in rows if accounts.reference_to(row) == reference), None)


def _change(tx: Transaction, entry: AccountChanged, at: float) -> None:
    """A patient whom the backup lacks is left out, since their id is free for someone else."""
    if (row := _account(tx, entry.account)) is None:
        return
    record = accounts.record_of(tx.db, row.number)
    stored = tx.db.execute(select(schema.patients.c.id, schema.patients.c.erased)).all()
    allowed = {*(record.patients or ()), *(one.id for one in stored if not one.erased)}
    known = {*allowed, *record.erased_patients, *(one.id for one in stored)}

    def among(ids: Iterable[str], references: Iterable[str]) -> tuple[str, ...]:
        meant = {ledger.reference(one, row.created_at): one for one in ids}
        return tuple(meant[one] for one in references if one in meant)

    changed = structs.replace(
        record,
        role=entry.role,
        suspended=entry.suspended,
        patients=None if entry.patients is None else among(allowed, entry.patients),
        erased_patients=among(known, entry.erased_patients),
    )
    accounts.change(tx.db, row.number, changed, at)


def _set_password(tx: Transaction, entry: PasswordSet, at: float) -> None:
    if row := _account(tx, entry.account):
        accounts.set_password(tx.db, row.number, entry.hashed, at)


def _remove(tx: Transaction, entry: AccountRemoved, at: float) -> None:
    if row := _account(tx, entry.account):
        accounts.remove(tx.db, row.number, at)


ACCOUNT_REPLAYS: dict[type[LedgerEntry], Callable[[Transaction, Any, float], None]] = {
    AccountChanged: _change,
    PasswordSet: _set_password,
    AccountRemoved: _remove,
}
