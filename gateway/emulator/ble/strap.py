"""A standard chest strap. It uses bumble's Heart Rate Service, so it checks our parser."""

import asyncio
from collections.abc import Sequence

from bumble import data_types, hci
from bumble.att import Attribute
from bumble.device import Connection, Device
from bumble.gatt import GATT_HEART_RATE_SERVICE
from bumble.host import Host
from bumble.profiles.battery_service import BatteryService
from bumble.profiles.heart_rate_service import HeartRateService

from gateway.emulator.ble.peripheral import advertise


class Strap:
    """It sends a notification only on request. With no `charge` it has no Battery Service."""

    def __init__(self, name: str, address: str | None = None, charge: float | None = None) -> None:
        self.name = name
        self.charge = charge
        self.address = address or hci.Address.generate_static_address().to_string(False)
        self.connections = 0
        self._service = HeartRateService(lambda _: HeartRateService.HeartRateMeasurement(0))
        self._radio: Device | None = None

    @property
    def connected(self) -> bool:
        return bool(self._radio and self._radio.connections)

    async def tell(
        self, bpm: int, intervals_s: Sequence[float] | None = None, contact: bool | None = None
    ) -> None:
        measurement = HeartRateService.HeartRateMeasurement(bpm, contact, None, intervals_s)
        await self.notify(bytes(measurement))

    async def notify(self, value: bytes) -> None:
        """Notify any bytes to whoever has subscribed."""
        if self._radio:
            handle = self._service.heart_rate_measurement_characteristic.handle
            plain = Attribute[bytes](GATT_HEART_RATE_SERVICE, Attribute.READABLE)
            plain.handle = handle  # The profile's own would encode the value once more.
            await self._radio.notify_subscribers(plain, value)

    async def hang_up(self) -> None:
        """End the connection, if there is one, and advertise again."""
        for connection in list(self._radio.connections.values()) if self._radio else ():
            await connection.disconnect()

    async def run(self, host: Host) -> None:
        """Advertise and serve connections until cancelled."""
        radio = self._radio = Device(self.name, hci.Address(self.address), host=host)
        radio.add_service(self._service)
        if self.charge is not None:
            radio.add_service(BatteryService(lambda _: round(100 * (self.charge or 0))))
        disconnected = asyncio.Event()

        def on_connection(connection: Connection) -> None:
            self.connections += 1
            connection.on(Connection.EVENT_DISCONNECTION, lambda _: disconnected.set())

        radio.on(Device.EVENT_CONNECTION, on_connection)
        await radio.power_on()
        services = data_types.IncompleteListOf16BitServiceUUIDs([GATT_HEART_RATE_SERVICE])
        while True:
            disconnected.clear()
            await advertise(radio, self.name, services)
            await disconnected.wait()
