"""The gateway's Bluetooth adapter: scanning, connecting, and explaining its errors."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from gateway.protocol.ble.heart_rate import HEART_RATE_SERVICE
from gateway.protocol.ble.service import SERVICE

CONNECT_S = 30.0
"""As bleak allows: finding the services of a device with a slow connection interval takes long."""
SCAN_CHANGE_S = 10.0
"""For a scan to start or stop."""

_UNKNOWN_RSSI = -127
_REASONS = {
    Reason.NO_BLUETOOTH: "There is no adapter: plug one in.",
    Reason.POWERED_OFF: "The adapter is switched off: switch it on.",
}
_DBUS_ERRORS = {
    "org.bluez.Error.NotReady": _REASONS[Reason.POWERED_OFF],
    "org.freedesktop.DBus.Error.UnknownObject": _REASONS[Reason.NO_BLUETOOTH],
    "org.freedesktop.DBus.Error.ServiceUnknown": "BlueZ is not running: start bluetooth.service.",
    "org.freedesktop.DBus.Error.UnknownMethod": "BlueZ has lost the device, or is stopping.",
    "org.freedesktop.DBus.Error.NoReply": "BlueZ does not answer: restart bluetooth.service.",
    "org.freedesktop.DBus.Error.AccessDenied": (
        "This user may not use it: add the user to the group `bluetooth`."
    ),
}


@dataclass(frozen=True)
class Advertisement:
    """What a peripheral says of itself. Anyone can fake it."""

    peripheral: BLEDevice
    name: str | None
    rssi_dbm: int | None
    services: tuple[str, ...] = (SERVICE,)

    @property
    def address(self) -> str:
        """The peripheral's address, or on macOS the id that stands for it."""
        return self.peripheral.address

    @property
    def is_shoe(self) -> bool:
        return SERVICE in self.services

    @property
    def is_strap(self) -> bool:
        return HEART_RATE_SERVICE in self.services


class Adapter:
    """The system's adapter, or on Linux the one named, such as hci1.

    All of a process's users must share one, because BlueZ gives a process only one scan.
    """

    def __init__(self, name: str | None = None) -> None:
        self._scanner_options: dict[str, Any] = {"bluez": {"adapter": name} if name else {}}
        self._client_options = self._scanner_options
        self._listeners: list[Callable[[Advertisement], None]] = []
        self._scanner: BleakScanner | None = None
        self._radio = asyncio.Lock()
        """Held while a scan starts or stops, and during an attempt to connect."""

    @asynccontextmanager
    async def scanning(
        self, on_advertisement: Callable[[Advertisement], None]
    ) -> AsyncIterator[None]:
        """Report every advertisement while the block runs.

        A scan that is under way starts again: BlueZ may report a peripheral only once in a scan,
        and only a new one finds out that the adapter is lost.
        """
        self._listeners.append(on_advertisement)
        try:
            async with self._radio:
                with suppress(Exception):  # If the cause lasts, starting raises it too.
                    await self._stop_scan()
                await self._start_scan()
            yield
        finally:
            self._listeners.remove(on_advertisement)
            if not self._listeners:
                async with self._radio:
                    if not self._listeners:
                        await self._stop_scan()

    def client(
        self,
        peripheral: BLEDevice,
        on_disconnect: Callable[[], None],
        services: Sequence[str] | None = None,
    ) -> BleakClient:
        """Return a client of those services, or of all, for one connection.

        A reused client may call back twice.
        """
        return BleakClient(
            peripheral,
            lambda _: on_disconnect(),
            services,
            timeout=CONNECT_S,
            **self._client_options,
        )

    async def connect(self, client: BleakClient) -> None:
        """Connect one client at a time, and pause the scan meanwhile, as many adapters require."""
        async with self._radio:
            with suppress(Exception):  # If the cause lasts, connecting raises it too.
                await self._stop_scan()
            try:
                async with asyncio.timeout(CONNECT_S):
                    await client.connect()
            finally:
                if self._listeners:
                    with suppress(Exception):  # The listeners learn the cause at their next scan.
                        await self._start_scan()

    async def connected_peripherals(self, service: str) -> list[BLEDevice]:
        """Return those that offer a service. BlueZ keeps the connections of a killed process."""
        try:
            adapter = await BleakAdapter.get(bluez=self._scanner_options["bluez"])
            return await adapter.get_connected_devices([service])
        except NotImplementedError:
            return []

    async def _start_scan(self) -> None:
        # With no filter of services, since one makes BlueZ 5.87 crash.
        scanner = BleakScanner(self._detected, **self._scanner_options)
        async with asyncio.timeout(SCAN_CHANGE_S):
            await scanner.start()
        self._scanner = scanner

    async def _stop_scan(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner:
            async with asyncio.timeout(SCAN_CHANGE_S):
                await scanner.stop()

    def _detected(self, peripheral: BLEDevice, data: AdvertisementData) -> None:
        rssi_dbm = None if data.rssi == _UNKNOWN_RSSI else data.rssi
        heard = Advertisement(peripheral, data.local_name, rssi_dbm, tuple(data.service_uuids))
        for listener in self._listeners:
            listener(heard)


def explain(error: Exception) -> str:
    """Return what went wrong with Bluetooth, as one line."""
    match error:
        case BleakBluetoothNotAvailableError():
            text = _REASONS.get(error.reason, error.args[0])
        case BleakDBusError() if error.dbus_error in _DBUS_ERRORS:
            text = _DBUS_ERRORS[error.dbus_error]
        case FileNotFoundError() | ConnectionRefusedError():
            text = "There is no system D-Bus: install and start BlueZ."
        case TimeoutError():
            text = "No answer came in time."
        case _:
            text = str(error) or type(error).__name__
    line = re.sub(r"\s+", " ", text).strip().removesuffix(".")
    return f"{line[:1].upper()}{line[1:]}."
