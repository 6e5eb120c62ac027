"""One TCP connection to the embedded broker: its CONNECT, its pace, its keep-alive and its end.

Packets are served in order and to the last one that arrived, even after the connection has gone.
So neither a DISCONNECT nor a reset can overtake a message.
"""

import asyncio
import socket
import time
from contextlib import ExitStack, suppress
from typing import Protocol, cast

from gateway.protocol.messages import MAX_MESSAGE_BYTES
from gateway.rate_limit import RateLimiter
from gateway.transports import client_problems
from gateway.transports import mqtt_packets as mqtt
from gateway.transports.broker_session import BrokerSession
from gateway.transports.client_problems import ClientProblem, Report

CONNECT_TIMEOUT_S = 10.0
KEEP_ALIVE_FACTOR = 1.5
"""A client that is silent for this many keep-alives is disconnected (MQTT-3.1.2-24)."""
MAX_UNREAD_BYTES = 256 << 10
"""A device that leaves more than this unread is sent nothing, until it has caught up."""

_PACKET_BYTES = 16 << 10  # A larger packet counts as several.
_MAX_PACKET_BYTES = MAX_MESSAGE_BYTES + 1024
_MAX_CONNECT_BYTES = 4096
_CONNECT = b"\x10"


class Broker(Protocol):
    """What a connection needs of the broker."""

    report: Report
    rate_limiter: RateLimiter
    read_buffer: memoryview
    connections: set["BrokerConnection"]

    def admit(self, connection: "BrokerConnection", connect: mqtt.Connect) -> int:
        """Return the CONNACK's code. An admitted connection is given its session."""


class BrokerConnection(asyncio.BufferedProtocol):
    """While a device waits for its rate, its socket is not read, and TCP slows it down."""

    _transport: asyncio.Transport
    _timeout: asyncio.TimerHandle

    def __init__(self, broker: Broker) -> None:
        self.session: BrokerSession | None = None
        self.peer: tuple[str, int] = ("", 0)
        self.on_end = ExitStack()
        self._broker = broker
        self._loop = asyncio.get_running_loop()
        self._packets = mqtt.PacketSplitter(_MAX_CONNECT_BYTES)
        self._waiting: mqtt.Packet | None = None
        """The packet that has been charged to the device's rate, and waits for its turn."""
        self._heard_at = time.monotonic()
        self._plain_socket: socket.socket | None = None
        self._lost = self._ended = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self.peer = transport.get_extra_info("peername") or self.peer
        if not transport.get_extra_info("sslcontext"):
            self._plain_socket = transport.get_extra_info("socket")
        self._timeout = self._loop.call_later(CONNECT_TIMEOUT_S, self._close)
        self._broker.connections.add(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._broker.read_buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._heard_at = time.monotonic()  # A long packet on a slow link is not silence.
        if not self._ended:
            self._packets.feed(self._broker.read_buffer[:nbytes])
            self._proceed()

    def connection_lost(self, exc: Exception | None) -> None:
        """A client that closes with replies unread resets the connection.

        asyncio would then discard what is in the socket. Under TLS, that cannot be kept.
        """
        self._lost = True
        if self._plain_socket and not self._ended:
            with suppress(OSError), self._plain_socket.dup() as sock:
                sock.setblocking(False)
                while unread := sock.recv(1 << 16):
                    self._packets.feed(unread)
        self._proceed()
        if self._ended:
            self._broker.connections.discard(self)

    def send(self, payload: bytes) -> None:
        """Publish a message on the device's topic, if it listens."""
        if self.session:
            self._write(self.session.publication(payload))

    def report(self, problem: ClientProblem) -> None:
        self._broker.report(problem, self.peer[0] or None)

    def disconnect(self) -> None:
        """Drop the connection. What has already arrived is still passed on."""
        if not self._lost:
            self._transport.abort()

    def end(self) -> None:
        """Drop the connection, and pass nothing more on."""
        self.disconnect()
        self._close()

    def _proceed(self) -> None:
        if not (self.session or self._ended):
            self._read_connect()
        if self.session and not self._waiting:
            self._serve(self.session)
        if self._lost and not self._waiting:
            self._close()

    def _read_connect(self) -> None:
        first = bytes(self._packets.unread[:_MAX_CONNECT_BYTES])
        if first[:1] not in (b"", _CONNECT):
            self._refuse_protocol(first)
            return
        try:
            if (packet := self._packets.take()) is None:
                return
            connect = mqtt.Connect.parse(packet[2])
        except mqtt.PacketError:
            self._refuse_protocol(_CONNECT)
            return
        self._write(mqtt.connack(self._broker.admit(self, connect)))
        if self.session is None:
            self._close()
            return
        self._packets.limit = _MAX_PACKET_BYTES
        self._timeout.cancel()
        if connect.keep_alive_s:
            self._watch_keep_alive(self.session)

    def _refuse_protocol(self, first: bytes) -> None:
        if problem := client_problems.wrong_protocol(first, "MQTT"):
            self.report(problem)
        self._close()

    def _serve(self, session: BrokerSession) -> None:
        """Answer the packets that have arrived in one write, as far as the device's rate allows."""
        replies, leaving = [], False
        charged, self._waiting = self._waiting, None
        try:
            while not self._ended and (packet := charged or self._next_in_turn(session)):
                charged = None
                if leaving := packet[0] == mqtt.DISCONNECT:
                    break
                replies.append(session.answer(*packet))
        except mqtt.PacketError as error:
            self.report(client_problems.broken_packet(session.device, str(error)))
            leaving = True
        self._write(b"".join(replies))
        if leaving:
            self._close()

    def _next_in_turn(self, session: BrokerSession) -> mqtt.Packet | None:
        if (packet := self._packets.take()) is None:
            return None
        cost = 1 + len(packet[2]) / _PACKET_BYTES
        if pause_s := self._broker.rate_limiter.charge(session.device, cost):
            self._waiting = packet
            if not self._transport.is_closing():
                self._transport.pause_reading()
            self._loop.call_later(pause_s, self._resume, session)
            return None
        return packet

    def _resume(self, session: BrokerSession) -> None:
        self._heard_at = time.monotonic()
        self._serve(session)
        if self._waiting:
            return
        if self._lost:
            self._close()
        elif not self._transport.is_closing():
            self._transport.resume_reading()

    def _watch_keep_alive(self, session: BrokerSession) -> None:
        silent_s = 0.0 if self._waiting else time.monotonic() - self._heard_at
        if (left_s := KEEP_ALIVE_FACTOR * session.keep_alive_s - silent_s) > 0:
            self._timeout = self._loop.call_later(left_s, self._watch_keep_alive, session)
        else:
            self.report(client_problems.missed_keep_alive(session.device, session.keep_alive_s))
            self.end()

    def _write(self, packets: bytes) -> None:
        transport = self._transport
        is_open = not (self._ended or self._lost or transport.is_closing())
        if packets and is_open and transport.get_write_buffer_size() <= MAX_UNREAD_BYTES:
            transport.write(packets)

    def _close(self) -> None:
        """Pass nothing more on, and close the connection once its replies have left."""
        self._ended = True
        self._timeout.cancel()
        self.on_end.close()
        if self._lost:
            self._broker.connections.discard(self)
        elif not self._transport.is_closing():
            self._transport.close()
