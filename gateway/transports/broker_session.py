"""One client of the embedded broker, from its CONNACK on. A device has only its own two topics.

Sessions end with their connection, so nothing is retained or resent: a shoe resends a stance
until its `ack`, and the gateway a command until its `done`. No I/O.
"""

from collections.abc import Callable

from gateway.protocol import topics
from gateway.transports import client_problems
from gateway.transports import mqtt_packets as mqtt
from gateway.transports.client_problems import ClientProblem

Offer = Callable[[str, bytes], object]
"""Takes a device's id and one of its messages, without waiting."""


class BrokerSession:
    """Serves a device whose token has been checked."""

    def __init__(
        self, connect: mqtt.Connect, offer: Offer, report: Callable[[ClientProblem], None]
    ) -> None:
        self.device = connect.user
        self.client_id = connect.client_id
        self.keep_alive_s = connect.keep_alive_s
        self._up = topics.up(self.device)
        self._down = topics.down(self.device)
        self._offer = offer
        self._report = report
        self._qos: int | None = None
        """That of its one subscription, once it has made it."""
        self._packet_id = b""

    def answer(self, kind: int, flags: int, body: bytes) -> bytes:
        """Act on a packet other than DISCONNECT. Return the reply, if any, or raise PacketError."""
        match kind:
            case mqtt.PUBLISH:
                topic, payload, receipt = mqtt.read_publish(flags, body)
                if topic == self._up:
                    self._offer(self.device, payload)
                else:
                    self._report(client_problems.wrong_topic(self.device, topic, publishing=True))
                return receipt
            case mqtt.PUBACK if len(body) == 2:
                return b""
            case mqtt.PUBREL if len(body) == 2:
                return mqtt.packet(mqtt.PUBCOMP, body)
            case mqtt.SUBSCRIBE:
                packet_id, filters = mqtt.read_filters(kind, body)
                granted = bytes(self._subscribe(topic, qos) for topic, qos in filters)
                return mqtt.packet(mqtt.SUBACK, packet_id + granted)
            case mqtt.UNSUBSCRIBE:
                packet_id, filters = mqtt.read_filters(kind, body)
                if any(topic == self._down for topic, _ in filters):
                    self._qos = None
                return mqtt.packet(mqtt.UNSUBACK, packet_id)
            case mqtt.PINGREQ:
                return mqtt.packet(mqtt.PINGRESP)
        raise mqtt.malformed(kind)

    def publication(self, payload: bytes) -> bytes:
        """Return the packet that gives the device a message, or no bytes if it does not listen."""
        if self._qos is None:
            return b""
        self._packet_id = mqtt.id_after(self._packet_id)
        return mqtt.publish(self._down, payload, self._packet_id if self._qos else b"")

    def _subscribe(self, topic: str, qos: int) -> int:
        if topic != self._down:
            self._report(client_problems.wrong_topic(self.device, topic, publishing=False))
            return mqtt.SUBSCRIPTION_REFUSED
        self._qos = min(qos, 1)
        return self._qos
