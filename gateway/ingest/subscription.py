"""The subscription to an outside broker: devices' messages go to ingest, and answers go back."""

from gateway.cluster.membership import Membership
from gateway.ingest.service import IngestService
from gateway.protocol import topics
from gateway.tasks import together
from gateway.tokens import Keyring, Principal
from gateway.transports.address import BrokerAddress
from gateway.transports.client_problems import unknown_device
from gateway.transports.flood_throttle import FloodThrottle
from gateway.transports.mqtt import MqttClient


class Subscription:
    """It leaves out devices that flood, and those of other workers.

    It asks for QoS 0. The session is clean, so QoS 1 would deliver nothing more. It would only make
    the broker stop after every few messages to wait for receipts, while its queue overflows.
    """

    def __init__(
        self, broker: BrokerAddress, ingest: IngestService, keyring: Keyring, membership: Membership
    ) -> None:
        self.client = MqttClient(broker, topics.up(topics.EVERY_DEVICE), self._on_message, qos=0)
        self._ingest = ingest
        self._keyring = keyring
        self._membership = membership
        self._throttle = FloodThrottle(keyring, share=membership.own_devices)
        membership.share_broker(self.client, self._throttle)

    async def run(self) -> None:
        """Stay connected, until cancelled."""
        await together(self.client.run(), self._throttle.run(self.client.subscribe))

    def send(self, device: str, payload: bytes) -> None:
        """Publish an acknowledgement or a command."""
        self.client.publish(topics.down(device), payload)

    def _on_message(self, topic: str, payload: bytes) -> None:
        if self._membership.lapsed:  # Other workers have stood in, so what is queued is old.
            self.client.reconnect()
        elif not self._ingest.offer(device := topics.device_of(topic), payload):
            self._throttle.refused(device)
            if Principal(device) not in self._keyring:
                problem = unknown_device(device, "A message was dropped")
                self._ingest.problem_log.report(problem, None)
