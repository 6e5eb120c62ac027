"""Taking an erased patient out of all that names them by id, which the next patient may get."""

from collections.abc import Callable

from msgspec import structs
from sqlalchemy import select

from gateway.ingest.transaction import Transaction
from gateway.store import accounts, ledger, schema
from gateway.store.clinic import subscriptions
from gateway.store.rows import AnyRow, unpack_scope


def narrow_token(tx: Transaction, row: AnyRow, patient: str) -> None:
    """Take a patient from a token. A person's ends with its last patient.

    A home gateway's goes on, since it has yet to fetch the erasure.
    """
    if (scope := unpack_scope(row)) is None or patient not in (scope.patients or ()):
        return
    kept = tuple(one for one in scope.patients or () if one != patient)
    entry = ledger.TokenNarrowed(row.digest, ledger.reference(patient, row.created_at))
    ledger.record(tx.db, entry, tx.now)
    scope = structs.replace(scope, patients=kept)
    tx.writer.narrow_token(scope, tx.now, ended=not kept and scope.role != "gateway")


def _narrow_tokens(tx: Transaction, patient: str) -> None:
    named = schema.tokens.c.terms.contains(f'"{patient}"', autoescape=True)
    for row in tx.db.execute(select(schema.tokens).where(named)).all():
        narrow_token(tx, row, patient)


SCOPE_HOLDERS: tuple[Callable[[Transaction, str], None], ...] = (
    _narrow_tokens,
    lambda tx, patient: accounts.forget_patient(tx.db, patient, tx.now),
    lambda tx, patient: subscriptions.forget_patient(tx.db, patient),
)
"""Each is given the patient's id, in the transaction that erases them."""


def forget(tx: Transaction, patient: str) -> None:
    """Leave nobody a right to the next patient with this id."""
    for narrow in SCOPE_HOLDERS:
        narrow(tx, patient)
