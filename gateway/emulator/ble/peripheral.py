"""The shoe's GATT server: it advertises, lets one gateway in, and carries messages as bytes."""

import asyncio
import random
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from bumble import core, data_types, hci
from bumble.device import Connection, Device
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.host import Host
from bumble.profiles.battery_service import BatteryService

from gateway.protocol.ble import service
from gateway.protocol.ble.endpoints import ShoeEndpoint
from gateway.protocol.ble.service import Hello, LinkError
from gateway.tokens import link_key_of
from gateway.transports.ble.driver import LinkDriver

_ADVERTISING_MS = 30
_MAY = Characteristic.Properties


@dataclass
class LinkQuality:
    """How good the shoe's radio is: the shares of notifications that are lost and repeated."""

    mtu: int = 247
    loss: float = 0.0
    repeats: float = 0.0
    chance: random.Random = field(default_factory=random.Random)
    lost: int = 0

    def copies(self) -> int:
        """Return how often the next notification arrives."""
        if self.chance.random() < self.loss:
            self.lost += 1
            return 0
        return 1 + (self.chance.random() < self.repeats)


async def advertise(radio: Device, name: str, services: core.DataType) -> None:
    """Advertise services until someone connects, with the name in the scan response."""
    flags = core.AdvertisingData.Flags
    mode = data_types.Flags(flags.LE_GENERAL_DISCOVERABLE_MODE | flags.BR_EDR_NOT_SUPPORTED)
    await radio.start_advertising(
        advertising_data=bytes(core.AdvertisingData([mode, services])),
        scan_response_data=bytes(core.AdvertisingData([data_types.CompleteLocalName(name)])),
        advertising_interval_min=_ADVERTISING_MS,
        advertising_interval_max=_ADVERTISING_MS,
    )


class Peripheral:
    """`on_proof` tells of each gateway that has proved itself."""

    def __init__(
        self,
        device: str,
        token: str,
        on_proof: Callable[[], None],
        on_message: Callable[[bytes], object],
        antenna: LinkQuality | None = None,
    ) -> None:
        self.antenna = antenna or LinkQuality()
        self.charge = 1.0
        self.problem: str | None = "No gateway has connected over Bluetooth"
        self._id, self._link_key = device, link_key_of(token, device)
        self._on_proof, self._on_message = on_proof, on_message
        self._up: Characteristic[bytes] = Characteristic(
            service.UP, _MAY.NOTIFY, Characteristic.READABLE, b""
        )
        self._hello = b""
        self._pump: LinkDriver | None = None
        self._callers: asyncio.Queue[tuple[Connection, LinkDriver]] = asyncio.Queue(1)

    def send(self, message: bytes) -> None:
        """Send a message soon, if a gateway has proved itself."""
        if self._pump:
            self._pump.send(message)

    def hang_up(self, reason: str = "The shoe hung up") -> None:
        """End the connection, if there is one, and advertise again."""
        if self._pump:
            self._pump.stop(LinkError(reason))

    async def run(self, host: Host) -> None:
        """Be on the air until cancelled, through a real or a virtual controller."""
        name = service.advertised_name(self._id)
        radio = Device(name, hci.Address.generate_static_address(), host=host)
        radio.gatt_server.max_mtu = self.antenna.mtu
        radio.add_services(self._services())
        radio.on(Device.EVENT_CONNECTION, self._answer)
        await radio.power_on()
        services = data_types.CompleteListOf128BitServiceUUIDs([core.UUID(service.SERVICE)])
        try:
            while True:
                await advertise(radio, name, services)
                await self._serve(radio, *await self._callers.get())
        finally:
            with suppress(core.BaseBumbleError):  # A dongle would advertise on without us.
                await radio.stop_advertising()

    def _services(self) -> list[Service]:
        hello: Characteristic[bytes] = Characteristic(
            service.HELLO,
            _MAY.READ,
            Characteristic.READABLE,
            CharacteristicValue(read=lambda _: self._hello),
        )
        down: Characteristic[bytes] = Characteristic(
            service.DOWN,
            _MAY.WRITE_WITHOUT_RESPONSE,
            Characteristic.WRITEABLE,
            CharacteristicValue(write=self._written),
        )
        battery = BatteryService(lambda _: round(100 * self.charge))
        return [Service(service.SERVICE, [hello, self._up, down]), battery]

    def _answer(self, connection: Connection) -> None:
        hello = Hello(self._id, secrets.token_bytes(service.NONCE_BYTES))
        end = ShoeEndpoint(self._link_key, hello, asyncio.get_running_loop().time())
        pump = LinkDriver(end, self._proved, self._on_message)
        self._hello, self._pump = bytes(hello), pump
        lost = LinkError("The Bluetooth connection was lost")
        connection.on(Connection.EVENT_DISCONNECTION, lambda _: pump.stop(lost))
        self._callers.put_nowait((connection, pump))

    async def _serve(self, radio: Device, connection: Connection, pump: LinkDriver) -> None:
        async def notify(packet: bytes) -> None:
            for _ in range(self.antenna.copies()):
                await radio.notify_subscriber(connection, self._up, packet)

        try:
            await pump.run(notify, lambda: service.packet_bytes(connection.att_mtu))
        except LinkError as error:
            self.problem = str(error).removesuffix(".")
        finally:
            self._pump = None
            if radio.lookup_connection(connection.handle) is connection:
                with suppress(core.BaseBumbleError):  # The gateway may hang up at the same time.
                    await connection.disconnect()

    def _written(self, _: Connection, packet: bytes) -> None:
        if self._pump:
            self._pump.heard(packet)

    def _proved(self) -> None:
        self.problem = None
        self._on_proof()
