"""What an administrator does to accounts. One who can sign in always remains."""

import secrets
from collections.abc import Callable

from msgspec import structs
from sqlalchemy import Connection

from gateway.errors import ConflictError
from gateway.ingest.database import Database
from gateway.services.accounts.passwords import Passwords
from gateway.store import accounts
from gateway.store.accounts import Account, AccountRecord
from gateway.tokens import digest_of

LINK_DAYS = 3


def administrators(db: Connection) -> list[int]:
    """Return the accounts of the administrators who can sign in."""
    found = accounts.ACCOUNTS.all(db)
    return [a.id for a in found if a.role == "admin" and a.signs_in_with and not a.suspended]


def issue_link(db: Connection, account: Account, now: float) -> str:
    """Return the secret of a link with which a person chooses their password, once."""
    if account.signs_in_with == "oidc":
        raise ConflictError(f"{account.name} uses single sign-on, and has no password here.")
    secret = secrets.token_urlsafe(24)
    accounts.set_link(db, account.id, digest_of(secret), now + LINK_DAYS * 86400)
    return secret


def link_to(address: str, secret: str) -> str:
    """The secret is in the fragment, which a browser sends to no server or proxy."""
    return f"{address}/#password={secret}"


def _keep_an_administrator(db: Connection, account: Account) -> None:
    if administrators(db) == [account.id]:
        raise ConflictError(
            f"{account.name} is the last administrator who can sign in. Make another first."
        )


class AccountService:
    """Each change holds from the person's next request on, at any worker."""

    def __init__(self, database: Database, passwords: Passwords) -> None:
        self._database = database
        self._passwords = passwords

    async def add(self, record: AccountRecord, password: str | None) -> tuple[Account, str | None]:
        """Return a new account, and the secret of its link if it was given no password."""
        hashed = None if password is None else await self._passwords.hash(password, record.name)
        now = self._database.now()

        def add(db: Connection) -> tuple[Account, str | None]:
            account = accounts.add(db, record, now)
            if hashed:
                accounts.set_password(db, account, hashed, now)
            secret = None if hashed else issue_link(db, accounts.get(db, account), now)
            return accounts.get(db, account), secret

        return await self._database.write(add)

    async def change(self, account: int, edit: Callable[[AccountRecord], AccountRecord]) -> Account:
        """Change a person's role or patients, or suspend them."""

        def change(db: Connection) -> Account:
            found = accounts.get(db, account)
            new = edit(old := accounts.record_of(db, account))
            if (
                found.signs_in_with == "oidc"
                and structs.replace(old, suspended=new.suspended) != new
            ):
                raise ConflictError(
                    f"{found.name}'s role and patients come from single sign-on. Change them there."
                )
            if new.role != "admin" or new.suspended:
                _keep_an_administrator(db, found)
            accounts.change(db, account, new, self._database.now())
            return accounts.get(db, account)

        return await self._database.write(change)

    async def reset(self, account: int) -> tuple[Account, str]:
        """End a person's password and sessions, and return the secret of a link for a new one."""
        now = self._database.now()

        def reset(db: Connection) -> tuple[Account, str]:
            _keep_an_administrator(db, found := accounts.get(db, account))
            accounts.set_password(db, account, None, now)
            secret = issue_link(db, found, now)
            return accounts.get(db, account), secret

        return await self._database.write(reset)

    async def remove(self, account: int) -> None:
        def remove(db: Connection) -> None:
            _keep_an_administrator(db, accounts.get(db, account))
            accounts.remove(db, account, self._database.now())

        await self._database.write(remove)
