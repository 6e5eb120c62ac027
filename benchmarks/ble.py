"""Bluetooth: a rough link, seven shoes, 500 reconnections, and the bytes of a stride.

python -m benchmarks.ble [rough] [seven] [churn] [sizes]

The gateway is a process of its own with unmodified bleak, on a stand-in for BlueZ. The shoes are
bumble peripherals on virtual controllers. No radio is involved, so nothing here measures range or
a real adapter's throughput.
"""

import asyncio
import logging
import os
import random
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from api.cli.output import console, table
from api.cli.process import start_log
from gateway.emulator.ble.peripheral import LinkQuality, Peripheral
from gateway.emulator.ble.virtual_link import VirtualLink
from gateway.emulator.provisioning import AdminClient, admin_of
from gateway.protocol.ble.endpoints import Endpoint, GatewayEndpoint, ShoeEndpoint
from gateway.protocol.ble.service import Hello, packet_bytes
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Ack, Stance
from gateway.tasks import together
from rigs import recordings
from rigs.ble_environment import plugged_in, private_bus, switched_on
from rigs.ble_walker import BleWalker
from rigs.daemon import TOKEN, Daemon
from rigs.probed import probed_gateway

FRAMING_BYTES = 3 + 4 + 10
"""Around each packet: ATT, L2CAP, and the link layer's preamble, address, header and CRC."""


@dataclass(frozen=True)
class Ward:
    """A gateway, and the air that it listens to."""

    gateway: Daemon
    admin: AdminClient
    air: VirtualLink

    async def walk(self, walker: BleWalker, speed: float, disconnections: int = 0) -> None:
        """Let one shoe walk to its end."""
        async with self.air.host() as host:
            await walker.walk(self.admin, host, speed, disconnections)


@asynccontextmanager
async def _room() -> AsyncIterator[tuple[Path, str, VirtualLink]]:
    with tempfile.TemporaryDirectory() as folder, private_bus(Path(folder)) as bus:
        async with plugged_in(air := VirtualLink(), bus):
            yield Path(folder), bus, air


@asynccontextmanager
async def _ward() -> AsyncIterator[Ward]:
    async with _room() as (folder, bus, air):
        gateway = Daemon(folder, "--ble", DBUS_SYSTEM_BUS_ADDRESS=bus)
        await asyncio.to_thread(gateway.start)
        try:
            async with admin_of(gateway.url, TOKEN) as admin:
                yield Ward(gateway, admin, air)
        finally:
            await asyncio.to_thread(gateway.stop)


def _long_pedar() -> Path:
    return next(path for path in recordings.pedar() if "long" in path.name)


async def rough() -> None:
    """Real walks at MTU 23, with 5 % of notifications lost and 20 disconnections each."""
    rows = []
    async with _ward() as ward:
        for seed, path in enumerate(recordings.gaitpdb()[::10]):
            antenna = LinkQuality(mtu=23, loss=0.05, chance=random.Random(seed))
            await ward.walk(walker := BleWalker(path.stem, path, antenna), 4, disconnections=20)
            counts = walker.disconnections, antenna.lost, len(walker.steps)
            rows.append([path.stem, *map(str, counts), _verdict(walker, ward)])
    columns = ["walk", "disconnections", "notifications lost", "stances", "stored exactly"]
    console().print(table("MTU 23, 5 % lost", columns, rows))


async def seven() -> None:
    """Seven real walks at once, in real time."""
    walkers = [BleWalker(path.stem, path, LinkQuality(mtu=23)) for path in recordings.gaitpdb()[:7]]
    async with _ward() as ward:
        walking = asyncio.create_task(together(*(ward.walk(walker, 1) for walker in walkers)))
        most = backlog = 0
        while not (await asyncio.wait([walking], timeout=1))[0]:
            devices = (await ward.admin.call("GET", "/v1/devices"))["items"]
            most = max(most, sum(bool(d["radio"] and d["radio"]["connected"]) for d in devices))
            backlog = max(backlog, *(len(walker.shoe.outbox.held) for walker in walkers))
        await walking
        rows = [[w.device.id, str(len(w.steps)), _verdict(w, ward)] for w in walkers]
    console().print(table("Seven shoes, MTU 23", ["walk", "stances", "stored exactly"], rows))
    console().print(f"{most} were connected at once. The longest backlog seen was {backlog}.")


def _verdict(walker: BleWalker, ward: Ward) -> str:
    return "yes" if walker.stored_exactly(ward.gateway) else "NO"


async def churn() -> None:
    """A shoe that hangs up at each `ack`. It resends one stance, so only the link can grow."""
    walker = BleWalker("churn", recordings.gaitpdb()[0], LinkQuality())
    stance = Encoding.MSGPACK.encode(walker.shoe.step(walker.steps[0][1], 0))
    rows, proved, acked = [], asyncio.Event(), asyncio.Event()
    async with _room() as (folder, bus, air), AsyncExitStack() as stack:
        gateway = await asyncio.to_thread(stack.enter_context, probed_gateway(folder, bus))
        async with admin_of(gateway.url, TOKEN) as admin:
            token = (await admin.call("POST", "/v1/devices", walker.device))["token"]
        shoe = Peripheral("churn", token, proved.set, lambda _: acked.set())
        await stack.enter_async_context(switched_on(air, shoe))
        for count in range(501):
            await proved.wait()
            acked.clear()
            shoe.send(stance)
            await acked.wait()
            if count % 100 == 0:
                await asyncio.sleep(1)  # For what is under way to end.
                held = await gateway.holdings()
                descriptors = held.descriptors, held.database_descriptors
                counts = count, *descriptors, held.tasks, held.objects
                rows.append([*map(str, counts), f"{held.resident_mib:.1f}"])
            proved.clear()
            shoe.hang_up()
    columns = ["reconnections", "descriptors", "and database's", "tasks", "objects", "resident MiB"]
    console().print(table("What the gateway holds", columns, rows))


async def sizes() -> None:
    """What real strides take on a clean link, with their receipts and their `ack`."""
    rows = []
    async with _ward() as ward:
        for path, calibration in ((recordings.gaitpdb()[0], 20), (_long_pedar(), 5)):
            await ward.walk(walker := BleWalker(path.stem, path, LinkQuality(), calibration), 0)
            stances = walker.shoe.made
            kinds = {
                "full": [stance for stance in stances if not stance.plan],
                "sparse": [s for s in stances if s.plan and s.full_from is None],
                "after calibration": stances[calibration:],
            }
            for kind, chosen in kinds.items():
                lengths = [len(Encoding.MSGPACK.encode(stance)) for stance in chosen]
                on_air = [fmean(_on_air(s, mtu) for s in chosen) for mtu in (23, 247)]
                figures = (len(chosen), fmean(lengths), max(lengths), *on_air)
                label = f"{walker.device.layout.size} at {walker.device.rate_hz:g} Hz, {kind}"
                rows.append([label, *(f"{figure:,.0f}" for figure in figures)])
            console().print(
                f"{path.name}: the largest plan has {walker.shoe.longest_down:,} bytes."
            )
    columns = ["sensors", "strides", "message", "largest", "air, MTU 23", "air, MTU 247"]
    console().print(table("Bytes for each stride, k = 1", columns, rows))


def _on_air(stance: Stance, mtu: int) -> int:
    hello = Hello("shoe", bytes(16))
    shoe, gateway = (
        ShoeEndpoint(bytes(32), hello, 0),
        GatewayEndpoint(bytes(32), hello, bytes(16), 0),
    )
    _exchange(gateway, shoe, mtu)
    shoe.send(Encoding.MSGPACK.encode(stance))
    gateway.send(Encoding.MSGPACK.encode(Ack(stance.boot, stance.seq)))
    return _exchange(shoe, gateway, mtu)


def _exchange(speaker: Endpoint, hearer: Endpoint, mtu: int) -> int:
    """Let two ends talk until both are done, and return the bytes on the air."""
    total = 0
    while packets := speaker.due(0, packet_bytes(mtu)):
        for packet in packets:
            total += len(packet) + FRAMING_BYTES
            hearer.receive(packet, 0)
        speaker, hearer = hearer, speaker
    return total


def main() -> None:
    """Run the parts that are named, or all."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    start_log(logging.ERROR)
    parts = {part.__name__: part for part in (rough, seven, churn, sizes)}
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"There is no part {unknown.pop()}. There are: {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        asyncio.run(parts[name]())


if __name__ == "__main__":
    main()
