"""An emulated shoe's way to the gateway: MQTT, or the HTTP relay."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import httpx

from gateway.protocol import topics
from gateway.protocol.codec import Encoding, decode_down, split
from gateway.protocol.messages import AnyUp, Down
from gateway.transports.address import BrokerAddress
from gateway.transports.mqtt import MqttClient

POLL_S = 0.25


class Listener(Protocol):
    """Whoever owns a radio."""

    def heard(self, message: Down) -> None:
        """Take in a message from the gateway."""

    def connected(self) -> None:
        """The link is up, for the first time or again."""


class Radio(Protocol):
    """Sends what it can, and loses the rest."""

    @property
    def problem(self) -> str | None:
        """Why the gateway is out of reach, if it is."""

    def send(self, messages: list[AnyUp]) -> None:
        """Send messages soon, without waiting."""

    async def run(self) -> None:
        """Keep the link up until cancelled."""


RadioMaker = Callable[[Listener], Radio]


def deliver(payload: bytes, listener: Listener) -> None:
    """Hand over a message from the gateway, unless it is one that a shoe must ignore."""
    if message := decode_down(payload):
        listener.heard(message)


class MqttRadio:
    """Signs in to the broker with the device's id and token."""

    def __init__(
        self, broker: BrokerAddress, device: str, token: str, encoding: Encoding, listener: Listener
    ) -> None:
        self._up, self._encoding, self._listener = topics.up(device), encoding, listener
        address = replace(broker, user=device, password=token)
        self._link = MqttClient(address, topics.down(device), self._heard, listener.connected)

    @property
    def problem(self) -> str | None:
        return self._link.problem and f"{self._link.broker}: {self._link.problem}"

    def send(self, messages: list[AnyUp]) -> None:
        for message in messages:
            self._link.publish(self._up, self._encoding.encode(message))

    async def run(self) -> None:
        await self._link.run()

    def _heard(self, _: str, payload: bytes) -> None:
        deliver(payload, self._listener)


class HttpRadio:
    """Posts to the relay route as a phone would, and polls it for commands meanwhile."""

    def __init__(
        self,
        http: httpx.AsyncClient,
        device: str,
        token: str,
        encoding: Encoding,
        listener: Listener,
    ) -> None:
        self.problem: str | None = "No answer yet"
        self._http, self._encoding, self._listener = http, encoding, listener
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
