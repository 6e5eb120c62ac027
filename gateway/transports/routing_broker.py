"""amqtt, narrowed to what shoes need: each device has its own topics, and nothing is retained.

amqtt holds every message against every subscription, through one queue that has no bound, and drops
a message if someone subscribes meanwhile. Here only two filters can match, so they are looked up.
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
"""No device can have this id."""

MOST_UNCONFIRMED = {"device": 256, "gateway": 8192}
"""Past this many messages without a PUBACK, more are dropped. Their senders repeat them."""


class PreAuthenticated(BaseAuthPlugin):
    """Whoever reaches amqtt has come through the door."""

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
    """Serves the connections that it is handed."""

    def __init__(self) -> None:
        plugins: dict[str, Any] = {
            f"{__name__}.{p.__name__}": {} for p in (PreAuthenticated, DeviceTopicAcl)
        }
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": plugins})
        self._unconfirmed: dict[str | None, set[asyncio.Task[None]]] = defaultdict(set)

    async def forget(self, client_id: str) -> None:
        """Drop a session that has ended. amqtt keeps one that it hung up on itself."""
        for task in self._unconfirmed.pop(client_id, ()):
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
        most = MOST_UNCONFIRMED["gateway" if upward else "device"]
        for target, qos in self._subscriptions.get(matching or "", ()):
            handler = self._get_handler(target)
            if handler and len(under_way := self._unconfirmed[target.client_id]) < most:
                task = asyncio.create_task(_publish(handler, topic or "", data or b"", qos))
                under_way.add(task)
                task.add_done_callback(under_way.discard)


async def _publish(
    handler: BrokerProtocolHandler, topic: str, data: bytes | bytearray, qos: int
) -> None:
    with suppress(AMQTTError, ProtocolHandlerError, OSError):  # It has left, or does not listen.
        await handler.mqtt_publish(topic, data, min(qos, 1), retain=False)
