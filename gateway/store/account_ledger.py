"""The ledger's entries about accounts, by which a restore undoes no removal or new password."""

from gateway.store.ledger import LedgerEntry
from gateway.tokens import PersonRole


class AccountChanged(LedgerEntry, frozen=True, tag="account_changed"):
    """What a person may do now. The backup may lack a patient, so the account's time salts each."""

    account: str
    role: PersonRole
    suspended: bool
    patients: tuple[str, ...] | None
    erased_patients: tuple[str, ...]


class PasswordSet(LedgerEntry, frozen=True, tag="password_set"):
    """The hash of a person's new password, or None if theirs was taken away."""

    account: str
    hashed: str | None


class AccountRemoved(LedgerEntry, frozen=True, tag="account_removed"):
    """An account was removed."""

    account: str
