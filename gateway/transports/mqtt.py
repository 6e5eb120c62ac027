"""The MQTT client: where a stance enters the gateway, and where its acknowledgement leaves.

A shoe publishes each stance on `solebase/v1/<device>/up`. The broker (broker.py, or an outside one)
forwards it to this client, which calls `on_message(topic, payload)` with the undecoded bytes.
gateway/ingest/subscription.py passes them on to the ingest service. After the commit, the
`ack` and any commands come back through `publish`, on `solebase/v1/<device>/down`.

Emulated shoes use the same client, with the two topics swapped.
"""

import asyncio
import logging
import random
import secrets
import socket
from collections import deque
from collections.abc import Callable

import aiomqtt

from gateway.tasks import running
from gateway.transports import selector_loop
from gateway.transports.address import BrokerAddress
from pipelines.certificate_errors import cause_of

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 5.0
MAX_OUTGOING = 10_000
MAX_IN_FLIGHT = 64
FILTERS_PER_PACKET = 500

_FLUSH_POLL_S = 0.02


class MqttClient:
    """Subscribes and publishes at QoS 1, and reconnects by itself.

    It need not guarantee delivery: a shoe resends a stance until it gets an `ack`, and the gateway
    resends a command until it gets a `done`. So what cannot be sent is dropped, and no queue grows.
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
        self._on_message = on_message
        self._on_connect = on_connect
        self._tls = broker.context()
        self._filters = {subscription}
        self._resubscribe = asyncio.Event()
        self._reconnecting = False
        self._outgoing: deque[tuple[str, bytes]] = deque(maxlen=MAX_OUTGOING)
        self._has_outgoing = asyncio.Event()
        self._in_flight = 0
        self._for_caller: selector_loop.Call = selector_loop.directly
        self._for_connection: selector_loop.Call = selector_loop.directly

    async def run(self) -> None:
        """Stay connected until cancelled. The callbacks always come on the caller's event loop."""
        if selector_loop.watches_sockets(loop := asyncio.get_running_loop()):
            return await self._stay_connected()
        self._for_caller = selector_loop.calls_on(loop)
        self._for_connection = selector_loop.calls_on(selector_loop.selector_loop())
        return await selector_loop.run_on_selector_loop(self._stay_connected)

    async def _stay_connected(self) -> None:
        """Retries back off exponentially, with jitter."""
        pause_s = FIRST_RETRY_S
        while True:
            try:
                await self._run_connection()
            except aiomqtt.MqttError as error:
                if self.connected.is_set():
                    pause_s = FIRST_RETRY_S
                if (problem := cause_of(error)) != self.problem:
                    log.warning("No connection to %s: %s. Trying again.", self.broker, problem)
                self.problem = problem
            finally:
                self._for_caller(self.connected.clear)
                self._outgoing.clear()
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, LONGEST_RETRY_S)

    def publish(self, topic: str, payload: bytes) -> None:
        """Queue a message for sending. Without a connection, drop it."""
        if self.connected.is_set():
            self._outgoing.append((topic, payload))
            self._for_connection(self._has_outgoing.set)

    def subscribe(self, filters: set[str]) -> None:
        """Replace the topic filters. The broker is told in the background."""
        self._filters = filters
        self._for_connection(self._resubscribe.set)

    def reconnect(self) -> None:
        """Reconnect, and discard the messages that the broker has queued for this connection."""
        self._reconnecting = True
        self._for_connection(self._resubscribe.set)

    async def flush(self, within_s: float) -> None:
        """Wait until the broker has confirmed all that was published, or the connection is lost."""
        for _ in range(round(within_s / _FLUSH_POLL_S)):
            if not (self._outgoing or self._in_flight):
                return
            await asyncio.sleep(_FLUSH_POLL_S)

    def _receive(self, message: aiomqtt.Message) -> None:
        """Pass on one incoming message. Every stance that comes over MQTT goes through here."""
        if not self._reconnecting:
            self._for_caller(self._on_message, message.topic.value, message.payload)

    async def _run_connection(self) -> None:
        """Connect, subscribe, and then send and receive until the connection fails."""
        self._reconnecting = False
        async with self._new_client() as client:
            subscribed = self._filters
            await _subscribe(client, subscribed)
            if self.problem is not None:
                log.info("Connected to %s.", self.broker)
            self.problem = None
            self._for_caller(self.connected.set)
            self._for_caller(self._on_connect)
            senders = (self._send_outgoing(client) for _ in range(MAX_IN_FLIGHT))
            async with running(self._update_subscriptions(client, subscribed), *senders):
                await anext(client.messages)  # Messages go to `_receive`. This raises at the end.

    async def _send_outgoing(self, client: aiomqtt.Client) -> None:
        while True:
            await self._has_outgoing.wait()
            while self._outgoing:
                self._in_flight += 1
                try:
                    await client.publish(*self._outgoing.popleft(), qos=1)
                finally:
                    self._in_flight -= 1
            self._has_outgoing.clear()

    async def _update_subscriptions(self, client: aiomqtt.Client, subscribed: set[str]) -> None:
        """Subscribe before unsubscribing, so that a message may arrive twice but is never lost."""
        while True:
            await self._resubscribe.wait()
            self._resubscribe.clear()
            if self._reconnecting:
                raise aiomqtt.MqttError("The broker's queued messages are out of date")
            desired = self._filters
            await _subscribe(client, desired - subscribed)
            for filters in _per_packet(subscribed - desired):
                await client.unsubscribe(filters)
            subscribed = desired

    def _new_client(self) -> aiomqtt.Client:
        receive = self._receive

        class DirectDelivery(asyncio.Queue[aiomqtt.Message]):
            """Bypasses aiomqtt's queue, which is unbounded or else drops any device's messages."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                receive(message)

        client = aiomqtt.Client(
            self.broker.host,
            self.broker.port,
            username=self.broker.user,
            password=self.broker.password,
            identifier=f"solebase{secrets.token_hex(7)}",
            tls_context=self._tls,
            keepalive=30,
            queue_type=DirectDelivery,
            max_inflight_messages=MAX_IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = MAX_IN_FLIGHT + 1
        return client


async def _subscribe(client: aiomqtt.Client, filters: set[str]) -> None:
    for names in _per_packet(filters):
        answers = await client.subscribe([(name, 1) for name in names])
        for name, answer in zip(names, answers, strict=False):
            if getattr(answer, "is_failure", False):
                raise aiomqtt.MqttError(f"The broker refuses the topic {name}")


def _per_packet(filters: set[str]) -> list[list[str]]:
    """Split filters into groups. A worker may have thousands, and brokers limit a packet's size."""
    names = sorted(filters)
    return [names[at : at + FILTERS_PER_PACKET] for at in range(0, len(names), FILTERS_PER_PACKET)]
