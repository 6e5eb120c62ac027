"""Unsubscribes for a while from a device that floods an outside broker.

All devices' messages share the broker's one queue to the gateway, so refusing a flood on arrival is
too late: the others wait behind it, or are dropped with it. While a device is muted, the gateway
therefore replaces its wildcard subscription with one for each of the other devices.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Collection

from gateway.protocol import topics
from gateway.rate_limit import RateLimiter
from gateway.tokens import Keyring, Principal

log = logging.getLogger(__name__)

REFUSALS_PER_S = 200
"""A shoe that waits for its acknowledgements never comes near this, however busy the gateway is."""
FIRST_S, LONGEST_S = 10.0, 60.0

_UNREGISTERED = ""


class FloodThrottle:
    """Unregistered ids count as one device. A muted shoe keeps its stances, and resends them."""

    def __init__(
        self,
        keyring: Keyring,
        clock: Callable[[], float] = time.monotonic,
        share: Callable[[], Collection[str] | None] = lambda: None,
    ) -> None:
        """`share` returns the devices that this worker subscribes to, or None for all."""
        self._keyring = keyring
        self._clock = clock
        self._share = share
        self._refusals = RateLimiter(REFUSALS_PER_S, REFUSALS_PER_S, clock)
        self._mutes: dict[str, tuple[float, float]] = {}
        """For each device, when its latest mute ends and how long it lasts."""
        self._mute_started = asyncio.Event()

    def refused(self, device: str) -> None:
        """Count a message that ingest refused, and mute the device if they come too fast."""
        device, now = device if Principal(device) in self._keyring else _UNREGISTERED, self._clock()
        until, length_s = self._mutes.get(device, (-LONGEST_S, 0.0))
        if now < until or self._refusals.allows(device):
            return
        if now - until < LONGEST_S:
            length_s = min(2 * length_s, LONGEST_S)
        else:
            length_s = FIRST_S
            sender = device or "An unregistered client"
            log.warning("%s floods the broker, and is muted for a while.", sender)
        self._mutes[device] = now + length_s, length_s
        self._mute_started.set()

    def filters(self) -> set[str]:
        muted, share = self._muted(), self._share()
        if share is None and not muted:
            return {topics.up(topics.EVERY_DEVICE)}
        devices = self._keyring.devices() if share is None else share
        return {topics.up(device) for device in devices if device not in muted}

    async def run(self, subscribe: Callable[[set[str]], None]) -> None:
        """Update the subscriptions as mutes start and end, until cancelled."""
        while True:
            await self._mute_started.wait()
            self._mute_started.clear()
            while self._muted():
                subscribe(self.filters())
                await asyncio.sleep(0.5)
            subscribe(self.filters())

    def _muted(self) -> set[str]:
        now = self._clock()
        return {device for device, (until, _) in self._mutes.items() if now < until}
