"""Having stored strides read again, a batch at a time, between the commits of packets."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from gateway.errors import UnavailableError

log = logging.getLogger(__name__)

REST = 2.0
"""After each batch, packets have the writer to themselves for this many times as long."""
RETRY_S = 5.0
AFTER_FAILURE_S = 300.0

Amend = Callable[[str], Awaitable[bool]]
"""Commits one batch of a device's, and returns whether it has more."""


class AmendmentWorker:
    """Serves devices in turn. What is left to do is in their stored states, and not here."""

    def __init__(self, amend: Amend) -> None:
        self._amend = amend
        self._waiting: dict[str, float] = {}
        """Each device, with the time before which it is not tried."""
        self._wake = asyncio.Event()

    def want(self, device: str) -> None:
        """Say that a device has strides to read again. Saying it again costs nothing."""
        if device not in self._waiting:
            self._waiting[device] = time.monotonic()
            self._wake.set()

    async def run(self) -> None:
        """Amend what is wanted, until cancelled."""
        while True:
            self._wake.clear()
            device = min(self._waiting, key=self._waiting.__getitem__, default=None)
            wait_s = None if device is None else self._waiting[device] - time.monotonic()
            if device is not None and wait_s is not None and wait_s <= 0:
                await self._take(device)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._wake.wait()

    async def _take(self, device: str) -> None:
        began = time.monotonic()
        del self._waiting[device]  # A verdict that comes meanwhile enters it again.
        try:
            if await self._amend(device):
                self.want(device)
        except UnavailableError:  # The packets that cannot be stored say so.
            self._waiting[device] = time.monotonic() + RETRY_S
        except Exception:
            log.exception("The strides of %s could not be read again.", device)
            self._waiting[device] = time.monotonic() + AFTER_FAILURE_S
        await asyncio.sleep(min(REST * (time.monotonic() - began), RETRY_S))
