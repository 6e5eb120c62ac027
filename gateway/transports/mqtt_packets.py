"""The packets of MQTT 3.1.1, as the client and the embedded broker read and write them. No I/O.

A packet is one byte of type and flags, its body's length, and the body. Numbers in brackets are
sections of the standard. Libraries that read MQTT are tied to their own sockets or coroutines, and
spend several system calls on each packet. Here one read or write carries as many as there are.
"""

import io
from collections.abc import Iterable
from dataclasses import dataclass, field

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(1, 8)
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(8, 15)

MQTT_3_1_1 = 4
ACCEPTED, WRONG_VERSION, NOT_AUTHORIZED = 0, 1, 5
"""A CONNACK's return codes."""
SUBSCRIPTION_REFUSED = 0x80
MAX_BODY_BYTES = (1 << 28) - 1

_MQTT_5 = 5
_MAX_LENGTH_BYTES = 4
_LAST_PACKET_ID = 0xFFFF
_MAX_TEXT_BYTES = 0xFFFF
_CLEAN_SESSION, _WILL, _PASSWORD, _USER_NAME = 0x02, 0x04, 0x40, 0x80
_QOS_1 = 0x02

Packet = tuple[int, int, bytes]
"""Its type, flags and body."""


class PacketError(Exception):
    """A packet breaks the protocol or a limit. The text says how, and what to change."""


def malformed(kind: int) -> PacketError:
    """Return the error for a packet of some type that cannot be read, or may not be sent."""
    return PacketError(
        f"A packet of type {kind} breaks MQTT 3.1.1. Check the length of the one "
        "before it, and that only one task writes to the connection."
    )


class PacketSplitter:
    """Cuts a stream into packets, however its bytes arrive. A body may have `limit` bytes."""

    def __init__(self, limit: int = MAX_BODY_BYTES) -> None:
        self.limit = limit
        self.unread = bytearray()

    def feed(self, data: bytes | memoryview) -> None:
        self.unread += data

    def take(self) -> Packet | None:
        """Remove the first packet, if it is whole. One that is too long raises at its header."""
        unread, length = self.unread, 0
        for at, byte in enumerate(unread[1 : 1 + _MAX_LENGTH_BYTES]):  # Seven bits a byte (2.2.3).
            length |= (byte & 0x7F) << 7 * at
            if byte < 0x80:
                break
        else:
            if len(unread) > _MAX_LENGTH_BYTES:
                raise self._too_long()
            return None
        if length > self.limit:
            raise self._too_long()
        if len(unread) < (end := at + 2 + length):
            return None
        packet = unread[0] >> 4, unread[0] & 0x0F, bytes(unread[at + 2 : end])
        del unread[:end]
        return packet

    def _too_long(self) -> PacketError:
        return PacketError(f"A packet has over {self.limit:,} bytes. Send shorter messages.")


def packet(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    """Return a whole packet. The body of a receipt, such as PUBACK, is the packet's id."""
    header, length = [kind << 4 | flags], len(body)
    while length > 0x7F:
        header.append(0x80 | length & 0x7F)
        length >>= 7
    header.append(length)
    return bytes(header) + body


def id_after(packet_id: bytes) -> bytes:
    """Return the next packet id: two bytes, and never zero (2.3.1). The first follows no bytes."""
    return (int.from_bytes(packet_id) % _LAST_PACKET_ID + 1).to_bytes(2)


def connect(client_id: str, user: str | None, password: str | None, keep_alive_s: int) -> bytes:
    """Return a CONNECT with a clean session and no will. A password needs a user name (3.1)."""
    flags, fields = _CLEAN_SESSION, _text(client_id)
    if user is not None:
        flags, fields = flags | _USER_NAME, fields + _text(user)
        if password is not None:
            flags, fields = flags | _PASSWORD, fields + _text(password)
    header = _text("MQTT") + bytes([MQTT_3_1_1, flags]) + keep_alive_s.to_bytes(2)
    return packet(CONNECT, header + fields)


def connack(code: int) -> bytes:
    return packet(CONNACK, bytes([0, code]))


def publish(topic: str, payload: bytes, packet_id: bytes = b"") -> bytes:
    """Return a PUBLISH at QoS 1, or without an id at QoS 0 (3.3)."""
    return packet(PUBLISH, _text(topic) + packet_id + payload, _QOS_1 if packet_id else 0)


def read_publish(flags: int, body: bytes) -> tuple[str, bytes, bytes]:
    """Return a PUBLISH's topic and payload, and the receipt that its QoS asks for, if any."""
    qos, topic_end = flags >> 1 & 3, 2 + int.from_bytes(body[:2])
    start = topic_end + 2 if qos else topic_end
    if qos == 3 or start > len(body):
        raise malformed(PUBLISH)
    receipt = packet(PUBACK if qos == 1 else PUBREC, body[topic_end:start]) if qos else b""
    return body[2:topic_end].decode(errors="replace"), body[start:], receipt


def subscribe(packet_id: bytes, filters: Iterable[str], qos: int) -> bytes:
    wanted = b"".join(_text(name) + bytes([qos]) for name in filters)
    return packet(SUBSCRIBE, packet_id + wanted, _QOS_1)


def unsubscribe(packet_id: bytes, filters: Iterable[str]) -> bytes:
    return packet(UNSUBSCRIBE, packet_id + b"".join(map(_text, filters)), _QOS_1)


def read_filters(kind: int, body: bytes) -> tuple[bytes, list[tuple[str, int]]]:
    """Return the id of a SUBSCRIBE or an UNSUBSCRIBE, and its filters, each with a QoS or 0."""
    fields = _Fields(body)
    try:
        packet_id, filters = fields.take(2), list[tuple[str, int]]()
        while not filters or fields.remain():
            filters.append((fields.text(), fields.number(1) if kind == SUBSCRIBE else 0))
    except PacketError as error:
        raise malformed(kind) from error
    return packet_id, filters


def _text(text: str) -> bytes:
    if len(encoded := text.encode(errors="replace")) > _MAX_TEXT_BYTES:
        raise PacketError(f"A topic, user name or password has over {_MAX_TEXT_BYTES:,} bytes.")
    return len(encoded).to_bytes(2) + encoded


@dataclass(frozen=True)
class Connect:
    """What the broker needs of a CONNECT. It reads other versions too, to say whose they are."""

    level: int
    keep_alive_s: int = 0
    client_id: str = ""
    user: str = ""
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, body: bytes) -> "Connect":
        """Read one of MQTT 3.1, 3.1.1 or 5 (3.1 in each standard), or raise PacketError."""
        fields = _Fields(body)
        if fields.text() not in ("MQTT", "MQIsdp"):
            raise PacketError("It is not MQTT.")
        level = fields.number(1)
        if level > _MQTT_5:
            return cls(level)
        flags, keep_alive_s = fields.number(1), fields.number(2)
        fields.skip_properties(level)
        client_id = fields.text()
        if flags & _WILL:
            fields.skip_properties(level)
            fields.text(), fields.text()  # Its topic and its message.
        user = fields.text() if flags & _USER_NAME else ""
        return cls(level, keep_alive_s, client_id, user, fields.text() if flags & _PASSWORD else "")


class _Fields:
    def __init__(self, body: bytes) -> None:
        self._body = io.BytesIO(body)
        self._size = len(body)

    def remain(self) -> bool:
        return self._body.tell() < self._size

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def text(self) -> str:
        return self.take(self.number(2)).decode(errors="replace")

    def skip_properties(self, level: int) -> None:
        length = 0
        for at in range(_MAX_LENGTH_BYTES if level == _MQTT_5 else 0):
            byte = self.number(1)
            length += (byte & 0x7F) << 7 * at
            if not byte & 0x80:
                break
        self.take(length)

    def take(self, size: int) -> bytes:
        if len(data := self._body.read(size)) < size:
            raise PacketError("It is cut short.")
        return data
