"""An emulated shoe's way to the gateway over Bluetooth."""

from bumble.host import Host

from gateway.emulator.ble.peripheral import LinkQuality, Peripheral
from gateway.emulator.radios import Listener, deliver
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import AnyUp, Status


class BleRadio:
    """Its Battery Service shows the charge of the shoe's latest `status`."""

    def __init__(
        self,
        host: Host,
        antenna: LinkQuality,
        device: str,
        token: str,
        encoding: Encoding,
        listener: Listener,
    ) -> None:
        self._host, self._encoding = host, encoding
        self.peripheral = Peripheral(
            device, token, listener.connected, lambda payload: deliver(payload, listener), antenna
        )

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
