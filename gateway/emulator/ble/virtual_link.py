"""Virtual controllers that hear each other, for the whole Bluetooth stack with no radio."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from bumble import hci, ll
from bumble.controller import Controller
from bumble.device import Device
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from gateway.emulator.ble.backend import BumbleAdapter


class VirtualController(Controller):
    """bumble's controller, with two things that a real one does."""

    def on_hci_le_create_connection_cancel_command(
        self, command: hci.HCI_LE_Create_Connection_Cancel_Command
    ) -> hci.HCI_StatusReturnParameters:
        """Report the failed connection, for which the host would otherwise wait for ever."""
        pending, self.pending_le_connection = self.pending_le_connection, None
        if pending:
            self.send_hci_packet(
                hci.HCI_LE_Connection_Complete_Event(
                    status=hci.HCI_ErrorCode.UNKNOWN_CONNECTION_IDENTIFIER_ERROR,
                    connection_handle=0,
                    role=hci.Role.CENTRAL,
                    peer_address_type=pending.peer_address.address_type,
                    peer_address=pending.peer_address,
                    connection_interval=0,
                    peripheral_latency=0,
                    supervision_timeout=0,
                    central_clock_accuracy=0,
                )
            )
        return super().on_hci_le_create_connection_cancel_command(command)

    def send_advertising_pdu(self, packet: ll.AdvertisingPdu) -> None:
        """Send the scan response too, which holds the name."""
        if isinstance(packet, ll.AdvExtInd):
            responses = (one.scan_response_data for one in self.advertising_sets.values())
            packet = replace(packet, data=packet.data + b"".join(responses))
        super().send_advertising_pdu(packet)


class VirtualLink:
    """Use from one event loop."""

    def __init__(self) -> None:
        self._link = LocalLink()  # type: ignore[no-untyped-call]

    def controller(self) -> VirtualController:
        """Return a new controller, which has no host yet."""
        return VirtualController("virtual", link=self._link)

    @asynccontextmanager
    async def host(self) -> AsyncIterator[Host]:
        """Yield a host with a controller of its own. At the end, its peers see it go."""
        controller = self.controller()
        try:
            yield Host(controller, AsyncPipeSink(controller))
        finally:
            for advertising in controller.advertising_sets.values():
                advertising.stop()
            timeout = ll.TerminateInd(hci.HCI_ErrorCode.CONNECTION_TIMEOUT_ERROR)
            for connection in controller.le_connections.values():
                if self._link.find_le_controller(connection.peer_address):
                    connection.send_ll_control_pdu(timeout)
            self._link.remove_controller(controller)

    @asynccontextmanager
    async def adapter(self) -> AsyncIterator[BumbleAdapter]:
        """Yield an adapter for the gateway."""
        async with self.host() as host:
            device = Device("gateway", hci.Address.generate_static_address(), host=host)
            await device.power_on()
            yield BumbleAdapter(device)
