"""An emulated shoe as a Bluetooth peripheral, on a virtual controller or a real dongle."""

import asyncio
import random
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

from bumble import core, data_types, hci
from bumble.device import Connection, Device
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.host import Host
from bumble.profiles.battery_service import BatteryService
from bumble.transport import open_transport

from gateway.emulator.radios import RadioListener, deliver
from gateway.protocol.ble import service
from gateway.protocol.ble.endpoints import ShoeEndpoint
from gateway.protocol.ble.service import Hello, LinkError
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import AnyUp, Status
from gateway.tokens import link_key_of
from gateway.transports.ble.driver import LinkDriver
from pipelines.errors import InputError

_ADVERTISING_MS = 30
_Properties = Characteristic.Properties


@dataclass
class LinkQuality:
    """The shoe's MTU, and the shares of its notifications that are lost and repeated."""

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
    """The shoe's GATT server, for one gateway at a time. Calls `on_proof` after each handshake."""

    def __init__(
        self,
        device: str,
        token: str,
        on_proof: Callable[[], None],
        on_message: Callable[[bytes], object],
        link_quality: LinkQuality | None = None,
    ) -> None:
        self.link_quality = link_quality or LinkQuality()
        self.charge = 1.0
        self.problem: str | None = "No gateway has connected over Bluetooth"
        self._id = device
        self._link_key = link_key_of(token, device)
        self._on_proof = on_proof
        self._on_message = on_message
        self._up: Characteristic[bytes] = Characteristic(
            service.UP, _Properties.NOTIFY, Characteristic.READABLE, b""
        )
        self._hello = b""
        self._driver: LinkDriver | None = None
        self._connections: asyncio.Queue[tuple[Connection, LinkDriver]] = asyncio.Queue(1)

    def send(self, message: bytes) -> None:
        """Queue a message, if a gateway has proved itself."""
        if self._driver:
            self._driver.send(message)

    def hang_up(self, reason: str = "The shoe disconnected") -> None:
        """End the connection, if there is one, and advertise again."""
        if self._driver:
            self._driver.stop(LinkError(reason))

    async def run(self, host: Host) -> None:
        """Advertise and serve connections until cancelled."""
        name = service.advertised_name(self._id)
        radio = Device(name, hci.Address.generate_static_address(), host=host)
        radio.gatt_server.max_mtu = self.link_quality.mtu
        radio.add_services(self._services())
        radio.on(Device.EVENT_CONNECTION, self._on_connection)
        await radio.power_on()
        services = data_types.CompleteListOf128BitServiceUUIDs([core.UUID(service.SERVICE)])
        try:
            while True:
                await advertise(radio, name, services)
                await self._serve(radio, *await self._connections.get())
        finally:
            with suppress(core.BaseBumbleError):  # A dongle would advertise on without us.
                await radio.stop_advertising()

    def _services(self) -> list[Service]:
        hello: Characteristic[bytes] = Characteristic(
            service.HELLO,
            _Properties.READ,
            Characteristic.READABLE,
            CharacteristicValue(read=lambda _: self._hello),
        )
        down: Characteristic[bytes] = Characteristic(
            service.DOWN,
            _Properties.WRITE_WITHOUT_RESPONSE,
            Characteristic.WRITEABLE,
            CharacteristicValue(write=self._on_write),
        )
        battery = BatteryService(lambda _: round(100 * self.charge))
        return [Service(service.SERVICE, [hello, self._up, down]), battery]

    def _on_connection(self, connection: Connection) -> None:
        hello = Hello(self._id, secrets.token_bytes(service.NONCE_BYTES))
        endpoint = ShoeEndpoint(self._link_key, hello, asyncio.get_running_loop().time())
        driver = LinkDriver(endpoint, self._authenticated, self._on_message)
        self._hello, self._driver = bytes(hello), driver
        lost = LinkError("The Bluetooth connection was lost")
        connection.on(Connection.EVENT_DISCONNECTION, lambda _: driver.stop(lost))
        self._connections.put_nowait((connection, driver))

    async def _serve(self, radio: Device, connection: Connection, driver: LinkDriver) -> None:
        async def notify(packet: bytes) -> None:
            for _ in range(self.link_quality.copies()):
                await radio.notify_subscriber(connection, self._up, packet)

        try:
            await driver.run(notify, lambda: service.packet_bytes(connection.att_mtu))
        except LinkError as error:
            self.problem = str(error).removesuffix(".")
        finally:
            self._driver = None
            if radio.lookup_connection(connection.handle) is connection:
                with suppress(core.BaseBumbleError):  # The gateway may disconnect at the same time.
                    await connection.disconnect()

    def _on_write(self, _: Connection, packet: bytes) -> None:
        if self._driver:
            self._driver.receive(packet)

    def _authenticated(self) -> None:
        self.problem = None
        self._on_proof()


class BleRadio:
    """A `Radio` over Bluetooth. Its Battery Service shows the charge of the latest `status`."""

    def __init__(
        self,
        host: Host,
        link_quality: LinkQuality,
        device: str,
        token: str,
        encoding: Encoding,
        listener: RadioListener,
    ) -> None:
        self._host = host
        self._encoding = encoding
        on_message = partial(deliver, listener=listener)
        self.peripheral = Peripheral(device, token, listener.connected, on_message, link_quality)

    @property
    def problem(self) -> str | None:
        return self.peripheral.problem

    def send(self, messages: list[AnyUp]) -> None:
        for message in messages:
            if isinstance(message, Status) and message.charge is not None:
                self.peripheral.charge = message.charge
            self.peripheral.send(self._encoding.encode(message))

    async def run(self) -> None:
        await self.peripheral.run(self._host)


@asynccontextmanager
async def open_dongle(name: str) -> AsyncIterator[Host]:
    """Yield the host of a controller that bumble knows by this name, such as usb:0."""
    try:
        transport = await open_transport(name)
    except Exception as error:  # Each kind of transport has errors of its own.
        reason = str(error) or type(error).__name__
        raise InputError(
            f"Cannot open the dongle {name}: {reason}. Name it as in usb:0 or serial:/dev/ttyACM0."
        ) from error
    async with transport:
        yield Host(transport.source, transport.sink)
