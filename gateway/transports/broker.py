"""The embedded broker: amqtt, behind a door of our own.

amqtt checks passwords and topics through plugins, but not everywhere. It hands a stored session
to whoever names its client id, before the password is checked; it publishes a will on any topic;
and it shows retained messages to every client. So the door reads each CONNECT first, checks the
token, and passes on a plain one with a fresh id and no will. Nothing is ever retained.
"""

import asyncio
import io
import logging
import secrets
import socket
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from amqtt.adapters import BufferWriter, ReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket
from amqtt.plugins.base import BaseAuthPlugin, BaseTopicPlugin
from amqtt.session import Session

from gateway.protocol import topics
from gateway.protocol.messages import MAX_MESSAGE_BYTES
from gateway.tokens import Bearer, Keyring, new_token
from gateway.transports.address import BrokerAddress, reachable

log = logging.getLogger(__name__)

GATEWAY_USER = "$gateway"
"""No device can have this id."""

CONNECT_TIMEOUT_S = 10.0
_MAX_CONNECT_BYTES = 4096
_MQTT_3_1_1 = 4
_NOT_MQTT = (AMQTTError, CodecError, MQTTError, NoDataError, OSError, ValueError, struct.error)


class Admitted(BaseAuthPlugin):
    """Whoever reaches amqtt has come through the door."""

    async def authenticate(self, *, session: Session) -> bool:
        return True


class OwnTopics(BaseTopicPlugin):
    """A device may publish on its `up` topic and listen on its `down` topic."""

    async def topic_filtering(
        self,
        *,
        session: Session | None = None,
        topic: str | None = None,
        action: Action | None = None,
    ) -> bool:
        user = session.username if session else None
        own = topics.up if action is Action.PUBLISH else topics.down
        return user == GATEWAY_USER or (user is not None and topic == own(user))


class _Forgetful(Broker):
    async def retain_message(self, *_: Any, **__: Any) -> None:
        """Retain nothing."""


class _Reader(ReaderAdapter):
    """Reads `first`, then the stream. It ends at a packet over the limit."""

    def __init__(self, stream: asyncio.StreamReader, limit: int, first: bytes = b"") -> None:
        self._stream, self._limit, self._first = stream, limit, io.BytesIO(first)
        self._ended = False

    async def read(self, n: int = -1) -> bytes:
        if data := self._first.read(n):
            return data
        self._ended |= not 0 <= n <= self._limit
        if self._ended:
            raise ConnectionResetError
        return await self._stream.readexactly(n)

    def feed_eof(self) -> None:
        self._ended = True


@dataclass(frozen=True)
class _Client:
    user: str
    client_id: str | None
    token: str


class EmbeddedBroker:
    """Serves MQTT 3.1.1 on a listening socket, to the devices on a keyring."""

    def __init__(self, listener: socket.socket, keyring: Keyring) -> None:
        self._listener, self._keyring = listener, keyring
        host, port = listener.getsockname()[:2]
        self.address = BrokerAddress(reachable(host), port, user=GATEWAY_USER, password=new_token())
        self._connections: dict[asyncio.StreamWriter, _Client | None] = {}
        self._handlers: set[asyncio.Task[Any]] = set()
        plugins: dict[str, Any] = {f"{__name__}.{p.__name__}": {} for p in (Admitted, OwnTopics)}
        self._amqtt = _Forgetful(
            {"listeners": {"default": {"type": "external"}}, "plugins": plugins}
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Accept clients while the block runs."""
        await self._amqtt.start()
        server = await asyncio.start_server(self._serve, sock=self._listener)
        self._keyring.on_revoke.append(self._hang_up)
        try:
            yield
        finally:
            server.close()
            for writer in self._connections:
                writer.transport.abort()
            if self._handlers:
                await asyncio.wait(self._handlers, timeout=2)
            await self._amqtt.shutdown()

    async def _serve(self, stream: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections[writer] = None
        if task := asyncio.current_task():
            self._handlers.add(task)
            task.add_done_callback(self._handlers.discard)
        try:
            with suppress(*_NOT_MQTT):
                async with asyncio.timeout(CONNECT_TIMEOUT_S):
                    connect = await ConnectPacket.from_stream(_Reader(stream, _MAX_CONNECT_BYTES))
                if await self._admit(connect, writer):
                    reader = _Reader(stream, MAX_MESSAGE_BYTES + 1024, await _plain(connect))
                    adapter = StreamWriterAdapter(writer)
                    await self._amqtt.external_connected(reader, adapter, "default")
        finally:
            del self._connections[writer]
            writer.close()

    async def _admit(self, connect: ConnectPacket, writer: asyncio.StreamWriter) -> bool:
        client = _Client(connect.username or "", connect.client_id, connect.password or "")
        if connect.proto_level != _MQTT_3_1_1:
            refusal = UNACCEPTABLE_PROTOCOL_VERSION
        elif not self._is_valid(client):
            refusal = NOT_AUTHORIZED
        else:
            for earlier, other in self._connections.items():
                if other == client:  # It has reconnected, and the old connection is dead.
                    earlier.transport.abort()
            self._connections[writer] = client
            return True
        await ConnackPacket.build(0, refusal).to_stream(StreamWriterAdapter(writer))
        return False

    def _is_valid(self, client: _Client) -> bool:
        if client.user == GATEWAY_USER:
            return secrets.compare_digest(
                client.token.encode(), str(self.address.password).encode()
            )
        return self._keyring.bearer(client.token) == Bearer(client.user)

    def _hang_up(self, bearer: Bearer) -> None:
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
