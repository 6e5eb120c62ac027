"""One connection's keys, and the authenticated encryption of its messages."""

import hmac
from dataclasses import dataclass, field

from gateway.protocol.ble.service import Hello, LinkError

TAG_BYTES = 16


@dataclass(frozen=True)
class SessionKeys:
    """One key for each direction, so that a message cannot be reflected back to its sender."""

    up: bytes = field(repr=False)
    down: bytes = field(repr=False)

    @classmethod
    def derive(cls, link_key: bytes, hello: Hello, gateway_nonce: bytes) -> "SessionKeys":
        """Derive the keys from a nonce of each end, so that neither accepts a replay."""
        context = b"solebase session v1:" + gateway_nonce + bytes(hello)
        keys = hmac.digest(link_key, context, "sha256")
        return cls(keys[:16], keys[16:])


def key_id(link_key: bytes) -> str:
    """Return an identifier for a link key that reveals nothing of the key."""
    return hmac.digest(link_key, b"solebase key id v1", "sha256")[:8].hex()


class MessageCipher:
    """AES-128-GCM for one direction. The IV counts messages, so each decrypts once and in order."""

    def __init__(self, key: bytes) -> None:
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        self._cipher = AESGCM(key)
        self._count = 0

    def encrypt(self, message: bytes) -> bytes:
        """Return the next message, encrypted and followed by its tag."""
        return self._cipher.encrypt(self._next_iv(), message, None)

    def decrypt(self, ciphertext: bytes) -> bytes:
        """Return the next message, or raise LinkError if it is not the other end's."""
        from cryptography.exceptions import InvalidTag

        try:
            return self._cipher.decrypt(self._next_iv(), ciphertext, None)
        except InvalidTag as error:
            raise LinkError(
                "A message failed authentication: another token, or a packet too long for the MTU."
            ) from error

    def _next_iv(self) -> bytes:
        self._count += 1
        return (self._count - 1).to_bytes(12, "big")
