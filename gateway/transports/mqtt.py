"""The MQTT client: where a stance from an outside broker enters, and its acknowledgement leaves.

A shoe publishes each stance on `solebase/v1/<device>/up`. The broker forwards it to this client,
which calls `on_message(topic, payload)` with the undecoded bytes. gateway/ingest/subscription.py
passes them on to the ingest service. After the commit, the `ack` and any commands come back through
`publish`, on `solebase/v1/<device>/down`.

Emulated shoes use the same client, with the two topics swapped.
"""

import asyncio
import logging
import random
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from gateway.transports import mqtt_packets
from gateway.transports.address import BrokerAddress
from gateway.transports.mqtt_connection import ClientConnection
from pipelines.certificate_errors import cause_of

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 5.0
CONNECT_TIMEOUT_S = 10.0
KEEP_ALIVE_S = 30

_FLUSH_POLL_S = 0.02


class MqttClient:
    """Publishes at QoS 1, subscribes at `qos`, and reconnects by itself.

    It need not guarantee delivery: a shoe resends a stance until it gets an `ack`, and the gateway
    resends a command until it gets a `done`. So what cannot be sent is dropped, and no queue grows.
    """

    def __init__(
        self,
        broker: BrokerAddress,
        subscription: str,
        on_message: Callable[[str, bytes], object],
        on_connect: Callable[[], None] = lambda: None,
        qos: Literal[0, 1] = 1,
    ) -> None:
        self.broker = broker
        self.connected = asyncio.Event()
        self.problem: str | None = None
        """Why there is no connection, once an attempt has failed."""
        self._on_message = on_message
        self._on_connect = on_connect
        self._qos = qos
        self._tls = broker.context()
        self._filters = {subscription}
        self._connection: ClientConnection | None = None
        """The one that the broker has accepted."""

    async def run(self) -> None:
        """Stay connected until cancelled. Retries back off exponentially, with jitter."""
        pause_s = FIRST_RETRY_S
        while True:
            try:
                await self._run_connection()
            except (OSError, UnicodeError, mqtt_packets.PacketError) as error:
                if self.connected.is_set():
                    pause_s = FIRST_RETRY_S
                if (problem := cause_of(error)) != self.problem:
                    log.warning("No connection to %s: %s. Trying again.", self.broker, problem)
                self.problem = problem
            finally:
                self.connected.clear()
                self._connection = None
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, LONGEST_RETRY_S)

    def publish(self, topic: str, payload: bytes) -> None:
        """Send a message in the background. Without a connection, drop it."""
        if self._connection:
            self._connection.publish(topic, payload)

    def subscribe(self, filters: set[str]) -> None:
        """Replace the topic filters. The broker is told in the background."""
        self._filters = filters
        if self._connection:
            self._connection.subscribe(filters)

    def reconnect(self) -> None:
        """Reconnect, and discard the messages that the broker has queued for this connection."""
        if self._connection:
            self._connection.close("The broker's queued messages are out of date")

    async def flush(self, within_s: float) -> None:
        """Wait until the broker has confirmed all that was published, or the connection is lost."""
        for _ in range(round(within_s / _FLUSH_POLL_S)):
            if self._connection is None or self._connection.confirmed:
                return
            await asyncio.sleep(_FLUSH_POLL_S)

    async def _run_connection(self) -> None:
        """Connect, subscribe, and keep the connection alive until it fails."""
        broker, client_id = self.broker, f"solebase{secrets.token_hex(7)}"
        hello = mqtt_packets.connect(client_id, broker.user, broker.password, KEEP_ALIVE_S)
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            _, connection = await asyncio.get_running_loop().create_connection(
                lambda: ClientConnection(self._on_message, self._qos),
                broker.host,
                broker.port,
                ssl=self._tls,
            )
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                connection.send(hello)
                await _until(connection, lambda: connection.accepted)
                self._connection = connection
                connection.subscribe(self._filters)
                await _until(connection, lambda: connection.subscribed)
            if self.problem is not None:
                log.info("Connected to %s.", self.broker)
            self.problem = None
            self.connected.set()
            self._on_connect()
            await _keep_alive(connection)
        finally:
            connection.close("The client has left")


async def _keep_alive(connection: ClientConnection) -> None:
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(KEEP_ALIVE_S):
                await _until(connection, lambda: False)
        connection.ping()


async def _until(connection: ClientConnection, condition: Callable[[], bool]) -> None:
    """Wait for a condition, and raise if the connection ends first."""
    while not connection.problem:
        if condition():
            return
        connection.changed.clear()
        await connection.changed.wait()
    raise ConnectionError(connection.problem)
