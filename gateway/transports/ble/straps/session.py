"""One Bluetooth connection to a chest strap."""

import asyncio
import secrets
from collections.abc import Callable
from typing import NoReturn

from gateway.protocol.ble.heart_rate import HEART_RATE_MEASUREMENT, Measurement
from gateway.protocol.ble.service import ATT_HEADER_BYTES, LinkError
from gateway.protocol.messages import Pulse
from gateway.tasks import running
from gateway.transports.ble.adapter import CONNECT_S, Adapter, Advertisement
from gateway.transports.ble.driver import wait_until
from gateway.transports.ble.session import PeripheralSession
from gateway.transports.ble.straps.batcher import PulseBatcher, StrapBoot
from gateway.transports.ble.straps.registry import StrapRegistry
from pipelines.errors import InputError

SILENCE_S = 30.0
STEADY_S = 10.0
"""Back off from a strap that disconnects sooner, so that it does not keep shoes waiting."""


class StrapSession(PeripheralSession):
    """A strap cannot authenticate, so it counts as proven once it accepts the subscription."""

    device: str

    def __init__(
        self,
        adapter: Adapter,
        advertisement: Advertisement,
        changed: Callable[[PeripheralSession], None],
        registry: StrapRegistry,
        device: str,
    ) -> None:
        super().__init__(adapter, advertisement, changed)
        self.device = device
        self._registry = registry
        self._now = asyncio.get_running_loop().time
        self._boot = StrapBoot(secrets.randbits(32), self._now())
        self._batcher = PulseBatcher(self._boot)
        self._wake = asyncio.Event()
        self._subscribed_at = self._received_at = self._now()
        self._parse_error: InputError | None = None

    @property
    def orderly(self) -> bool:
        return super().orderly and self._received_at - self._subscribed_at >= STEADY_S

    def stop(self, reason: LinkError) -> None:
        super().stop(reason)
        self.flush()
        self._wake.set()

    def flush(self) -> None:
        self._post(self._batcher.flush())

    async def _exchange(self) -> NoReturn:
        await self._subscribe()
        async with running(self._poll_battery()):
            while not self.failure:
                self._wake.clear()
                wakes_at = min(self._batcher.due_at, self._received_at + SILENCE_S)
                await wait_until(self._wake, wakes_at)
                if self._now() >= self._batcher.due_at:
                    self.flush()
                if self._now() >= self._received_at + SILENCE_S:
                    silent = f"The strap told no heart rate for {SILENCE_S:g} s."
                    self.stop(LinkError(f"{silent} {self._parse_error or ''}".strip()))
        raise self.failure

    async def _subscribe(self) -> None:
        if self.failure:
            raise self.failure
        measurement = self._client.services.get_characteristic(HEART_RATE_MEASUREMENT)
        if measurement is None:
            raise LinkError("The strap advertises the service, but has no Heart Rate Measurement.")
        self._mtu = measurement.max_write_without_response_size + ATT_HEADER_BYTES
        async with asyncio.timeout(CONNECT_S):
            await self._client.start_notify(
                measurement, lambda _, value: self._on_notification(bytes(value))
            )
        self._subscribed_at = self._received_at = self._now()
        if not self.failure:
            self.proven = True
            self._changed(self)

    def _on_notification(self, value: bytes) -> None:
        if self.failure:
            return
        try:
            measurement = Measurement.parse(value)
        except InputError as error:
            self._parse_error = error
            self._batcher.miss()
            return
        self._received_at, self._parse_error = self._now(), None
        self._post(self._batcher.take(measurement, self._received_at))
        self._wake.set()

    def _post(self, pulses: list[Pulse]) -> None:
        self._registry.post(self.device, self._boot, pulses)

    def _report(self) -> None:
        super()._report()
        self._registry.post_status(self.device, self._boot, self._battery)
