"""Which passwords are accepted, and hashing them with Argon2id away from the event loop."""

import asyncio
import secrets
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING

from gateway.store.accounts import key_of
from pipelines.errors import InputError

if TYPE_CHECKING:
    from argon2 import PasswordHasher

SHORTEST_PASSWORD, LONGEST_PASSWORD = 15, 256

_FEWEST_CHARACTERS = 5
_OBVIOUS = (
    "solebase",
    "password",
    "1234567890",
    "123456789",
    "qwertyuiop",
    "asdfghjkl",
    "abcdefghijklmno",
)


def check_password(password: str, name: str) -> None:
    """Raise InputError if a new password is too short, or among the first that anyone would try."""
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(
            f"A password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters. "
            "A few unrelated words make a good one."
        )
    rest = key_of(password)
    for obvious in (*_OBVIOUS, *(part for part in key_of(name).split() if len(part) > 2)):
        rest = rest.replace(obvious, "")
    if len(set(rest) - set("0123456789 ")) < _FEWEST_CHARACTERS and len(set(rest)) < 9:
        raise InputError("That password is easy to guess. A few unrelated words make a good one.")


@cache
def _argon2() -> "PasswordHasher":
    """Return the parameters that OWASP's Password Storage Cheat Sheet gives for 19 MiB."""
    from argon2 import PasswordHasher

    return PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


def _typed(password: str) -> bytes:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def _hash(password: str) -> str:
    return _argon2().hash(_typed(password))


def _verify(hashed: str | None, password: str) -> bool:
    from argon2.exceptions import InvalidHashError, VerificationError

    if hashed is None:  # Take as long, so that the time does not tell which names exist.
        _hash(secrets.token_hex())
        return False
    try:
        return _argon2().verify(hashed, _typed(password))
    except (InvalidHashError, VerificationError):
        return False


class Passwords:
    """Hashes one at a time, so that any number of sign-ins takes one core and 19 MiB."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="passwords")

    async def hash(self, password: str, name: str) -> str:
        """Return the hash of a person's new password, or refuse a weak one."""
        check_password(password, name)
        return await asyncio.wrap_future(self._thread.submit(_hash, password))

    async def verify(self, hashed: str | None, password: str) -> bool:
        return await asyncio.wrap_future(self._thread.submit(_verify, hashed, password))
