"""Splits messages into numbered fragments, and resends only the lost ones (selective repeat).

The sender sends a burst, whose final fragment asks for a receipt. The receipt says which fragments
have arrived, and the next burst holds the rest. Only the sender has a timer.
"""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

from gateway.protocol.ble.service import LinkError

NUMBERS = 64
WINDOW = NUMBERS // 2
"""With at most half of the numbers in flight, a repeat is never mistaken for a new fragment."""
ASK_AGAIN_S = 0.25
LONGEST_ASK_AGAIN_S = 4.0
"""The timeout doubles up to this, so that a slow radio's queue does not fill with requests."""

_RECEIPT = struct.Struct("<BBI")


class FragmentKind(IntEnum):
    """The top two bits of a packet's first byte. The other six are a fragment's number."""

    MORE = 0x00
    ASK = 0x40
    LAST = 0x80
    """Ends the message, and asks for a receipt as ASK does."""
    RECEIPT = 0xC0

    @classmethod
    def of(cls, packet: bytes) -> "FragmentKind":
        """Return the kind of a packet that is not empty."""
        return cls(packet[0] & 0xC0)


@dataclass(frozen=True)
class FragmentReceipt:
    """The first missing fragment, the one that asked, and a bitmap of arrivals from the first."""

    missing: int
    requester: int
    received: int

    def __bytes__(self) -> bytes:
        return _RECEIPT.pack(FragmentKind.RECEIPT | self.missing, self.requester, self.received)

    @classmethod
    def parse(cls, packet: bytes) -> "FragmentReceipt":
        """Read a packet of the kind RECEIPT."""
        if len(packet) != _RECEIPT.size:
            raise LinkError(f"A receipt has {_RECEIPT.size} bytes, not {len(packet)}.")
        first, requester, received = _RECEIPT.unpack(packet)
        return cls(first % NUMBERS, requester, received)


class FragmentSender:
    """Sends one message at a time. Fragments are counted from the start of the connection."""

    def __init__(self) -> None:
        self.ask_again_at = math.inf
        self._message = b""
        self._payload_bytes = 1
        self._first = self._missing = self._end = 0
        self._received = 0
        self._requester: int | None = None
        self._pause_s = ASK_AGAIN_S

    @property
    def idle(self) -> bool:
        """Whether the last message has arrived whole."""
        return self._missing == self._end

    def begin(self, message: bytes, packet_bytes: int) -> None:
        """Start sending a message. It must not be empty, and the sender must be idle."""
        self._message, self._payload_bytes = message, packet_bytes - 1
        self._first = self._end
        self._end += math.ceil(len(message) / self._payload_bytes)

    def due(self, now: float) -> list[bytes]:
        """Return the next burst or, if its receipt is overdue, its final fragment again."""
        if self._requester is not None:
            burst = [self._requester] if now >= self.ask_again_at else []
        else:
            window = range(self._missing, min(self._missing + WINDOW, self._end))
            burst = [count for bit, count in enumerate(window) if not self._received >> bit & 1]
        if burst:
            self._requester, self.ask_again_at = burst[-1], now + self._pause_s
            self._pause_s = min(2 * self._pause_s, LONGEST_ASK_AGAIN_S)
        return [self._fragment(count) for count in burst]

    def take(self, receipt: FragmentReceipt) -> None:
        """Take in a receipt. Ignore a repeated one, which would double every later burst."""
        if self._requester is None or receipt.requester != self._requester % NUMBERS:
            return
        arrived = (receipt.missing - self._missing) % NUMBERS
        if arrived > min(WINDOW, self._end - self._missing) or receipt.received & 1:
            raise LinkError("A receipt names fragments that were not sent.")
        self._missing += arrived
        self._received = 0 if self.idle else receipt.received
        self._requester, self.ask_again_at, self._pause_s = None, math.inf, ASK_AGAIN_S

    def _fragment(self, count: int) -> bytes:
        kind = FragmentKind.ASK if count == self._requester else FragmentKind.MORE
        start = (count - self._first) * self._payload_bytes
        header = (FragmentKind.LAST if count == self._end - 1 else kind) | count % NUMBERS
        return bytes([header]) + self._message[start : start + self._payload_bytes]


class FragmentReceiver:
    """Reassembles messages. It holds at most `limit` bytes, and a window of fragments."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.missing = 0
        """The count of the first fragment that has not come."""
        self._early: dict[int, bytes] = {}
        self._message = bytearray()
        self._requester: int | None = None

    def take(self, fragment: bytes) -> list[bytes]:
        """Take in a fragment, and return the messages that it completes."""
        if FragmentKind.of(fragment) is not FragmentKind.MORE:
            self._requester = fragment[0] % NUMBERS
        if (ahead := (fragment[0] - self.missing) % NUMBERS) < WINDOW:
            self._early[self.missing + ahead] = fragment
        messages = []
        while following := self._early.pop(self.missing, None):
            self.missing += 1
            self._message += following[1:]
            if len(self._message) > self.limit:
                raise LinkError(f"A message is longer than the {self.limit:,} bytes allowed.")
            if FragmentKind.of(following) is FragmentKind.LAST:
                messages.append(bytes(self._message))
                self._message.clear()
        return messages

    def due(self) -> list[bytes]:
        """Return the receipt, if one was asked for."""
        requester, self._requester = self._requester, None
        if requester is None:
            return []
        received = sum(1 << count - self.missing for count in self._early)
        return [bytes(FragmentReceipt(self.missing % NUMBERS, requester, received))]
