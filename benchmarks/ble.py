"""Bluetooth: a lossy link, seven shoes, 500 reconnections, and the bytes of a stride.

python -m benchmarks.ble [lossy] [seven] [reconnections] [sizes]

The gateway is a process of its own with unmodified bleak, on a stand-in for BlueZ. The shoes are
bumble peripherals on virtual controllers. No radio is involved, so nothing here measures range or
a real adapter's throughput.
"""

import asyncio
import logging
import random
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from api.cli.serve import start_log
from benchmarks.tables import Block, chosen, paragraphs, span, table
from gateway.emulator.ble.peripheral import LinkQuality, Peripheral
from gateway.emulator.ble.virtual_link import VirtualLink
from gateway.emulator.provisioning import AdminClient, admin_client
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
class BleGateway:
    """A running gateway, and the virtual link that it listens on."""

    gateway: Daemon
    admin: AdminClient
    air: VirtualLink

    async def walk(self, walker: BleWalker, speed: float, disconnections: int = 0) -> None:
        """Let one shoe walk to its end."""
        async with self.air.host() as host:
            await walker.walk(self.admin, host, speed, disconnections)


@asynccontextmanager
async def _virtual_adapter() -> AsyncIterator[tuple[Path, str, VirtualLink]]:
    with tempfile.TemporaryDirectory() as folder, private_bus(Path(folder)) as bus:
        async with plugged_in(air := VirtualLink(), bus):
            yield Path(folder), bus, air


@asynccontextmanager
async def _ble_gateway() -> AsyncIterator[BleGateway]:
    async with _virtual_adapter() as (folder, bus, air):
        gateway = Daemon(folder, "--ble", DBUS_SYSTEM_BUS_ADDRESS=bus)
        await asyncio.to_thread(gateway.start)
        try:
            async with admin_client(gateway.url, TOKEN) as admin:
                yield BleGateway(gateway, admin, air)
        finally:
            await asyncio.to_thread(gateway.stop)


def _long_pedar() -> Path:
    return next(path for path in recordings.pedar() if "long" in path.name)


async def lossy() -> str:
    """Real walks at MTU 23, with 5 % of notifications lost and 20 disconnections each."""
    walkers = [
        BleWalker(path.stem, path, LinkQuality(mtu=23, loss=0.05, chance=random.Random(seed)))
        for seed, path in enumerate(recordings.gaitpdb()[::10])
    ]
    async with _ble_gateway() as rig:
        for walker in walkers:
            await rig.walk(walker, 4, disconnections=20)
        return f"""In {len(walkers)} `gaitpdb` walks at MTU 23, each with 5 % of the notifications
            lost and 20 disconnections, {_stored(walkers, rig)}."""


async def seven() -> str:
    """Seven real walks at once, in real time."""
    walkers = [BleWalker(path.stem, path, LinkQuality(mtu=23)) for path in recordings.gaitpdb()[:7]]
    async with _ble_gateway() as rig:
        walking = asyncio.create_task(together(*(rig.walk(walker, 1) for walker in walkers)))
        most = 0
        while not (await asyncio.wait([walking], timeout=1))[0]:
            devices = (await rig.admin.call("GET", "/v1/devices"))["items"]
            most = max(most, sum(bool(d["radio"] and d["radio"]["connected"]) for d in devices))
        await walking
        return f"With {most} shoes connected at once, in real time, {_stored(walkers, rig)}."


def _stored(walkers: list[BleWalker], rig: BleGateway) -> str:
    exact = sum(len(one.steps) for one in walkers if one.stored_exactly(rig.gateway))
    made = sum(len(one.steps) for one in walkers)
    return f"{exact} of {made} stances are stored once, byte for byte"


async def reconnections() -> str:
    """A shoe that hangs up at each `ack`. It resends one stance, so only the link can grow."""
    walker = BleWalker("churn", recordings.gaitpdb()[0], LinkQuality())
    stance = Encoding.MSGPACK.encode(walker.shoe.step(walker.steps[0][1], 0))
    counts, authenticated, acked = [], asyncio.Event(), asyncio.Event()
    async with _virtual_adapter() as (folder, bus, air), AsyncExitStack() as stack:
        gateway = await asyncio.to_thread(stack.enter_context, probed_gateway(folder, bus))
        async with admin_client(gateway.url, TOKEN) as admin:
            token = (await admin.call("POST", "/v1/devices", walker.device))["token"]
        shoe = Peripheral("churn", token, authenticated.set, lambda _: acked.set())
        await stack.enter_async_context(switched_on(air, shoe))
        for count in range(501):
            await authenticated.wait()
            acked.clear()
            shoe.send(stance)
            await acked.wait()
            if count % 100 == 0:
                await asyncio.sleep(1)  # For what is under way to end.
                counts.append(await gateway.resource_counts())
            authenticated.clear()
            shoe.hang_up()
    start_mib, *later_mib = (one.resident_mib for one in counts)
    return f"""Through 500 reconnections the gateway has {span([one.tasks for one in counts])} tasks
        and {span([one.descriptors for one in counts])} descriptors, besides
        {span([one.database_descriptors for one in counts])} of the database's pool. Resident memory
        rises by {later_mib[0] - start_mib:.1f} MiB in the first 100, and stays within about
        {max(abs(mib - later_mib[0]) for mib in later_mib):.0f} MiB of that."""


async def sizes() -> str:
    """What real strides take on a clean link, with the link's confirmations and their `ack`."""
    rows = []
    async with _ble_gateway() as rig:
        for path, calibration in ((recordings.gaitpdb()[0], 20), (_long_pedar(), 5)):
            await rig.walk(walker := BleWalker(path.stem, path, LinkQuality(), calibration), 0)
            stances = walker.shoe.made
            kinds = {
                "full": [stance for stance in stances if not stance.plan],
                "sparse": [s for s in stances if s.plan and s.full_from is None],
                "all after calibration": stances[calibration:],
            }
            for kind, some in kinds.items():
                lengths = [len(Encoding.MSGPACK.encode(stance)) for stance in some]
                on_air = [fmean(_on_air(s, mtu) for s in some) for mtu in (23, 247)]
                figures = (fmean(lengths), max(lengths), *on_air)
                label = (
                    f"{walker.device.layout.size} sensors at {walker.device.rate_hz:g} Hz, {kind}"
                )
                rows.append([label, *(f"{figure:,.0f}" for figure in figures)])
            print(f"{path.name}: the largest plan has {walker.shoe.longest_down:,} bytes.")
    return table(["bytes", "mean message", "largest", "on air, MTU 23", "on air, MTU 247"], rows)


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


def _exchange(sender: Endpoint, receiver: Endpoint, mtu: int) -> int:
    """Let two endpoints exchange packets until both are done, and return the bytes on the air."""
    total = 0
    while packets := sender.due(0, packet_bytes(mtu)):
        for packet in packets:
            total += len(packet) + FRAMING_BYTES
            receiver.receive(packet, 0)
        sender, receiver = receiver, sender
    return total


PARTS = {part.__name__: part for part in (lossy, seven, reconnections, sizes)}
BLOCKS = {name: Block(f"ble-{name}", f"python -m benchmarks.ble {name}") for name in PARTS}


def main() -> None:
    """Run the parts that are named, or all."""
    start_log(logging.ERROR)
    for name in chosen(PARTS):
        BLOCKS[name].publish(paragraphs(asyncio.run(PARTS[name]())))


if __name__ == "__main__":
    main()
