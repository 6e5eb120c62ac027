"""The shoe's GATT service, and the hello with which a shoe identifies itself."""

import re
from dataclasses import dataclass

from gateway.protocol.topics import DEVICE_ID

SERVICE = "50be0001-7c1d-4a6e-9b53-2f8e41d6a7c9"
HELLO = "50be0002-7c1d-4a6e-9b53-2f8e41d6a7c9"
UP = "50be0003-7c1d-4a6e-9b53-2f8e41d6a7c9"
DOWN = "50be0004-7c1d-4a6e-9b53-2f8e41d6a7c9"
BATTERY_SERVICE = "0000180f-0000-1000-8000-00805f9b34fb"
BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"

VERSION = 1
NONCE_BYTES = 16
NAME_BYTES = 29
"""As much of a name as a scan response holds."""
SMALLEST_MTU = 23
ATT_HEADER_BYTES = 3
LARGEST_PACKET_BYTES = 512


class LinkError(Exception):
    """The connection must be closed. The message is one line for a person to read."""


@dataclass(frozen=True)
class Hello:
    """The id that a shoe claims, and its challenge, which is new for each connection."""

    device: str
    nonce: bytes

    def __bytes__(self) -> bytes:
        return bytes([VERSION]) + self.nonce + self.device.encode()

    @classmethod
    def parse(cls, value: bytes) -> "Hello":
        if value and value[0] != VERSION:
            raise LinkError(f"The shoe speaks version {value[0]} of the link, not {VERSION}.")
        device = value[1 + NONCE_BYTES :].decode(errors="replace")
        if not re.match(DEVICE_ID, device):
            raise LinkError(f"The hello is not a version, {NONCE_BYTES} bytes of nonce and an id.")
        return cls(device, value[1 : 1 + NONCE_BYTES])


def advertised_name(device: str) -> str:
    return device[:NAME_BYTES]


def packet_bytes(mtu: int) -> int:
    """Return the most bytes that one notification or write carries. More is silently truncated."""
    return min(max(mtu, SMALLEST_MTU) - ATT_HEADER_BYTES, LARGEST_PACKET_BYTES)
