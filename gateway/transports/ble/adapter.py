"""The gateway's Bluetooth adapter: scanning, connecting, and explaining its errors."""

import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from gateway.protocol.ble.heart_rate import HEART_RATE_SERVICE
from gateway.protocol.ble.service import BATTERY_SERVICE, SERVICE

CONNECT_S = 10.0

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
    """An advertisement of the shoe's or the heart rate service. Anyone can fake one."""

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
    """The system's adapter, or on Linux the one named, such as hci1."""

    def __init__(self, name: str | None = None) -> None:
        self._scanner_options: dict[str, Any] = {"bluez": {"adapter": name} if name else {}}
        self._client_options = self._scanner_options

    @asynccontextmanager
    async def scanning(
        self, on_advertisement: Callable[[Advertisement], None]
    ) -> AsyncIterator[None]:
        """Report shoes' and straps' advertisements while the block runs."""

        def detected(peripheral: BLEDevice, data: AdvertisementData) -> None:
            rssi_dbm = None if data.rssi == _UNKNOWN_RSSI else data.rssi
            services = tuple(data.service_uuids)
            on_advertisement(Advertisement(peripheral, data.local_name, rssi_dbm, services))

        async with BleakScanner(detected, [SERVICE, HEART_RATE_SERVICE], **self._scanner_options):
            yield

    def client(self, peripheral: BLEDevice, on_disconnect: Callable[[], None]) -> BleakClient:
        """Return a client for one connection. A reused client may call back twice."""
        return BleakClient(
            peripheral,
            lambda _: on_disconnect(),
            [SERVICE, HEART_RATE_SERVICE, BATTERY_SERVICE],
            timeout=CONNECT_S,
            **self._client_options,
        )

    async def connected_peripherals(self, service: str) -> list[BLEDevice]:
        """Return those that offer a service. BlueZ keeps the connections of a killed process."""
        try:
            adapter = await BleakAdapter.get(bluez=self._scanner_options["bluez"])
            return await adapter.get_connected_devices([service])
        except NotImplementedError:
            return []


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
