"""The status of each device's Bluetooth link, whether the gateway or a phone's relay holds it."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

MAX_PROBLEM_CHARS = 300
RELAY_SILENCE_S = 90.0

Share = Annotated[float, Meta(ge=0, le=1)]
Problem = Annotated[str, Meta(max_length=MAX_PROBLEM_CHARS)]


class RadioState(Struct, frozen=True):
    """A Bluetooth link's status. `battery` is the level that the Battery Service reports."""

    via: Literal["ble", "relay"]
    connected: bool
    rssi_dbm: Annotated[int, Meta(ge=-200, le=50)] | None = None
    battery: Share | None = None
    mtu: Annotated[int, Meta(ge=23, le=65535)] | None = None
    problem: Problem | None = None


class BleStatusRegistry:
    """Merges the gateway's and relays' reports. `post` stores a status, and `posted` reads it."""

    def __init__(
        self, posted: Mapping[str, RadioState], post: Callable[[str, RadioState], None]
    ) -> None:
        self._posted = posted
        self._post = post
        self._expiries: dict[str, asyncio.TimerHandle] = {}

    def record(self, device: str, state: RadioState) -> None:
        """Record a status. Ignore a disconnection if the device is connected the other way."""
        known = self._posted.get(device)
        if known and known.connected and not state.connected and known.via != state.via:
            return
        if expiry := self._expiries.pop(device, None):
            expiry.cancel()
        if state.via == "relay" and state.connected:  # A phone may stop without reporting it.
            expired = structs.replace(state, connected=False, problem="The relay has gone silent.")
            later = asyncio.get_running_loop().call_later
            self._expiries[device] = later(RELAY_SILENCE_S, self.record, device, expired)
        self._post(device, state)
