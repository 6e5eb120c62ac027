"""amqtt, narrowed to what devices need: each has its own two topics, and nothing is retained.

amqtt matches every message against every subscription, through one unbounded queue, and drops a
message if someone subscribes meanwhile. Here only two filters can match, so they are looked up.
"""

import asyncio
from collections import defaultdict
from contextlib import suppress
from typing import Any

from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.errors import AMQTTError, ProtocolHandlerError
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.plugins.base import BaseAuthPlugin, BaseTopicPlugin
from amqtt.session import Session

from gateway.protocol import topics

GATEWAY_USER = "$gateway"
"""The gateway's own user name. No device can have this id."""

MAX_IN_FLIGHT = {"device": 256, "gateway": 8192}
"""Past this many messages without a PUBACK, more are dropped. Their senders repeat them."""


class PreAuthenticated(BaseAuthPlugin):
    """Accepts every client: `EmbeddedBroker` has already checked its token."""

    async def authenticate(self, *, session: Session) -> bool:
        return True


class DeviceTopicAcl(BaseTopicPlugin):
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


class DirectRoutingBroker(Broker):
    """Serves connections that `EmbeddedBroker` has accepted, and routes by exact topic."""

    def __init__(self) -> None:
        plugins: dict[str, Any] = {
            f"{__name__}.{p.__name__}": {} for p in (PreAuthenticated, DeviceTopicAcl)
        }
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": plugins})
        self._in_flight: dict[str | None, set[asyncio.Task[None]]] = defaultdict(set)

    async def forget(self, client_id: str) -> None:
        """Drop a session that has ended. amqtt would keep one that it disconnected itself."""
        for task in self._in_flight.pop(client_id, ()):
            task.cancel()
        await self._cleanup_session(client_id)

    async def retain_message(self, *_: Any, **__: Any) -> None:
        """Retain nothing."""

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str | None,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        upward = session is not None and session.username != GATEWAY_USER
        matching = topics.up(topics.EVERY_DEVICE) if upward else topic
        limit = MAX_IN_FLIGHT["gateway" if upward else "device"]
        for target, qos in self._subscriptions.get(matching or "", ()):
            handler = self._get_handler(target)
            if handler and len(in_flight := self._in_flight[target.client_id]) < limit:
                task = asyncio.create_task(_publish(handler, topic or "", data or b"", qos))
                in_flight.add(task)
                task.add_done_callback(in_flight.discard)


async def _publish(
    handler: BrokerProtocolHandler, topic: str, data: bytes | bytearray, qos: int
) -> None:
    with suppress(AMQTTError, ProtocolHandlerError, OSError):  # It has left, or does not listen.
        await handler.mqtt_publish(topic, data, min(qos, 1), retain=False)
