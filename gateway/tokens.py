"""Who holds a token. Only digests are kept, in memory and on disk."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256


@dataclass(frozen=True)
class Bearer:
    """A token's holder: a device, or the admin."""

    device: str | None = None

    @property
    def is_admin(self) -> bool:
        """Whether this is the admin."""
        return self.device is None


def new_token() -> str:
    """Return 192 random bits as text that is safe in a header, a URL and a command line."""
    return "sb_" + secrets.token_urlsafe(24)


def digest_of(token: str) -> bytes:
    """Return what is kept of a token. Ours are random, so a slow hash would add nothing."""
    return sha256(token.encode(errors="replace")).digest()


class Keyring:
    """The tokens that are valid now: one for each holder."""

    def __init__(self, digests: dict[bytes, str | None]) -> None:
        self._bearers = {digest: Bearer(device) for digest, device in digests.items()}
        self._digests = {bearer: digest for digest, bearer in self._bearers.items()}
        self.on_revoke: list[Callable[[Bearer], None]] = []
        """Called when a holder's token ends, to close whatever it opened."""

    def __contains__(self, bearer: Bearer) -> bool:
        return bearer in self._digests

    def bearer(self, token: str) -> Bearer | None:
        """Return a token's holder, or None if it is not valid."""
        return self._bearers.get(digest_of(token))

    def grant(self, bearer: Bearer, token: str) -> None:
        """Make this the holder's only token."""
        self.revoke(bearer)
        self._digests[bearer] = digest_of(token)
        self._bearers[self._digests[bearer]] = bearer

    def revoke(self, bearer: Bearer) -> None:
        """End the holder's token."""
        if digest := self._digests.pop(bearer, None):
            del self._bearers[digest]
            for listener in self.on_revoke:
                listener(bearer)
