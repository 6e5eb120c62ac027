"""People's accounts. One signs in with a password, or through the OpenID provider, never both."""

import unicodedata
from datetime import datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, structs
from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from gateway.errors import ConflictError, NotFoundError
from gateway.store import ledger, schema
from gateway.store.account_ledger import AccountChanged, AccountRemoved, PasswordSet
from gateway.store.rows import AnyRow, as_text, utc, utc_or_none
from gateway.store.selects import Listing, as_bigint
from gateway.tokens import Name, Person, PersonRole

LONGEST_NAME = 100
UNKNOWN, COMMAND_LINE = "unknown", "command line"
RESERVED_NAMES = ("admin", UNKNOWN, COMMAND_LINE)
"""The audit log's names for the gateway's own token, and for those who have no account."""

PersonName = Annotated[str, Meta(min_length=1, max_length=LONGEST_NAME)]
PatientIds = Annotated[tuple[Name, ...], Meta(max_length=1000)]

_accounts = schema.accounts


class AccountRecord(Struct, frozen=True, kw_only=True):
    """A person's name, and what they may do. Null `patients` stands for all."""

    name: PersonName
    role: PersonRole
    patients: PatientIds | None = None
    suspended: bool = False
    erased_patients: tuple[str, ...] = ()
    """The provider may still name these ids, which could be other people's by now."""

    def __post_init__(self) -> None:
        if not self.name.isprintable() or self.name != " ".join(self.name.split()):
            raise ValueError("A name takes only visible characters, and single spaces between them")
        if key_of(self.name) in RESERVED_NAMES:
            raise ValueError(f"The name {self.name} is kept for the gateway. Use the person's own")
        if self.role == "admin" and self.patients is not None:
            raise ValueError("An administrator sees all patients, and cannot be limited to some")


class Account(Struct, frozen=True, kw_only=True):
    """A person who may sign in. Null `patients` stands for all."""

    id: int
    name: str
    role: PersonRole
    patients: tuple[str, ...] | None
    suspended: bool
    signs_in_with: Literal["password", "oidc"] | None
    """Null until the person has chosen a password."""
    link_expires: datetime | None
    created: datetime
    last_sign_in: datetime | None

    @property
    def person(self) -> Person:
        return Person(id=self.id, name=self.name, role=self.role, patients=self.patients)

    def may_see(self, patient: str | None) -> bool:
        """Whether the person may know of a patient. None stands for a device that nobody has."""
        return not self.suspended and (self.patients is None or patient in self.patients)


def key_of(name: str) -> str:
    """Return what a name is found by, whatever its case and however it was typed."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _record(row: AnyRow) -> AccountRecord:
    return msgspec.json.decode(row.record, type=AccountRecord)


def _account(row: AnyRow) -> Account:
    record = _record(row)
    return Account(
        id=row.number,
        name=record.name,
        role=record.role,
        patients=record.patients,
        suspended=record.suspended,
        signs_in_with="oidc" if row.identity else "password" if row.password else None,
        link_expires=utc_or_none(row.link_until),
        created=utc(row.created_at),
        last_sign_in=utc_or_none(row.signed_in_at),
    )


ACCOUNTS = Listing.of(_accounts, _account)


def _first(db: Connection, *conditions: ColumnElement[bool]) -> Account | None:
    return next(iter(ACCOUNTS.where(*conditions).all(db)), None)


def _numbered(account: int) -> ColumnElement[bool]:
    return _accounts.c.number == as_bigint(account)


def get(db: Connection, account: int) -> Account:
    if found := ACCOUNTS.find(db, account):
        return found
    raise NotFoundError(f"There is no account {account}.")


def named(db: Connection, name: str) -> Account | None:
    return _first(db, _accounts.c.key == key_of(name)) if name.isprintable() else None


def identified(db: Connection, identity: str) -> Account | None:
    """Return the account of an issuer and subject."""
    return _first(db, _accounts.c.identity == identity)


def linked(db: Connection, digest: bytes, now: float) -> Account | None:
    """Return the account whose password a link may still set."""
    return _first(db, _accounts.c.link == digest, _accounts.c.link_until > now)


def _row(db: Connection, account: int) -> AnyRow:
    return db.execute(select(_accounts).where(_numbered(account))).one()


def record_of(db: Connection, account: int) -> AccountRecord:
    return _record(_row(db, account))


def reference_to(row: AnyRow) -> str:
    """Return what stands for an account in the ledger."""
    return ledger.reference(row.number, row.created_at)


def password_of(db: Connection, account: int) -> str | None:
    """Return the hash of an account's password."""
    hashed: str | None = db.scalar(select(_accounts.c.password).where(_numbered(account)))
    return hashed


def is_taken(db: Connection, name: str) -> bool:
    """Accounts and tokens share their names, so that a name in the audit log means one holder."""
    tokens = db.scalars(select(schema.tokens.c.name).where(schema.tokens.c.name.is_not(None)))
    return key_of(name) in {*map(key_of, tokens), *RESERVED_NAMES} or bool(named(db, name))


def add(db: Connection, record: AccountRecord, now: float, identity: str | None = None) -> int:
    """Add an account that has no password yet, and return its id."""
    if is_taken(db, record.name):
        raise ConflictError(f"An account or a token is called {record.name}. Choose another name.")
    row = {"key": key_of(record.name), "record": as_text(record), "identity": identity}
    new = insert(_accounts).values(row | {"created_at": now})
    return int(db.execute(new.returning(_accounts.c.number)).scalar_one())


def change(db: Connection, account: int, record: AccountRecord, now: float) -> None:
    """Change what a person may do. A new role, or a suspension, ends their sessions."""
    if record == (before := _record(row := _row(db, account))):
        return
    if record.suspended or record.role != before.role:
        end_sessions(db, account)
    _update(db, account, record=as_text(record))

    def references(patients: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(ledger.reference(one, row.created_at) for one in patients)

    entry = AccountChanged(
        account=reference_to(row),
        role=record.role,
        suspended=record.suspended,
        patients=record.patients and references(record.patients),
        erased_patients=references(record.erased_patients),
    )
    ledger.record(db, entry, now)


def set_password(db: Connection, account: int, hashed: str | None, now: float) -> None:
    """Replace a password, or take it away. The person's sessions end, and so does any link."""
    end_sessions(db, account)
    _update(db, account, password=hashed, link=None, link_until=None)
    ledger.record(db, PasswordSet(reference_to(_row(db, account)), hashed), now)


def set_link(db: Connection, account: int, digest: bytes, until: float) -> None:
    _update(db, account, link=digest, link_until=until)


def note_sign_in(db: Connection, account: int, now: float) -> None:
    _update(db, account, signed_in_at=now)


def remove(db: Connection, account: int, now: float) -> None:
    """Remove an account, and by cascade all that hangs on it."""
    ledger.record(db, AccountRemoved(reference_to(_row(db, account))), now)
    db.execute(delete(_accounts).where(_numbered(account)))


def end_sessions(db: Connection, account: int) -> None:
    db.execute(delete(schema.sessions).filter_by(account=account))


def sign_everyone_out(db: Connection) -> None:
    """End all sessions and links, since a restore brings back those that had ended."""
    db.execute(delete(schema.sessions))
    db.execute(update(_accounts).values(link=None, link_until=None))


def forget_patient(db: Connection, patient: str, now: float) -> None:
    """Take an erased patient out of every scope, so that none opens the next with that id."""
    for row in db.execute(select(_accounts)).all():
        if patient in (patients := (record := _record(row)).patients or ()):
            erased = (*record.erased_patients, patient) if row.identity else ()
            kept = tuple(one for one in patients if one != patient)
            narrowed = structs.replace(record, patients=kept, erased_patients=erased)
            change(db, row.number, narrowed, now)


def _update(db: Connection, account: int, **values: object) -> None:
    db.execute(update(_accounts).where(_numbered(account)).values(values))
