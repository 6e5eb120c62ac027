"""A room with virtual air: shoes on one side, and what looks like BlueZ on the other."""

import shutil
import subprocess
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from gateway.emulator.ble.peripheral import Peripheral
from gateway.emulator.ble.virtual_link import VirtualLink
from gateway.tasks import running
from rigs.bluez import Bluez, bluez

DBUS_DAEMON = shutil.which("dbus-daemon")

_BUS = """<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>
"""


@contextmanager
def private_bus(folder: Path) -> Iterator[str]:
    """Run a D-Bus of our own, and yield its address, for DBUS_SYSTEM_BUS_ADDRESS."""
    config = folder / "bus.conf"
    config.write_text(_BUS.format(socket=folder / "bus"))
    command = [str(DBUS_DAEMON), f"--config-file={config}", "--nofork", "--print-address"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as daemon:
        try:
            assert daemon.stdout is not None
            yield daemon.stdout.readline().strip()
        finally:
            daemon.kill()


@asynccontextmanager
async def plugged_in(air: VirtualLink, bus: str) -> AsyncIterator[Bluez]:
    """Run BlueZ's stand-in, with an adapter on that air."""
    async with air.adapter() as radio, bluez(bus, radio) as service:
        service.plug_in()
        yield service


@asynccontextmanager
async def switched_on(air: VirtualLink, shoe: Peripheral) -> AsyncIterator[Peripheral]:
    """Keep a shoe on the air while the block runs."""
    async with air.host() as host, running(shoe.run(host)):
        yield shoe
