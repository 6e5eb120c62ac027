"""Runs either endpoint of the link protocol, which does no I/O, against a radio and the clock."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NoReturn

from gateway.protocol.ble.endpoints import SILENCE_S, Endpoint
from gateway.protocol.ble.service import LinkError


class LinkDriver:
    """`on_proof` is called once, before any `on_message`, and neither is called after `stop`."""

    def __init__(
        self,
        endpoint: Endpoint,
        on_proof: Callable[[], None],
        on_message: Callable[[bytes], object],
    ) -> None:
        self._endpoint = endpoint
        self._on_proof = on_proof
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._failure: LinkError | None = None

    def send(self, message: bytes) -> None:
        """Queue a message, if there is room for it."""
        self._endpoint.send(message)
        self._wake.set()

    def receive(self, packet: bytes) -> None:
        if self._failure:
            return
        proven = self._endpoint.proven
        try:
            messages = self._endpoint.receive(packet, self._loop.time())
        except LinkError as error:
            self.stop(error)
            return
        self._wake.set()
        if self._endpoint.proven and not proven:
            self._on_proof()
        for message in messages:
            self._on_message(message)

    def stop(self, reason: LinkError) -> None:
        """Make `run` raise. The first reason is kept."""
        self._failure = self._failure or reason
        self._wake.set()

    async def run(
        self, write: Callable[[bytes], Awaitable[None]], packet_bytes: Callable[[], int]
    ) -> NoReturn:
        """Write what is due, until the link fails. The MTU may rise while it runs."""
        while not self._failure:
            self._wake.clear()
            try:
                async with asyncio.timeout(SILENCE_S):
                    for packet in self._endpoint.due(self._loop.time(), packet_bytes()):
                        if not self._failure:
                            await write(packet)
            except TimeoutError:
                self.stop(LinkError("The radio takes no more packets."))
            await wait_until(self._wake, self._endpoint.wakes_at)
        raise self._failure


async def wait_until(event: asyncio.Event, latest: float) -> None:
    """Wait for an event, or for a time on the loop's clock."""
    with suppress(TimeoutError):
        async with asyncio.timeout_at(latest):
            await event.wait()
