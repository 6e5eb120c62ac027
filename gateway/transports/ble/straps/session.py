"""One connection to one strap."""

import asyncio
import secrets
from collections.abc import Callable
from typing import NoReturn

from gateway.protocol.ble.heart_rate import HEART_RATE_MEASUREMENT, Measurement
from gateway.protocol.ble.service import ATT_HEADER_BYTES, LinkError
from gateway.protocol.messages import Pulse
from gateway.tasks import running
from gateway.transports.ble.adapter import CONNECT_S, Adapter, Advertisement
from gateway.transports.ble.connection import Connection
from gateway.transports.ble.driver import wait_until
from gateway.transports.ble.straps.batcher import PulseBatcher, StrapBoot
from gateway.transports.ble.straps.registry import Registry
from pipelines.errors import InputError

SILENCE_S = 30.0
STEADY_S = 10.0
"""A strap that hangs up sooner gets a pause, lest it keep the adapter from hearing shoes."""


class StrapSession(Connection):
    """A strap can prove nothing, so it counts as proven once it has taken the subscription."""

    device: str

    def __init__(
        self,
        adapter: Adapter,
        sighting: Advertisement,
        changed: Callable[[Connection], None],
        registry: Registry,
        device: str,
    ) -> None:
        super().__init__(adapter, sighting, changed)
        self.device, self._registry = device, registry
        self._now = asyncio.get_running_loop().time
        self._boot = StrapBoot(secrets.randbits(32), self._now())
        self._batcher = PulseBatcher(self._boot)
        self._news = asyncio.Event()
        self._subscribed_at = self._heard_at = self._now()
        self._garbled: InputError | None = None

    @property
    def orderly(self) -> bool:
        return super().orderly and self._heard_at - self._subscribed_at >= STEADY_S

    def stop(self, reason: LinkError) -> None:
        super().stop(reason)
        self.flush()
        self._news.set()

    def flush(self) -> None:
        """Offer the beats that have gathered."""
        self._post(self._batcher.flush())

    async def _talk(self) -> NoReturn:
        await self._subscribe()
        async with running(self._watch_battery()):
            while not self.failure:
                self._news.clear()
                await wait_until(self._news, min(self._batcher.due_at, self._heard_at + SILENCE_S))
                if self._now() >= self._batcher.due_at:
                    self.flush()
                if self._now() >= self._heard_at + SILENCE_S:
                    why = f"The strap told no heart rate for {SILENCE_S:g} s. {self._garbled or ''}"
                    self.stop(LinkError(why.strip()))
        raise self.failure

    async def _subscribe(self) -> None:
        if self.failure:
            raise self.failure
        measurement = self._client.services.get_characteristic(HEART_RATE_MEASUREMENT)
        if measurement is None:
            raise LinkError("The strap advertises the service, but has no Heart Rate Measurement.")
        self._mtu = measurement.max_write_without_response_size + ATT_HEADER_BYTES
        async with asyncio.timeout(CONNECT_S):
            await self._client.start_notify(measurement, lambda _, value: self._heard(bytes(value)))
        self._subscribed_at = self._heard_at = self._now()
        if not self.failure:
            self.proven = True
            self._changed(self)

    def _heard(self, value: bytes) -> None:
        if self.failure:
            return
        try:
            measurement = Measurement.parse(value)
        except InputError as error:
            self._garbled = error
            self._batcher.miss()
            return
        self._heard_at, self._garbled = self._now(), None
        self._post(self._batcher.take(measurement, self._heard_at))
        self._news.set()

    def _post(self, pulses: list[Pulse]) -> None:
        self._registry.post(self.device, self._boot, pulses)

    def _report(self) -> None:
        super()._report()
        self._registry.post_status(self.device, self._boot, self._battery)
