"""One word on each device's Bluetooth link, though the gateway and relays may all report it."""

import asyncio
from collections.abc import Callable, Mapping

from msgspec import structs

from gateway.transports.radio import RadioState

RELAY_SILENCE_S = 90.0


class BleStatusRegistry:
    """Passes reports on to `post`, which puts them into `posted`."""

    def __init__(
        self, posted: Mapping[str, RadioState], post: Callable[[str, RadioState], None]
    ) -> None:
        self._posted, self._post = posted, post
        self._expiries: dict[str, asyncio.TimerHandle] = {}

    def note(self, device: str, state: RadioState) -> None:
        """One radio's loss of a shoe must not hide that the other has it."""
        known = self._posted.get(device)
        if known and known.connected and not state.connected and known.via != state.via:
            return
        if expiry := self._expiries.pop(device, None):
            expiry.cancel()
        if state.via == "relay" and state.connected:  # A phone may die without a word.
            lapsed = structs.replace(state, connected=False, problem="The relay has gone silent.")
            later = asyncio.get_running_loop().call_later
            self._expiries[device] = later(RELAY_SILENCE_S, self.note, device, lapsed)
        self._post(device, state)
