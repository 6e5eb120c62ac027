"""One connection to one shoe, from its advertisement to its end."""

import asyncio
import secrets
from typing import NoReturn, Protocol

from gateway.protocol.ble import service
from gateway.protocol.ble.endpoints import PROOF_S, GatewayEndpoint
from gateway.protocol.ble.service import Hello, LinkError
from gateway.tasks import running
from gateway.transports.ble.adapter import Adapter, Advertisement
from gateway.transports.ble.connection import Connection
from gateway.transports.ble.driver import LinkDriver


class Owner(Protocol):
    """Whoever runs sessions."""

    def link_key(self, device: str) -> bytes | None:
        """Return a device's key, if it may connect."""

    def changed(self, session: Connection) -> None:
        """A session has been proven, or has news of its radio."""

    def offer(self, device: str, message: bytes) -> object:
        """Take a message from a proven shoe."""


class Session(Connection):
    """Nothing that the shoe says goes further until it has proved who it is."""

    def __init__(self, adapter: Adapter, sighting: Advertisement, owner: Owner) -> None:
        super().__init__(adapter, sighting, owner.changed)
        self._owner = owner
        self._pump: LinkDriver | None = None

    def send(self, message: bytes) -> None:
        """Send a message soon, if the link is up."""
        if self._pump:
            self._pump.send(message)

    def stop(self, reason: LinkError) -> None:
        super().stop(reason)
        if self._pump:
            self._pump.stop(reason)

    async def _talk(self) -> NoReturn:
        client = self._client
        down = client.services.get_characteristic(service.DOWN)
        if down is None:
            raise LinkError("The shoe advertises the service, but has no `down` characteristic.")
        async with asyncio.timeout(PROOF_S):
            pump = self._greet(Hello.parse(bytes(await client.read_gatt_char(service.HELLO))))
            await client.start_notify(service.UP, lambda _, packet: pump.heard(bytes(packet)))

        def packet_bytes() -> int:
            # BlueZ's `mtu_size` is 23, whatever was agreed.
            self._mtu = down.max_write_without_response_size + service.ATT_HEADER_BYTES
            return service.packet_bytes(self._mtu)

        async with running(self._watch_battery()):
            await pump.run(lambda packet: client.write_gatt_char(down, packet, False), packet_bytes)

    def _greet(self, hello: Hello) -> LinkDriver:
        if self.failure:
            raise self.failure
        if (link_key := self._owner.link_key(hello.device)) is None:
            raise LinkError(f"{hello.device} has no key here. Register it, or renew its token.")
        self.device = hello.device
        nonce = secrets.token_bytes(service.NONCE_BYTES)
        end = GatewayEndpoint(link_key, hello, nonce, asyncio.get_running_loop().time())
        self._pump = LinkDriver(
            end, self._proved, lambda data: self._owner.offer(hello.device, data)
        )
        return self._pump

    def _proved(self) -> None:
        self.proven = True
        self._report()

    def _hung_up(self) -> None:
        if self.proven:
            super()._hung_up()
        else:
            self.stop(LinkError("The shoe hung up before its proof. Has it the current token?"))
