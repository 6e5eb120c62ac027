"""The registered straps: which peripheral belongs to which device, and each one's backlog."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping

from gateway.protocol.codec import Encoding, decode_down
from gateway.protocol.messages import Ack, Pulse
from gateway.tokens import Keyring, Principal
from gateway.transports.ble.straps.backlog import PulseBacklog
from gateway.transports.ble.straps.batcher import StrapBoot

log = logging.getLogger(__name__)

AddressLoader = Callable[[], Awaitable[Mapping[str, str]]]
"""Returns each active strap's `address` by device id, in order of registration."""


class StrapRegistry:
    """A device's address never changes, so addresses are reloaded only when the tokens change."""

    def __init__(
        self,
        addresses: AddressLoader | None,
        keyring: Keyring,
        offer: Callable[[str, bytes], object],
    ) -> None:
        self._read = addresses
        self._keyring = keyring
        self._offer = offer
        self._now = asyncio.get_running_loop().time
        self._addresses: Mapping[str, str] = {}
        self._backlogs: dict[str, PulseBacklog] = {}
        self._keyring_changes: int | None = None
        self._unreadable = False

    async def refresh(self) -> bool:
        """Reload the registrations if need be, and return whether the straps have changed."""
        changes, before = self._keyring.changes, self._addresses
        if self._read is None or changes == self._keyring_changes:
            return False
        try:
            self._addresses = await self._read()
        except Exception as error:  # noqa: BLE001 - A store error must not stop the shoes.
            if not self._unreadable:
                log.warning("The registered straps cannot be read: %s", error)
            self._unreadable = True
            return False
        self._keyring_changes, self._unreadable = changes, False
        self._backlogs = {one: self._backlogs.get(one, PulseBacklog()) for one in self._addresses}
        return self._addresses != before

    def claimants(self, address: str, name: str | None) -> list[str]:
        """Return the devices that match a strap, by address and then by name. The first gets it."""
        wanted, registered = _normalised(address), self._addresses.items()
        found = [device for device, given in registered if _normalised(given) == wanted]
        found += [device for device, given in registered if given == name and device not in found]
        return [device for device in found if Principal(device) in self._keyring]

    def post(self, device: str, boot: StrapBoot, pulses: list[Pulse]) -> None:
        """Send messages to ingest, and keep them until they are acknowledged."""
        if pulses and (backlog := self._backlogs.get(device)) is not None:
            for pulse in pulses:
                backlog.add(boot, pulse)
            self._offer_due(device)

    def post_status(self, device: str, boot: StrapBoot, battery: float | None) -> None:
        """Send a `status` message, once."""
        if (backlog := self._backlogs.get(device)) is not None:
            backlog.battery = battery
            self._offer(device, Encoding.MSGPACK.encode(boot.status(self._now(), battery)))

    def answer(self, device: str, message: bytes) -> None:
        """Take a message from the gateway to any device, and act on it if it is a strap's `ack`."""
        if (backlog := self._backlogs.get(device)) and isinstance(ack := decode_down(message), Ack):
            backlog.acknowledge(ack)
            self._offer_due(device)

    def offer_again(self) -> None:
        """Resend the messages whose `ack` is overdue."""
        for device in self._backlogs:
            self._offer_due(device)

    def _offer_due(self, device: str) -> None:
        for message in self._backlogs[device].due(self._now()):
            self._offer(device, Encoding.MSGPACK.encode(message))


def _normalised(address: str) -> str:
    return address.strip().upper().replace("-", ":")
