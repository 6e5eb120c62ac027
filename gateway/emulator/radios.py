"""How an emulated device reaches the gateway, by MQTT or HTTP, and a model of a poor link."""

import asyncio
import math
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Protocol

import httpx

from gateway.protocol import topics
from gateway.protocol.codec import Encoding, decode_down, split
from gateway.protocol.messages import (
    AnyUp,
    Down,
    Measurements,
    Message,
    MotionWindow,
    Samples,
    Stance,
)
from gateway.transports.address import BrokerAddress
from gateway.transports.mqtt import MqttClient

LONGEST_QUEUE_S = 4.0
POLL_S = 0.25


@dataclass
class Channel:
    """A shared link with a capacity, loss and delay. Only upward samples use its capacity."""

    capacities: Sequence[tuple[float, float]] = ()
    """Pairs of a start time and samples a second, in order. Before the first there is no limit."""
    loss: float = 0.0
    delay_s: float = 0.0
    chance: random.Random = field(default_factory=random.Random)
    _busy_until: float = -math.inf

    def carry(self, message: Message, now: float) -> float | None:
        """Return when a message that is sent now arrives, or None if it never does."""
        leaves = now
        capacity = next((rate for since, rate in reversed(self.capacities) if since <= now), None)
        if (samples := _samples(message)) is not None and capacity is not None:
            if self._busy_until > now + LONGEST_QUEUE_S:
                return None
            leaves = self._busy_until = max(now, self._busy_until) + samples / capacity
        return None if self.chance.random() < self.loss else leaves + self.delay_s


def _samples(message: Message) -> int | None:
    if isinstance(message, Measurements):
        return len(message.values)
    return len(message.samples) if isinstance(message, Stance | MotionWindow | Samples) else None


class RadioListener(Protocol):
    """What a radio calls when it receives a message or connects."""

    def heard(self, message: Down) -> None: ...

    def connected(self) -> None:
        """The link is up, for the first time or again."""


class Radio(Protocol):
    """A best-effort link to the gateway: what it cannot send is lost."""

    @property
    def problem(self) -> str | None:
        """Why the gateway is out of reach, if it is."""

    def send(self, messages: list[AnyUp]) -> None:
        """Send messages soon, without waiting."""

    async def run(self) -> None:
        """Keep the link up until cancelled."""


RadioMaker = Callable[[RadioListener], Radio]


def deliver(payload: bytes, listener: RadioListener) -> None:
    """Decode and pass on a message from the gateway, unless a device must ignore it."""
    if message := decode_down(payload):
        listener.heard(message)


class MqttRadio:
    """Signs in to the broker with the device's id and token."""

    def __init__(
        self,
        broker: BrokerAddress,
        device: str,
        token: str,
        encoding: Encoding,
        listener: RadioListener,
    ) -> None:
        self._up = topics.up(device)
        self._encoding = encoding
        self._client = MqttClient(
            broker=replace(broker, user=device, password=token),
            subscription=topics.down(device),
            on_message=lambda _, payload: deliver(payload, listener),
            on_connect=listener.connected,
        )

    @property
    def problem(self) -> str | None:
        return self._client.problem and f"{self._client.broker}: {self._client.problem}"

    def send(self, messages: list[AnyUp]) -> None:
        for message in messages:
            self._client.publish(self._up, self._encoding.encode(message))

    async def run(self) -> None:
        await self._client.run()


class HttpRadio:
    """Posts to the relay route as a phone would, and polls it for commands meanwhile."""

    def __init__(
        self,
        http: httpx.AsyncClient,
        device: str,
        token: str,
        encoding: Encoding,
        listener: RadioListener,
    ) -> None:
        self.problem: str | None = "No answer yet"
        self._http = http
        self._encoding = encoding
        self._listener = listener
        self._route = f"/v1/devices/{device}/packets"
        self._headers = {
            "Authorization": f"Bearer {token}",
            "Content-Type": encoding.media_type,
        }
        self._outgoing: list[AnyUp] = []
        self._queued = asyncio.Event()

    def send(self, messages: list[AnyUp]) -> None:
        if messages and self.problem is None:
            self._outgoing += messages
            self._queued.set()

    async def run(self) -> None:
        self._queued.set()
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_S):
                    await self._queued.wait()
            self._queued.clear()
            messages, self._outgoing = self._outgoing, []
            try:
                await self._exchange(messages)
            except httpx.HTTPStatusError as error:
                self.problem = f"The gateway answers {error.response.status_code}"
            except httpx.HTTPError as error:
                self.problem = str(error) or type(error).__name__

    async def _exchange(self, messages: list[AnyUp]) -> None:
        body = self._encoding.encode(messages)
        response = await self._http.post(self._route, content=body, headers=self._headers)
        response.raise_for_status()
        if self.problem is not None:
            self.problem = None
            self._listener.connected()
        for payload in split(response.content):
            deliver(payload, self._listener)
