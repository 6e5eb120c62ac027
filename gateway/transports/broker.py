"""The embedded MQTT broker: amqtt, behind a front end that authenticates and limits clients.

amqtt checks passwords and topics through plugins, but not everywhere. It hands a stored session to
whoever names its client id, before the password is checked; it publishes a will on any topic; and
it shows retained messages to every client. So the front end reads each CONNECT first, checks the
token, and passes on a CONNECT with a fresh client id and no will. Nothing is ever retained.
"""

import asyncio
import io
import secrets
import socket
import ssl
import struct
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from amqtt.adapters import BufferWriter, ReaderAdapter, StreamWriterAdapter
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket

from gateway.protocol.messages import MAX_MESSAGE_BYTES
from gateway.rate_limit import RateLimiter
from gateway.tasks import running
from gateway.tokens import Keyring, Principal, new_token
from gateway.transports.address import BrokerAddress, listen, reachable
from gateway.transports.connection_limiter import ConnectionLimiter
from gateway.transports.routing_broker import GATEWAY_USER, DirectRoutingBroker

CONNECT_TIMEOUT_S = 10.0
MAX_CONNECTIONS = 4096
MAX_CONNECTIONS_PER_DEVICE = 4
PACKETS_PER_S = 500
PACKET_BURST = 200
_PACKET_BYTES = 16 << 10  # A larger packet counts as several.
_MAX_CONNECT_BYTES = 4096
_MAX_LENGTH_BYTES = 4
_MQTT_3_1_1 = 4
_PROTOCOL_ERRORS = (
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
class _Login:
    user: str
    client_id: str | None
    token: str


class EmbeddedBroker:
    """Serves MQTT 3.1.1 on a listening socket, to the devices on a keyring."""

    def __init__(
        self, listener: socket.socket, keyring: Keyring, tls: ssl.SSLContext | None = None
    ) -> None:
        self._keyring = keyring
        self._limiter = ConnectionLimiter(listener, MAX_CONNECTIONS, tls)
        self._rate_limiter = RateLimiter(PACKETS_PER_S, PACKET_BURST)
        host, port = listener.getsockname()[:2]
        self.address = BrokerAddress(reachable(host), port, tls is not None)
        self._password = new_token()
        self._connections: dict[asyncio.StreamWriter, _Login | None] = {}
        self._handlers: set[asyncio.Task[Any]] = set()
        self._amqtt = DirectRoutingBroker()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[BrokerAddress]:
        """Accept clients while the block runs. Yield the gateway's own address and login."""
        await self._amqtt.start()
        self._keyring.on_revoke.append(self._disconnect)
        try:
            async with AsyncExitStack() as stack:
                await stack.enter_async_context(self._accepting(self._limiter))
                own = self.address
                if own.tls:  # The certificate may not name loopback, so connect without TLS.
                    inner = stack.enter_context(listen("127.0.0.1", 0, "--mqtt-port"))
                    await stack.enter_async_context(self._accepting(ConnectionLimiter(inner, 8)))
                    own = BrokerAddress(*inner.getsockname())
                yield replace(own, user=GATEWAY_USER, password=self._password)
        finally:
            for writer in self._connections:
                writer.transport.abort()
            if self._handlers:
                await asyncio.wait(self._handlers, timeout=2)
            await self._amqtt.shutdown()

    def _accepting(self, limiter: ConnectionLimiter) -> AbstractAsyncContextManager[None]:
        serve = partial(self._serve, limiter)
        return running(
            limiter.run(lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), serve))
        )

    async def _serve(
        self, limiter: ConnectionLimiter, stream: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._connections[writer] = None
        if task := asyncio.current_task():
            self._handlers.add(task)
            task.add_done_callback(self._handlers.discard)
        try:
            with suppress(*_PROTOCOL_ERRORS):
                async with asyncio.timeout(CONNECT_TIMEOUT_S):
                    reader = LimitedReader(stream, _MAX_CONNECT_BYTES)
                    connect = await ConnectPacket.from_stream(reader)
                if await self._authenticate(connect, writer):
                    pause_for = partial(self._pause_for, connect.username)
                    first = await _sanitised(connect)
                    reader = LimitedReader(stream, MAX_MESSAGE_BYTES + 1024, first, pause_for)
                    with limiter.serving(writer.get_extra_info("peername") or ()):
                        await self._pass_to_amqtt(reader, writer, str(connect.client_id))
        finally:
            del self._connections[writer]
            writer.close()

    async def _pass_to_amqtt(
        self, reader: "LimitedReader", writer: asyncio.StreamWriter, client: str
    ) -> None:
        try:
            await self._amqtt.external_connected(reader, StreamWriterAdapter(writer), "default")
        finally:
            await self._amqtt.forget(client)

    def _pause_for(self, user: str | None, size: int) -> float:
        if user == GATEWAY_USER:
            return 0.0
        return self._rate_limiter.charge(user, 1 + size / _PACKET_BYTES)

    async def _authenticate(self, connect: ConnectPacket, writer: asyncio.StreamWriter) -> bool:
        client = _Login(connect.username or "", connect.client_id, connect.password or "")
        if connect.proto_level != _MQTT_3_1_1:
            refusal = UNACCEPTABLE_PROTOCOL_VERSION
        elif not self._is_valid(client):
            refusal = NOT_AUTHORIZED
        else:
            same_user = [w for w, c in self._connections.items() if c and c.user == client.user]
            for count, earlier in enumerate(reversed(same_user), start=1):
                # With the same client id it has reconnected, and the old connection is dead.
                if self._connections[earlier] == client or count >= MAX_CONNECTIONS_PER_DEVICE:
                    earlier.transport.abort()
            self._connections[writer] = client
            return True
        await ConnackPacket.build(0, refusal).to_stream(StreamWriterAdapter(writer))
        return False

    def _is_valid(self, client: _Login) -> bool:
        if client.user == GATEWAY_USER:
            return secrets.compare_digest(client.token.encode(), self._password.encode())
        return self._keyring.principal_of(client.token) == Principal(client.user)

    def _disconnect(self, principal: Principal) -> None:
        for writer, client in self._connections.items():
            if client and client.user == principal.device:
                writer.transport.abort()


async def _sanitised(connect: ConnectPacket) -> bytes:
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


class LimitedReader(ReaderAdapter):
    """Reads `first`, then a client's stream. A packet over `limit` bytes ends it at the header.

    `pause_for(size)` gives the seconds by which to delay a packet. During the delay TCP slows the
    sender, and the broker's queues stay short for everyone else.
    """

    def __init__(
        self,
        stream: asyncio.StreamReader,
        limit: int,
        first: bytes = b"",
        pause_for: Callable[[int], float] = lambda _: 0.0,
    ) -> None:
        self._stream = stream
        self._limit = limit
        self._pause_for = pause_for
        self._buffered = io.BytesIO(first)
        self._remaining = 0
        self._ended = False

    async def read(self, n: int = -1) -> bytes:
        if (data := self._buffered.read(n)) or n == 0:
            return data
        if not (self._remaining or self._ended):
            await self._read_header()
            return await self.read(n)
        self._ended |= not 0 < n <= self._remaining
        if self._ended:
            raise ConnectionResetError
        self._remaining -= n
        return await self._stream.readexactly(n)

    def feed_eof(self) -> None:
        self._ended = True

    async def _read_header(self) -> None:
        """Read a fixed header: the type, and the length in seven bits a byte (MQTT 3.1.1, 2.2)."""
        header = await self._stream.readexactly(2)
        while header[-1] & 0x80 and len(header) <= _MAX_LENGTH_BYTES:
            header += await self._stream.readexactly(1)
        length = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(header[1:]))
        if header[-1] & 0x80 or length > self._limit:
            self._ended = True
            return
        if pause_s := self._pause_for(length):
            await asyncio.sleep(pause_s)
        self._buffered, self._remaining = io.BytesIO(header), length
