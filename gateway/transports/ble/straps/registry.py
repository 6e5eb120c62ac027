"""The registered straps: which peripheral is whose, and each one's way to the hub."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping

from gateway.protocol.codec import Encoding, decode_down
from gateway.protocol.messages import Ack, Pulse
from gateway.tokens import Keyring, Principal
from gateway.transports.ble.straps.backlog import Backlog
from gateway.transports.ble.straps.batcher import StrapBoot

log = logging.getLogger(__name__)

Addresses = Callable[[], Awaitable[Mapping[str, str]]]
"""Gives the `address` of each strap in use by its device's id, the first registered first."""


class Registry:
    """An address never changes, so it reads them anew only when a token has come or gone."""

    def __init__(
        self, addresses: Addresses | None, keyring: Keyring, offer: Callable[[str, bytes], object]
    ) -> None:
        self._read, self._keyring, self._offer = addresses, keyring, offer
        self._now = asyncio.get_running_loop().time
        self._addresses: Mapping[str, str] = {}
        self._backlogs: dict[str, Backlog] = {}
        self._read_after: int | None = None
        self._unreadable = False

    async def refresh(self) -> bool:
        """Catch up with registrations, and return whether the straps have changed."""
        changes, before = self._keyring.changes, self._addresses
        if self._read is None or changes == self._read_after:
            return False
        try:
            self._addresses = await self._read()
        except Exception as error:  # noqa: BLE001 - The shoes go on, whatever ails the store.
            if not self._unreadable:
                log.warning("The registered straps cannot be read: %s", error)
            self._unreadable = True
            return False
        self._read_after, self._unreadable = changes, False
        self._backlogs = {one: self._backlogs.get(one, Backlog()) for one in self._addresses}
        return self._addresses != before

    def claimants(self, address: str, name: str | None) -> list[str]:
        """Return the devices that a strap fits. It is the first one's: an address beats a name."""
        plain, registered = _plain(address), self._addresses.items()
        found = [device for device, given in registered if _plain(given) == plain]
        found += [device for device, given in registered if given == name and device not in found]
        return [device for device in found if Principal(device) in self._keyring]

    def post(self, device: str, boot: StrapBoot, pulses: list[Pulse]) -> None:
        """Offer messages, now and until they are acknowledged."""
        if pulses and (backlog := self._backlogs.get(device)) is not None:
            for pulse in pulses:
                backlog.add(boot, pulse)
            self._offer_due(device)

    def post_status(self, device: str, boot: StrapBoot, battery: float | None) -> None:
        """Offer a sign of life, once."""
        if (backlog := self._backlogs.get(device)) is not None:
            backlog.battery = battery
            self._offer(device, Encoding.MSGPACK.encode(boot.status(self._now(), battery)))

    def answer(self, device: str, message: bytes) -> None:
        """Take the hub's message to any device. A strap's may be an `ack`."""
        if (backlog := self._backlogs.get(device)) and isinstance(ack := decode_down(message), Ack):
            backlog.acknowledge(ack)
            self._offer_due(device)

    def offer_again(self) -> None:
        """Offer what has waited too long for its `ack`."""
        for device in self._backlogs:
            self._offer_due(device)

    def _offer_due(self, device: str) -> None:
        for message in self._backlogs[device].due(self._now()):
            self._offer(device, Encoding.MSGPACK.encode(message))


def _plain(address: str) -> str:
    return address.strip().upper().replace("-", ":")
