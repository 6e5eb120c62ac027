"""An MQTT connection that comes back by itself, for the gateway and for emulated shoes."""

import asyncio
import logging
import random
import secrets
import socket
from collections import deque
from collections.abc import Callable

import aiomqtt

from gateway.tasks import running
from gateway.transports.address import BrokerAddress

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 5.0
MAX_OUTGOING = 10_000
IN_FLIGHT = 64
FILTERS_AT_ONCE = 500

_FLUSH_POLL_S = 0.02


class MqttClient:
    """Subscribes and publishes at QoS 1.

    Nothing here is reliable, nor need it be: stances are resent until `ack`, and commands until
    `done`. So what cannot be sent is dropped, and no queue grows.
    """

    def __init__(
        self,
        broker: BrokerAddress,
        subscription: str,
        on_message: Callable[[str, bytes], object],
        on_connect: Callable[[], None] = lambda: None,
    ) -> None:
        self.broker = broker
        self.connected = asyncio.Event()
        self.problem: str | None = None
        """Why there is no connection, once an attempt has failed."""
        self._filters, self._tls = {subscription}, broker.context()
        self._refiltered = asyncio.Event()
        self._unconfirmed, self._stale = 0, False
        self._on_message, self._on_connect = on_message, on_connect
        self._outgoing: deque[tuple[str, bytes]] = deque(maxlen=MAX_OUTGOING)
        self._queued = asyncio.Event()

    def publish(self, topic: str, payload: bytes) -> None:
        """Send a message soon, if there is a connection."""
        if self.connected.is_set():
            self._outgoing.append((topic, payload))
            self._queued.set()

    def subscribe(self, filters: set[str]) -> None:
        """Subscribe to these soon, in place of those so far."""
        self._filters = filters
        self._refiltered.set()

    def start_over(self) -> None:
        """Connect anew, and hear nothing of what the broker has queued so far."""
        self._stale = True
        self._refiltered.set()

    async def flush(self, within_s: float) -> None:
        """Wait until the broker has all that was published, or the connection is gone."""
        for _ in range(round(within_s / _FLUSH_POLL_S)):
            if not (self._outgoing or self._unconfirmed):
                return
            await asyncio.sleep(_FLUSH_POLL_S)

    async def run(self) -> None:
        """Stay connected until cancelled."""
        pause_s = FIRST_RETRY_S
        while True:
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                if self.connected.is_set():
                    pause_s = FIRST_RETRY_S
                self._note(error)
            finally:
                self.connected.clear()
                self._outgoing.clear()
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, LONGEST_RETRY_S)

    def _note(self, error: aiomqtt.MqttError) -> None:
        if str(error) != self.problem:
            log.warning("No connection to %s: %s. Trying again.", self.broker, error)
        self.problem = str(error)

    async def _session(self) -> None:
        self._stale = False
        async with self._client() as client:
            await _subscribe(client, held := self._filters)
            if self.problem is not None:
                log.info("Connected to %s.", self.broker)
            self.problem = None
            self.connected.set()
            self._on_connect()
            senders = (self._send(client) for _ in range(IN_FLIGHT))
            async with running(self._refilter(client, held), *senders):
                await anext(client.messages)  # Gives no message: it raises on disconnection.

    async def _refilter(self, client: aiomqtt.Client, held: set[str]) -> None:
        """The new filters come first, so that a message may arrive twice, but never not at all."""
        while True:
            await self._refiltered.wait()
            self._refiltered.clear()
            if self._stale:
                raise aiomqtt.MqttError("What it has queued is out of date")
            await _subscribe(client, (wanted := self._filters) - held)
            for unwanted in _in_parts(held - wanted):
                await client.unsubscribe(unwanted)
            held = wanted

    async def _send(self, client: aiomqtt.Client) -> None:
        while True:
            await self._queued.wait()
            while self._outgoing:
                self._unconfirmed += 1
                try:
                    await client.publish(*self._outgoing.popleft(), qos=1)
                finally:
                    self._unconfirmed -= 1
            self._queued.clear()

    def _client(self) -> aiomqtt.Client:
        def on_message(topic: str, payload: bytes) -> None:
            if not self._stale:
                self._on_message(topic, payload)

        class HandOver(asyncio.Queue[aiomqtt.Message]):
            """aiomqtt's own queue has no bound, or else drops anyone's messages when full."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                on_message(message.topic.value, message.payload)

        client = aiomqtt.Client(
            self.broker.host,
            self.broker.port,
            username=self.broker.user,
            password=self.broker.password,
            identifier=f"solebase{secrets.token_hex(7)}",
            tls_context=self._tls,
            keepalive=30,
            queue_type=HandOver,
            max_inflight_messages=IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = IN_FLIGHT + 1
        return client


def _in_parts(filters: set[str]) -> list[list[str]]:
    """A worker may have thousands, and the broker limits the size of a packet."""
    names = sorted(filters)
    return [names[at : at + FILTERS_AT_ONCE] for at in range(0, len(names), FILTERS_AT_ONCE)]


async def _subscribe(client: aiomqtt.Client, filters: set[str]) -> None:
    for names in _in_parts(filters):
        answers = await client.subscribe([(name, 1) for name in names])
        for name, answer in zip(names, answers, strict=False):
            if getattr(answer, "is_failure", False):
                raise aiomqtt.MqttError(f"The broker refuses the topic {name}")
