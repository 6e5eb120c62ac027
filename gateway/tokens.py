"""Who holds a token, and what it allows. A token itself is never kept, in memory or on disk."""

import hmac
import secrets
from base64 import b64encode
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from hashlib import pbkdf2_hmac, sha256
from typing import Annotated, Literal, Self

from msgspec import Meta, Struct

from gateway.protocol.topics import DEVICE_ID

Name = Annotated[str, Meta(pattern=DEVICE_ID)]
PersonRole = Literal["admin", "clinician", "read-only"]
NamedRole = Literal["admin", "clinician", "read-only", "relay", "gateway"]
Role = NamedRole | Literal["device"]
_Names = Annotated[tuple[Name, ...], Meta(max_length=1000)]


class TokenScope(Struct, frozen=True, forbid_unknown_fields=True):
    """What a named token allows. A misspelt limit is refused, lest it give more than was meant."""

    name: Name
    role: NamedRole
    devices: Annotated[_Names, Meta(description="The only ones of a relay or a gateway")] = ()
    patients: Annotated[_Names, Meta(description="The only ones that it may see")] | None = None
    expires: Annotated[datetime, Meta(tz=True)] | None = None

    def __post_init__(self) -> None:
        if self.name == "admin":
            raise ValueError("The name `admin` is that of the gateway's own token")
        if self.role != "gateway" and bool(self.devices) != (self.role == "relay"):
            raise ValueError("A relay's token needs `devices`, and no person's takes them")
        if self.patients is not None and self.role in ("admin", "relay"):
            raise ValueError("An admin's or a relay's token cannot be held to `patients`")


@dataclass(frozen=True)
class Person:
    """Someone who has signed in to an account. Null `patients` stands for all."""

    id: int
    name: str
    role: PersonRole
    patients: tuple[str, ...] | None


@dataclass(frozen=True)
class Principal:
    """Who asks: a device, a named token, a signed-in person, or else the gateway's own admin."""

    device: str | None = None
    scope: TokenScope | None = None
    person: Person | None = None

    @property
    def _named(self) -> Person | TokenScope | None:
        return self.person or self.scope

    @property
    def name(self) -> str:
        """What to call the holder in a record."""
        return self._named.name if self._named else self.device or "admin"

    @property
    def role(self) -> Role:
        """What kind of thing the holder may do."""
        return self._named.role if self._named else "device" if self.device else "admin"

    @property
    def devices(self) -> tuple[str, ...]:
        """The devices whose messages the holder may send."""
        if self.scope:
            return self.scope.devices if self.role == "relay" else ()
        return (self.device,) if self.device else ()

    @property
    def is_person(self) -> bool:
        """Whether someone holds it, and no machine."""
        return self.role not in ("device", "relay", "gateway")

    @property
    def patients(self) -> tuple[str, ...] | None:
        """The only patients whom the holder may see, or None for all."""
        return self._named.patients if self._named else None

    def expired(self, now: float) -> bool:
        """Whether the token's time is over."""
        return bool(self.scope and self.scope.expires and self.scope.expires.timestamp() <= now)


@dataclass(frozen=True)
class Credential:
    """What is kept of a token: enough to recognise it and, for a device, to meet it by radio."""

    principal: Principal
    digest: bytes
    link_key: bytes | None = None
    verifier: str | None = None
    """A device's token, hashed as Mosquitto's password file has it."""

    @classmethod
    def of(cls, principal: Principal, token: str) -> Self:
        """Derive all that will be needed, while the token is at hand."""
        if principal.device is None:
            return cls(principal, digest_of(token))
        return cls(
            principal, digest_of(token), link_key_of(token, principal.device), verifier_of(token)
        )


def new_token() -> str:
    """Return 192 random bits as text that is safe in a header, a URL and a command line."""
    return "sb_" + secrets.token_urlsafe(24)


def digest_of(token: str) -> bytes:
    """Return what a token is recognised by. Ours are random, so a slow hash would add nothing."""
    return sha256(token.encode(errors="replace")).digest()


def link_key_of(token: str, device: str) -> bytes:
    """Return the key by which a shoe and the gateway know each other over Bluetooth."""
    return hmac.digest(token.encode(), b"solebase link key v1:" + device.encode(), "sha256")


def verifier_of(password: str) -> str:
    """Return a salted PBKDF2 hash, with the parameters of `mosquitto_passwd` 2.0."""
    salt, rounds = secrets.token_bytes(12), 101
    hashed = pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"$7${rounds}${b64encode(salt).decode()}${b64encode(hashed).decode()}"


class Keyring:
    """The tokens that are valid now: one for each holder."""

    def __init__(self, credentials: Iterable[Credential] = ()) -> None:
        self._held: dict[Principal, Credential] = {}
        self._principals: dict[bytes, Principal] = {}
        self._expired: dict[Principal, Credential] = {}
        self.changes = 0
        self.on_revoke: list[Callable[[Principal], None]] = []
        """Called when a holder's token ends, to close whatever it opened."""
        self.load(credentials)

    def __contains__(self, principal: Principal) -> bool:
        return principal in self._held

    def principal_of(self, token: str) -> Principal | None:
        """Return a token's holder, or None if it is not valid."""
        return self._principals.get(digest_of(token))

    def devices(self) -> list[str]:
        """Return the devices that have a token, which are those in use."""
        return [principal.device for principal in self._held if principal.device]

    def link_key(self, device: str) -> bytes | None:
        """Return a device's key for Bluetooth, or None if it has no token."""
        held = self._held.get(Principal(device))
        return held.link_key if held else None

    def load(self, credentials: Iterable[Credential]) -> None:
        """Take in the stored tokens."""
        for credential in credentials:
            self._hold(credential)

    def grant(self, principal: Principal, token: str) -> None:
        """Make this the holder's only token."""
        self._hold(Credential.of(principal, token))

    def put(self, device: str | None, name: str | None, credential: Credential | None) -> None:
        """Make a holder's token what another worker has made it: this one, or none."""
        known = self._held | self._expired if name else {}
        named = (
            principal for principal in known if principal.scope and principal.scope.name == name
        )
        principal = next(named, None) if name else Principal(device)
        held = principal and (self._held.get(principal) or self._expired.get(principal))
        before, after = (one and (one.digest, one.principal) for one in (held, credential))
        if before == after:  # An erasure can narrow a scope, under the same digest.
            return
        if principal:
            self.revoke(principal)
        if credential:
            self._hold(credential)

    def _hold(self, credential: Credential) -> None:
        self.revoke(principal := credential.principal)
        self._held[principal], self._principals[credential.digest] = credential, principal

    def revoke(self, principal: Principal) -> None:
        """End the holder's token."""
        self.changes += 1
        self._expired.pop(principal, None)
        if held := self._held.pop(principal, None):
            del self._principals[held.digest]
            for listener in self.on_revoke:
                listener(principal)

    def expire(self, now: float) -> None:
        """End the tokens whose time is over. If the clock was wrong, they come back with it."""
        for held in [one for one in self._held.values() if one.principal.expired(now)]:
            self.revoke(held.principal)
            self._expired[held.principal] = held
        for held in [one for one in self._expired.values() if not one.principal.expired(now)]:
            self._hold(held)
