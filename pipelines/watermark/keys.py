"""From the owner's key and a recipient's name to the secrets of that recipient's copies."""

import hashlib
import hmac
import unicodedata

from pipelines.errors import InputError

Key = str | bytes

SHORTEST_KEY = 8
LONGEST_NAME = 200


def recipient_name(text: str) -> str:
    """Return a name in the one form that counts: composed accents, and single spaces inside."""
    name = " ".join(unicodedata.normalize("NFC", text).split())
    if not name:
        raise InputError("A recipient's name is empty. Give the name that the copy is for.")
    if len(name) > LONGEST_NAME:
        raise InputError(f"A recipient's name has over {LONGEST_NAME} characters. Shorten it.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise InputError("A recipient's name holds control characters, or is no text. Retype it.")
    return name


class Secret:
    """One recipient's secret, derived from the owner's key by HMAC."""

    def __init__(self, key: Key, recipient: str) -> None:
        if len(key) < SHORTEST_KEY:
            raise InputError(
                f"The watermark's key has under {SHORTEST_KEY} characters, so anyone could guess "
                "it. Make one with: openssl rand -hex 32"
            )
        raw = key.encode(errors="surrogateescape") if isinstance(key, str) else key
        name = recipient_name(recipient).encode()
        self._secret = hmac.digest(raw, b"solebase watermark 1\0" + name, "sha256")

    def stream(self, purpose: str, size: int, message: bytes = b"") -> bytes:
        """Return `size` bytes that look random, and unrelated for any other purpose or message."""
        seed = hmac.digest(self._secret, purpose.encode() + b"\0" + message, "sha256")
        return hashlib.shake_128(seed).digest(size)

    def number(self, purpose: str, bits: int, message: bytes) -> int:
        """Return a tag of a message, up to 64 bits long."""
        return int.from_bytes(self.stream(purpose, 8, message), "little") % (1 << bits)
