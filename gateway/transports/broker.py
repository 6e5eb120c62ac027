"""The embedded broker: amqtt, behind a door of our own.

amqtt checks passwords and topics through plugins, but not everywhere. It hands a stored session
to whoever names its client id, before the password is checked; it publishes a will on any topic;
and it shows retained messages to every client. So the door reads each CONNECT first, checks the
token, and passes on a plain one with a fresh id and no will. Nothing is ever retained.
"""

import asyncio
import secrets
import socket
import ssl
import struct
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from amqtt.adapters import BufferWriter, StreamWriterAdapter
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket

from gateway.protocol.messages import MAX_MESSAGE_BYTES
from gateway.rate_limit import RateLimiter
from gateway.tasks import running
from gateway.tokens import Keyring, Principal, new_token
from gateway.transports.address import BrokerAddress, listen, reachable
from gateway.transports.connection_limiter import ConnectionLimiter
from gateway.transports.inflow import LimitedReader
from gateway.transports.routing_broker import GATEWAY_USER, DirectRoutingBroker

CONNECT_TIMEOUT_S = 10.0
MOST_CONNECTIONS = 4096
MOST_OF_ONE_DEVICE = 4
PACKETS_PER_S = 500
PACKETS_AT_ONCE = 200
_PACKET_BYTES = 16 << 10  # A larger packet counts as several.
_MAX_CONNECT_BYTES = 4096
_MQTT_3_1_1 = 4
_NOT_MQTT = (
    AMQTTError,
    CodecError,
    MQTTError,
    NoDataError,
    OSError,
    EOFError,
    ValueError,
    struct.error,
)


@dataclass(frozen=True)
class _Client:
    user: str
    client_id: str | None
    token: str


class EmbeddedBroker:
    """Serves MQTT 3.1.1 on a listening socket, to the devices on a keyring."""

    def __init__(
        self, listener: socket.socket, keyring: Keyring, tls: ssl.SSLContext | None = None
    ) -> None:
        self._keyring = keyring
        self._gate = ConnectionLimiter(listener, MOST_CONNECTIONS, tls)
        self._pacer = RateLimiter(PACKETS_PER_S, PACKETS_AT_ONCE)
        host, port = listener.getsockname()[:2]
        self.address = BrokerAddress(reachable(host), port, tls is not None)
        self._password = new_token()
        self._connections: dict[asyncio.StreamWriter, _Client | None] = {}
        self._handlers: set[asyncio.Task[Any]] = set()
        self._amqtt = DirectRoutingBroker()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[BrokerAddress]:
        """Accept clients while the block runs, and yield how the gateway itself signs in."""
        await self._amqtt.start()
        self._keyring.on_revoke.append(self._hang_up)
        try:
            async with AsyncExitStack() as stack:
                await stack.enter_async_context(self._open(self._gate))
                own = self.address
                if own.tls:  # The certificate need not name loopback.
                    inner = stack.enter_context(listen("127.0.0.1", 0, "--mqtt-port"))
                    await stack.enter_async_context(self._open(ConnectionLimiter(inner, 8)))
                    own = BrokerAddress(*inner.getsockname())
                yield replace(own, user=GATEWAY_USER, password=self._password)
        finally:
            for writer in self._connections:
                writer.transport.abort()
            if self._handlers:
                await asyncio.wait(self._handlers, timeout=2)
            await self._amqtt.shutdown()

    def _open(self, gate: ConnectionLimiter) -> AbstractAsyncContextManager[None]:
        serve = partial(self._serve, gate)
        return running(
            gate.run(lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), serve))
        )

    async def _serve(
        self, gate: ConnectionLimiter, stream: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._connections[writer] = None
        if task := asyncio.current_task():
            self._handlers.add(task)
            task.add_done_callback(self._handlers.discard)
        try:
            with suppress(*_NOT_MQTT):
                async with asyncio.timeout(CONNECT_TIMEOUT_S):
                    connect = await ConnectPacket.from_stream(
                        LimitedReader(stream, _MAX_CONNECT_BYTES)
                    )
                if await self._admit(connect, writer):
                    pace = partial(self._pause_for, connect.username)
                    reader = LimitedReader(
                        stream, MAX_MESSAGE_BYTES + 1024, await _plain(connect), pace
                    )
                    with gate.serving(writer.get_extra_info("peername") or ()):
                        await self._hand_over(reader, writer, str(connect.client_id))
        finally:
            del self._connections[writer]
            writer.close()

    async def _hand_over(
        self, reader: LimitedReader, writer: asyncio.StreamWriter, client: str
    ) -> None:
        try:
            await self._amqtt.external_connected(reader, StreamWriterAdapter(writer), "default")
        finally:
            await self._amqtt.forget(client)

    def _pause_for(self, user: str | None, size: int) -> float:
        return 0.0 if user == GATEWAY_USER else self._pacer.charge(user, 1 + size / _PACKET_BYTES)

    async def _admit(self, connect: ConnectPacket, writer: asyncio.StreamWriter) -> bool:
        client = _Client(connect.username or "", connect.client_id, connect.password or "")
        if connect.proto_level != _MQTT_3_1_1:
            refusal = UNACCEPTABLE_PROTOCOL_VERSION
        elif not self._is_valid(client):
            refusal = NOT_AUTHORIZED
        else:
            its = [w for w, one in self._connections.items() if one and one.user == client.user]
            for count, earlier in enumerate(reversed(its), start=1):
                # With the same client id it has reconnected, and the old connection is dead.
                if self._connections[earlier] == client or count >= MOST_OF_ONE_DEVICE:
                    earlier.transport.abort()
            self._connections[writer] = client
            return True
        await ConnackPacket.build(0, refusal).to_stream(StreamWriterAdapter(writer))
        return False

    def _is_valid(self, client: _Client) -> bool:
        if client.user == GATEWAY_USER:
            return secrets.compare_digest(client.token.encode(), self._password.encode())
        return self._keyring.bearer(client.token) == Principal(client.user)

    def _hang_up(self, bearer: Principal) -> None:
        for writer, client in self._connections.items():
            if client and client.user == bearer.device:
                writer.transport.abort()


async def _plain(connect: ConnectPacket) -> bytes:
    """Return the CONNECT again, as a clean session with an id of its own and no will."""
    connect.client_id = secrets.token_hex(11)
    connect.clean_session_flag = True
    connect.will_flag = connect.will_retain_flag = False
    connect.will_qos = 0
    # amqtt hangs up at the keep-alive itself, where MQTT-3.1.2-24 allows half as long again.
    connect.keep_alive = min(0xFFFF, (3 * connect.keep_alive + 1) // 2)
    buffer = BufferWriter()
    await connect.to_stream(buffer)
    return bytes(buffer.get_buffer())
