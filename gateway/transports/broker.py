"""The embedded MQTT broker: it admits the devices that have a token, and connects them to ingest.

Devices talk only to the gateway, so it routes nothing. A message goes straight to `offer`, and the
gateway answers through `send`. broker_connection.py serves each socket.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.rate_limit import RateLimiter
from gateway.tasks import running
from gateway.tokens import Keyring, Principal
from gateway.transports import client_problems
from gateway.transports import mqtt_packets as mqtt
from gateway.transports.address import BrokerAddress, reachable
from gateway.transports.broker_connection import BrokerConnection
from gateway.transports.broker_session import BrokerSession, Offer
from gateway.transports.client_problems import Report
from gateway.transports.connection_limiter import ConnectionLimiter

MAX_CONNECTIONS = 4096
MAX_CONNECTIONS_PER_DEVICE = 4
PACKETS_PER_S = 500
PACKET_BURST = 200

_READ_BYTES = 128 << 10


class EmbeddedBroker:
    """Serves MQTT 3.1.1 on a listening socket, to the devices on a keyring."""

    def __init__(
        self,
        listener: socket.socket,
        keyring: Keyring,
        offer: Offer,
        tls: ssl.SSLContext | None = None,
        report: Report = lambda _problem, _host: None,
    ) -> None:
        host, port = listener.getsockname()[:2]
        self.address = BrokerAddress(reachable(host), port, tls is not None)
        self.report = report
        self.rate_limiter = RateLimiter(PACKETS_PER_S, PACKET_BURST)
        self.read_buffer = memoryview(bytearray(_READ_BYTES))
        """Shared by all connections, since each copies what it has read at once."""
        self.connections: set[BrokerConnection] = set()
        self._keyring = keyring
        self._offer = offer
        self._limiter = ConnectionLimiter(
            listener,
            MAX_CONNECTIONS,
            tls,
            lambda error, host: report(client_problems.failed_handshake(error, "MQTT"), host),
        )
        self._admitted: dict[str, list[BrokerConnection]] = {}
        """Each device's connections, oldest first."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Accept clients while the block runs."""
        self._keyring.on_revoke.append(self._end_connections)
        try:
            async with running(self._limiter.run(lambda: BrokerConnection(self))):
                yield
        finally:
            self._keyring.on_revoke.remove(self._end_connections)
            for connection in list(self.connections):
                connection.end()
            await asyncio.sleep(0)  # Their sockets close in the loop's next turn.

    def send(self, device: str, payload: bytes) -> None:
        """Publish an acknowledgement or a command. The gateway waits for no device."""
        for connection in self._admitted.get(device, ()):
            connection.send(payload)

    def admit(self, connection: BrokerConnection, connect: mqtt.Connect) -> int:
        """Return the CONNACK's code. An admitted connection is given its session."""
        keyring, device, token = self._keyring, connect.user, connect.password
        if connect.level != mqtt.MQTT_3_1_1:  # MQTT-3.1.2-2. An MQTT 5 client knows this code too.
            connection.report(client_problems.wrong_version(keyring, connect.level, device, token))
            return mqtt.WRONG_VERSION
        if keyring.principal_of(token) != Principal(device):
            connection.report(client_problems.wrong_login(keyring, device, token))
            return mqtt.NOT_AUTHORIZED
        self._make_room(device, connect.client_id)
        self._admitted.setdefault(device, []).append(connection)
        connection.session = BrokerSession(connect, self._offer, connection.report)
        connection.on_end.callback(self._forget, device, connection)
        connection.on_end.enter_context(self._limiter.serving(connection.peer))
        return mqtt.ACCEPTED

    def _make_room(self, device: str, client_id: str) -> None:
        """End the device's oldest connections if it has too many."""
        for count, earlier in enumerate(self._admitted.get(device, [])[::-1], start=1):
            if count >= MAX_CONNECTIONS_PER_DEVICE:
                earlier.end()
            elif client_id and earlier.session and earlier.session.client_id == client_id:
                earlier.disconnect()  # It has reconnected, and the old connection is dead.

    def _forget(self, device: str, connection: BrokerConnection) -> None:
        self._admitted[device].remove(connection)
        if not self._admitted[device]:
            del self._admitted[device]

    def _end_connections(self, principal: Principal) -> None:
        for connection in list(self._admitted.get(principal.device or "", ())):
            connection.end()
