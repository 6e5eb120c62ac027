"""One connection's keys, and the seal on each of its messages."""

import hmac
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from gateway.protocol.ble.service import Hello, LinkError

TAG_BYTES = 16


@dataclass(frozen=True)
class SessionKeys:
    """A key for each way, so that no message can be turned back on its sender."""

    up: bytes = field(repr=False)
    down: bytes = field(repr=False)

    @classmethod
    def derive(cls, link_key: bytes, hello: Hello, gateway_nonce: bytes) -> "SessionKeys":
        """Both ends put in a nonce, so neither can be played a recording."""
        context = b"solebase session v1:" + gateway_nonce + bytes(hello)
        keys = hmac.digest(link_key, context, "sha256")
        return cls(keys[:16], keys[16:])


def key_id(link_key: bytes) -> str:
    """Return a name for a link key that tells nothing of it."""
    return hmac.digest(link_key, b"solebase key id v1", "sha256")[:8].hex()


class MessageCipher:
    """AES-128-GCM for one way. The IV counts messages, so each opens once, and only in its turn."""

    def __init__(self, key: bytes) -> None:
        self._cipher = AESGCM(key)
        self._count = 0

    def close(self, message: bytes) -> bytes:
        """Return the next message, encrypted and followed by its tag."""
        return self._cipher.encrypt(self._next_iv(), message, None)

    def open(self, sealed: bytes) -> bytes:
        """Return the next message, or raise LinkError if it is not the other end's."""
        try:
            return self._cipher.decrypt(self._next_iv(), sealed, None)
        except InvalidTag as error:
            raise LinkError(
                "A message's seal is broken: another token, or a packet too long for the MTU."
            ) from error

    def _next_iv(self) -> bytes:
        self._count += 1
        return (self._count - 1).to_bytes(12, "big")
