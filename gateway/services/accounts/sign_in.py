"""Starting, finding and ending sessions."""

import secrets
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count

from msgspec import structs
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from gateway.errors import ConflictError, NotFoundError, TooFastError, UnavailableError
from gateway.ingest.database import Database
from gateway.services.accounts import guessing
from gateway.services.accounts.claims import ProviderPerson
from gateway.services.accounts.guessing import TooManyGuessesError
from gateway.services.accounts.passwords import Passwords
from gateway.store import accounts, guesses, sessions
from gateway.store.accounts import Account, AccountRecord
from gateway.store.guesses import GuessLimit
from gateway.store.postgres import reason_of
from gateway.store.sessions import PersonSession, SessionLimits
from gateway.tokens import Person, digest_of
from pipelines.errors import InputError

MOST_WAITING = 16
"""Passwords that wait to be checked. A browser that has signed in before gets its turn anyway."""
ACTIVITY_NOTED_S = 30.0
"""Activity is written at most this often."""

_WRONG = "The name or the password is wrong."


class SignInError(InputError):
    """The person is not let in."""


@dataclass(frozen=True)
class SignedIn:
    """A new session, with what the browser must keep."""

    person: Person
    secret: str
    proof: str | None
    """That this browser knew the password. See `guessing.py`."""


class SignInService:
    """Only a person's own activity prolongs a session. Reading does not, since pages poll."""

    def __init__(self, database: Database, passwords: Passwords, limits: SessionLimits) -> None:
        self._database = database
        self._passwords = passwords
        self._limits = limits
        self._waiting = 0

    def find(self, db: Connection, digest: bytes) -> PersonSession | None:
        return sessions.find(db, digest, self._limits, self._database.now())

    async def session_of(self, secret: str) -> PersonSession | None:
        """Return the session of a cookie, or raise UnavailableError if that cannot be known."""
        try:
            return await self._database.read(partial(self.find, digest=digest_of(secret)))
        except DBAPIError as error:
            raise UnavailableError(f"The database cannot be read: {reason_of(error)}.") from error

    async def note_activity(self, session: PersonSession) -> None:
        if abs((now := self._database.now()) - session.active_at) >= ACTIVITY_NOTED_S:
            with suppress(UnavailableError):
                note = partial(sessions.note_activity, digest=session.digest, now=now)
                await self._database.write(note)

    async def sign_out(self, session: PersonSession) -> None:
        await self._database.write(partial(sessions.end, digest=session.digest))

    async def with_password(
        self, name: str, password: str, address: str, proofs: Collection[str]
    ) -> SignedIn:
        """Sign in, or raise SignInError or TooFastError. Neither tells whether the name exists."""

        def find(db: Connection) -> tuple[int, str | None]:
            found = accounts.named(db, name)
            return (found.id, accounts.password_of(db, found.id)) if found else (0, None)

        account, hashed = await self._database.read(find)
        known = hashed is not None and guessing.proof_of(hashed) in proofs
        limits = (
            guessing.limits_of_a_known_browser(account)
            if known
            else guessing.limits_of_a_stranger(name, address)
        )
        if not await self._try(hashed, password, limits, known=known):
            raise SignInError(_WRONG)

        def start(db: Connection) -> SignedIn:
            if accounts.password_of(db, account) != hashed:  # It was changed meanwhile.
                raise SignInError(_WRONG)
            return self._start(db, account)

        return await self._database.write(start)

    async def account_of_link(self, secret: str) -> Account:
        return await self._database.read(partial(self._linked, secret=secret))

    async def with_link(self, secret: str, password: str) -> SignedIn:
        """Use up a link: set the password, and sign in."""
        hashed = await self._passwords.hash(password, (await self.account_of_link(secret)).name)

        def start(db: Connection) -> SignedIn:
            account = self._linked(db, secret).id
            accounts.set_password(db, account, hashed, self._database.now())
            return self._start(db, account)

        return await self._database.write(start)

    async def change_password(self, person: Person, current: str, new: str) -> SignedIn:
        """End all the person's sessions, and return a new one."""
        before = await self._database.read(partial(accounts.password_of, account=person.id))
        if before is None:
            raise ConflictError("You use single sign-on, so your password is not kept here.")
        limits = guessing.limits_of_a_known_browser(person.id)
        if not await self._try(before, current, limits, known=True):
            raise InputError("The current password is wrong.")
        hashed = await self._passwords.hash(new, person.name)

        def change(db: Connection) -> SignedIn:
            if accounts.password_of(db, person.id) != before:
                raise ConflictError("The password was changed meanwhile.")
            accounts.set_password(db, person.id, hashed, self._database.now())
            return self._start(db, person.id)

        return await self._database.write(change)

    async def with_provider(self, vouched: ProviderPerson) -> SignedIn:
        """Sign in with the role and patients that the provider gives now, if it gives a role."""

        def start(db: Connection) -> SignedIn | None:
            if found := accounts.identified(db, vouched.identity):
                record = _updated(accounts.record_of(db, found.id), vouched)
                accounts.change(db, found.id, record, self._database.now())
            if vouched.role is None:
                if found:
                    accounts.end_sessions(db, found.id)
                return None
            return self._start(db, found.id if found else self._add(db, vouched))

        if signed_in := await self._database.write(start):
            return signed_in
        raise SignInError("None of their groups has a role here.")

    def _add(self, db: Connection, vouched: ProviderPerson) -> int:
        """A name is only a label: whoever has it already keeps their account to themselves."""
        names = (vouched.name if n == 1 else f"{vouched.name} ({n})" for n in count(1))
        name = next(one for one in names if not accounts.is_taken(db, one))
        record = _updated(AccountRecord(name=name, role="read-only"), vouched)
        return accounts.add(db, record, self._database.now(), vouched.identity)

    async def _try(
        self, hashed: str | None, password: str, limits: list[GuessLimit], *, known: bool
    ) -> bool:
        """A guess is counted before it is checked, so that guesses made together all count."""

        def check(db: Connection) -> None:
            if wait_s := guesses.wait_s(db, limits, self._database.now()):
                raise TooManyGuessesError(wait_s)

        def charge(db: Connection) -> None:
            check(db)
            guesses.charge(db, limits, self._database.now())

        await self._database.read(check)  # A refusal takes no place in the queue, and no write.
        if not known and self._waiting >= MOST_WAITING:
            raise TooFastError("Many people are signing in just now. Try again.")
        self._waiting += 1
        try:
            await self._database.write(charge)
            right = await self._passwords.verify(hashed, password)
        finally:
            self._waiting -= 1
        if right:
            await self._database.write(partial(guesses.refund, limits=limits))
        return right

    def _linked(self, db: Connection, secret: str) -> Account:
        if found := accounts.linked(db, digest_of(secret), self._database.now()):
            return found
        raise NotFoundError(
            "This link has been used, or has expired. Ask an administrator for a new one."
        )

    def _start(self, db: Connection, account: int) -> SignedIn:
        if (found := accounts.get(db, account)).suspended:
            raise SignInError("This account is suspended. Ask an administrator.")
        secret, hashed = secrets.token_urlsafe(32), accounts.password_of(db, account)
        sessions.start(db, account, digest_of(secret), self._limits, self._database.now())
        proof = guessing.proof_of(hashed) if hashed else None
        return SignedIn(person=found.person, secret=secret, proof=proof)


def _updated(record: AccountRecord, vouched: ProviderPerson) -> AccountRecord:
    """Someone who has lost their role keeps no patient, and so is told of none."""
    patients = vouched.patients if vouched.role else ()
    kept = patients and tuple(one for one in patients if one not in record.erased_patients)
    return structs.replace(record, role=vouched.role or "read-only", patients=kept)
