"""One connection of the MQTT client in mqtt.py, from its CONNECT to its end.

All that is sent in one turn of the event loop leaves in one write, and no packet waits for the
answer to an earlier one. So a batch of acknowledgements costs one system call, and a change of
subscriptions takes effect even while a flood holds up the broker's answers.
"""

import asyncio
from collections.abc import Callable, Collection
from typing import cast

from gateway.transports import mqtt_packets as mqtt

FILTERS_PER_PACKET = 500
"""A worker may have thousands, and brokers limit a packet's size."""
MAX_UNSENT_BYTES = 16 << 20

_LEAST_READ_BYTES, _MOST_READ_BYTES = 16 << 10, 4 << 20
_REFUSALS = {
    1: "It does not speak MQTT 3.1.1",
    2: "Client identifier not valid",
    3: "Server unavailable",
    4: "Bad user name or password",
    5: "Not authorized",
}


class ClientConnection(asyncio.BufferedProtocol):
    """`changed` is set when the broker answers, other than with a message, and at the end."""

    _transport: asyncio.Transport

    def __init__(self, on_message: Callable[[str, bytes], object], qos: int) -> None:
        self.accepted = False
        self.problem: str | None = None
        """Why it has ended, once it has."""
        self.changed = asyncio.Event()
        self._on_message = on_message
        self._qos = qos
        self._buffer = memoryview(bytearray(_LEAST_READ_BYTES))
        self._packets = mqtt.PacketSplitter()
        self._unsent: list[bytes] = []
        self._packet_id = b""
        self._unconfirmed = b""
        """The id of the latest PUBLISH, until its PUBACK. Those come in order (MQTT-4.6.0-2)."""
        self._filters: Collection[str] = ()
        self._subscribing: dict[bytes, list[str]] = {}
        self._heard = True

    @property
    def subscribed(self) -> bool:
        """Whether the broker has granted every filter."""
        return not self._subscribing

    @property
    def confirmed(self) -> bool:
        """Whether the broker has all that was published."""
        return not self._unconfirmed

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended(str(exc or "") or "The broker closed the connection")

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        """A busy process reads seldom, so the buffer grows until one read empties the socket."""
        self._heard = True
        self._packets.feed(self._buffer[:nbytes])
        if nbytes == len(self._buffer) < _MOST_READ_BYTES:
            self._buffer = memoryview(bytearray(4 * nbytes))
        try:
            while not self.problem and (packet := self._packets.take()):
                self._handle(*packet)
        except mqtt.PacketError:
            self.close("What it sent is not MQTT 3.1.1. Check the URL's scheme and port")

    def send(self, packet: bytes) -> None:
        """Send a packet at the end of this turn of the event loop."""
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._write)
        self._unsent.append(packet)

    def publish(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 1. If the broker is far behind, drop the message."""
        if not self.problem and self._transport.get_write_buffer_size() <= MAX_UNSENT_BYTES:
            self._unconfirmed = self._next_id()
            self.send(mqtt.publish(topic, payload, self._unconfirmed))

    def subscribe(self, filters: set[str]) -> None:
        """Subscribe before unsubscribing, so that a message may arrive twice but is never lost."""
        for names in _per_packet(filters.difference(self._filters)):
            self._subscribing[packet_id := self._next_id()] = names
            self.send(mqtt.subscribe(packet_id, names, self._qos))
        for names in _per_packet(set(self._filters) - filters):
            self.send(mqtt.unsubscribe(self._next_id(), names))
        self._filters = frozenset(filters)

    def ping(self) -> None:
        """Ask for a sign of life, or close if there was none since the last call."""
        if self._heard:
            self._heard = False
            self.send(mqtt.packet(mqtt.PINGREQ))
        else:
            self.close("The broker has stopped answering")

    def close(self, problem: str) -> None:
        """Take leave if the socket has room for that, and pass on no more messages."""
        if not self.problem:
            self._unsent += [mqtt.packet(mqtt.DISCONNECT)] if self.accepted else []
            self._write()
            self._ended(problem)
            self._transport.abort()

    def _handle(self, kind: int, flags: int, body: bytes) -> None:
        match kind:
            case mqtt.PUBLISH if self.accepted:
                topic, payload, receipt = mqtt.read_publish(flags, body)
                self._on_message(topic, payload)
                if receipt:
                    self.send(receipt)
            case mqtt.PUBACK if self.accepted:
                if body == self._unconfirmed:
                    self._unconfirmed = b""
            case mqtt.CONNACK if len(body) == 2 and not self.accepted:
                if code := body[1]:
                    self.close(f"The broker refuses: {_REFUSALS.get(code, f'code {code}')}")
                self.accepted = not code
                self.changed.set()
            case mqtt.SUBACK if self.accepted:
                self._take_grants(self._subscribing.pop(body[:2], ()), body[2:])
            case mqtt.UNSUBACK | mqtt.PINGRESP:
                pass
            case _:
                raise mqtt.malformed(kind)

    def _take_grants(self, filters: Collection[str], codes: bytes) -> None:
        for name, code in zip(filters, codes, strict=False):
            if code >= mqtt.SUBSCRIPTION_REFUSED:
                self.close(f"The broker refuses the topic {name}")
        self.changed.set()

    def _next_id(self) -> bytes:
        self._packet_id = mqtt.id_after(self._packet_id)
        return self._packet_id

    def _write(self) -> None:
        if self._unsent and not (self.problem or self._transport.is_closing()):
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()

    def _ended(self, problem: str) -> None:
        self.problem = self.problem or problem
        self.changed.set()


def _per_packet(filters: set[str]) -> list[list[str]]:
    names = sorted(filters)
    return [names[at : at + FILTERS_PER_PACKET] for at in range(0, len(names), FILTERS_PER_PACKET)]
