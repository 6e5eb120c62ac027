"""Having an outside broker hold back a device that floods.

All devices' messages share the broker's one queue to the gateway, so refusing a flood on arrival is
too late: the others wait behind it, or are dropped with it. For a while the gateway therefore
subscribes to each of the others by name.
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

_STRANGERS = ""


class FloodThrottle:
    """Ids without a token count as one device. A muted shoe keeps its stances, and resends them."""

    def __init__(
        self,
        keyring: Keyring,
        clock: Callable[[], float] = time.monotonic,
        share: Callable[[], Collection[str] | None] = lambda: None,
    ) -> None:
        """`share` gives the devices that are this worker's to hear, or None for all."""
        self._keyring, self._clock, self._share = keyring, clock, share
        self._pacer = RateLimiter(REFUSALS_PER_S, REFUSALS_PER_S, clock)
        self._spells: dict[str, tuple[float, float]] = {}
        """When each device's latest ends, and its length."""
        self._begun = asyncio.Event()

    def refused(self, device: str) -> None:
        """Note that a message was not taken."""
        device, now = device if Principal(device) in self._keyring else _STRANGERS, self._clock()
        until, length_s = self._spells.get(device, (-LONGEST_S, 0.0))
        if now < until or self._pacer.allows(device):
            return
        if now - until < LONGEST_S:
            length_s = min(2 * length_s, LONGEST_S)
        else:
            length_s = FIRST_S
            log.warning("%s floods the broker, and is muted for a while.", device or "A stranger")
        self._spells[device] = now + length_s, length_s
        self._begun.set()

    def filters(self) -> set[str]:
        """Return what to subscribe to now."""
        muted, share = self._muted(), self._share()
        if share is None and not muted:
            return {topics.up(topics.EVERY_DEVICE)}
        devices = self._keyring.devices() if share is None else share
        return {topics.up(device) for device in devices if device not in muted}

    async def run(self, subscribe: Callable[[set[str]], None]) -> None:
        """Keep the subscriptions as they should be, until cancelled."""
        while True:
            await self._begun.wait()
            self._begun.clear()
            while self._muted():
                subscribe(self.filters())
                await asyncio.sleep(0.5)
            subscribe(self.filters())

    def _muted(self) -> set[str]:
        now = self._clock()
        return {device for device, (until, _) in self._spells.items() if now < until}
