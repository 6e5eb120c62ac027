"""What a connection to a shoe and one to a strap have in common."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from bleak.exc import BleakError

from gateway.protocol.ble.service import BATTERY_LEVEL, LinkError
from gateway.transports.ble.adapter import CONNECT_S, Adapter, Advertisement, explain
from gateway.transports.radio import MAX_PROBLEM_CHARS, RadioState

BATTERY_S = 60.0


class HangUpError(LinkError):
    """The peripheral left, or went out of range."""


class Connection(ABC):
    """From an advertisement to the end. `changed` is told once it is proven, and of its radio."""

    def __init__(
        self, adapter: Adapter, sighting: Advertisement, changed: Callable[["Connection"], None]
    ) -> None:
        self.sighting = sighting
        self.device: str | None = None
        """The registered device that the peripheral is taken for."""
        self.proven = False
        self.failure: LinkError | None = None
        self._changed = changed
        self._client = adapter.client(sighting.peripheral, self._hung_up)
        self._battery: float | None = None
        self._mtu: int | None = None

    @property
    def state(self) -> RadioState:
        """What is known of the radio."""
        return RadioState(
            via="ble",
            connected=self.proven and self.failure is None,
            rssi_dbm=self.sighting.rssi_dbm,
            battery=self._battery,
            mtu=self._mtu,
            problem=str(self.failure)[:MAX_PROBLEM_CHARS] if self.failure else None,
        )

    @property
    def orderly(self) -> bool:
        """Whether it ended in a way that calls for no pause before the next."""
        return isinstance(self.failure, HangUpError)

    def stop(self, reason: LinkError) -> None:
        """Take no more from the peripheral, and make `run` end. The first reason stands."""
        self.failure = self.failure or reason

    async def run(self, on_connected: Callable[[], None]) -> None:
        """Connect, and talk until there is a `failure`."""
        try:
            async with asyncio.timeout(CONNECT_S):
                await self._client.connect()
            on_connected()
            await self._talk()
        except LinkError as error:
            self.stop(error)
        except Exception as error:  # noqa: BLE001 - Each back end has errors of its own.
            self.stop(LinkError(explain(error)))
        finally:
            # Also after the peripheral has hung up: BlueZ's client holds a socket until then.
            with suppress(Exception):
                async with asyncio.timeout(CONNECT_S):
                    await self._client.disconnect()

    @abstractmethod
    async def _talk(self) -> NoReturn:
        """Use the connection, and raise why it is over."""

    def _hung_up(self) -> None:
        self.stop(HangUpError("The connection was lost."))

    def _report(self) -> None:
        self._changed(self)

    async def _watch_battery(self) -> None:
        """The Battery Service is optional, and so are its notifications. So ask."""
        while True:
            with suppress(BleakError):
                level = await self._client.read_gatt_char(BATTERY_LEVEL)
                self._battery = level[0] / 100 if len(level) == 1 and level[0] <= 100 else None
            if self.proven and not self.failure:
                self._report()
            await asyncio.sleep(BATTERY_S)
