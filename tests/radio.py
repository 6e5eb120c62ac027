"""What the Bluetooth tests share."""

import asyncio
import queue
import secrets
from collections import defaultdict
from contextlib import ExitStack, asynccontextmanager, contextmanager

import msgspec
from anyio.from_thread import start_blocking_portal

from gateway.emulator.ble.peripheral import LinkQuality, Peripheral
from gateway.emulator.ble.strap import Strap
from gateway.emulator.ble.virtual_link import VirtualLink
from gateway.tasks import running
from gateway.tokens import Keyring, Principal
from gateway.transports.ble.central import Central
from rigs.ble_environment import plugged_in, private_bus, switched_on
from rigs.daemon import eventually
from tests.shoes import PlainShoe


async def until(condition):
    """Return the first true thing that `condition` finds."""
    async with asyncio.timeout(90):
        while not (found := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return found


def relay_token(gateway, *devices):
    scope = {"name": f"phone-{secrets.token_hex(4)}", "role": "relay", "devices": devices}
    return gateway.http.post("/v1/tokens", json=scope).raise_for_status().json()


class Bench:
    """A central with no ingest behind it."""

    def __init__(self):
        self.air, self.keyring = VirtualLink(), Keyring()
        self.offered, self.radios = defaultdict(list), {}
        self.heard, self.proofs = defaultdict(list), defaultdict(int)
        self.straps = {}

    @asynccontextmanager
    async def central_on(self, adapter):
        def offer(device, message):
            self.offered[device].append(message)

        async def straps():
            return {one: self.straps[one] for one in self.straps if Principal(one) in self.keyring}

        self.central = Central(adapter, self.keyring, offer, self.radios.__setitem__, straps)
        async with running(self.central.run()):
            yield self

    def shoe(self, device="shoe-1", token="right", registered=True, **link_quality):
        def proved():
            self.proofs[device] += 1

        if registered and Principal(device) not in self.keyring:
            self.keyring.grant(Principal(device), "right")
        shoe = Peripheral(
            device, token, proved, self.heard[device].append, LinkQuality(**link_quality)
        )
        return switched_on(self.air, shoe)

    def register_strap(self, device, address):
        self.straps[device] = address
        self.keyring.grant(Principal(device), "unused")

    async def connected(self, device="shoe-1", times=1):
        def done():
            radio = self.radios.get(device)
            return self.proofs[device] >= times and radio and radio.connected and radio.battery

        await until(done)

    async def problem(self, device="shoe-1"):
        return await until(lambda: device in self.radios and self.radios[device].problem)


class BleEnvironment:
    """A virtual link in a thread of its own, for tests that are not asynchronous."""

    def __init__(self, portal, bus):
        self.call, self.enter = portal.call, portal.wrap_async_context_manager
        self.air, self.bus = VirtualLink(), bus

    def shoe(self, device, token="none"):
        """Return a context in which a shoe advertises."""
        return self.enter(switched_on(self.air, Peripheral(device, token, list, list)))

    def strap(self, name, address):
        """Return a context in which a chest strap advertises."""
        return self.enter(switched_on(self.air, Strap(name, address)))


@contextmanager
def ble_environment(folder):
    with private_bus(folder) as bus, start_blocking_portal() as portal:
        room = BleEnvironment(portal, bus)
        with room.enter(plugged_in(room.air, bus)):
            yield room


class BleShoe(PlainShoe):
    """Plain dictionaries, at the smallest MTU."""

    def __init__(self, gateway, device):
        room = gateway.room
        self.id, self.room, self.heard = device["id"], room, queue.Queue()
        proofs = queue.Queue()
        self.peripheral = Peripheral(
            self.id, device["token"], lambda: proofs.put(True), self.heard.put, LinkQuality(mtu=23)
        )
        self.stack = ExitStack()
        self.stack.enter_context(room.enter(switched_on(room.air, self.peripheral)))
        proofs.get(timeout=90)
        eventually(lambda: (gateway.get(f"/v1/devices/{self.id}")["radio"] or {}).get("connected"))

    def send(self, message, packed=False):
        codec = msgspec.msgpack if packed else msgspec.json
        self.room.call(self.peripheral.send, codec.encode(message))

    def hear(self):
        try:
            payload = self.heard.get(timeout=0.2)
        except queue.Empty:
            return None
        packed = not payload.startswith(b"{")
        return (msgspec.msgpack if packed else msgspec.json).decode(payload) | {"packed": packed}

    def close(self):
        self.stack.close()
