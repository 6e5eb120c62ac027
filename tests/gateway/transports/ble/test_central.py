"""bleak's client on bumble's virtual controllers, and unmodified bleak on a stand-in for BlueZ."""

import asyncio
import gc
import logging
import random
from contextlib import AsyncExitStack

import psutil
import pytest

from gateway.protocol.ble import endpoints
from gateway.tokens import Principal
from gateway.transports.ble import central, scheduler
from gateway.transports.ble.adapter import Adapter
from rigs.ble_environment import plugged_in
from rigs.bluez import bluez
from tests.radio import Bench, until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("mtu", [23, 247, 517])
async def test_messages_cross_whole_and_once_though_notifications_are_lost_or_repeated(bench, mtu):
    messages = [random.Random(size).randbytes(size) for size in (1, 19, 512, 3000)]
    flaws = {"loss": 0.05, "repeats": 0.05, "chance": random.Random(1)}
    async with bench() as it, it.shoe(mtu=mtu, **flaws) as shoe:
        shoe.charge = 0.62
        await it.connected()
        for message in messages:
            shoe.send(message)
            it.central.send("shoe-1", message)
        await until(lambda: len(it.offered["shoe-1"]) + len(it.heard["shoe-1"]) == 8)
        assert it.offered["shoe-1"] == it.heard["shoe-1"] == messages
        radio = it.radios["shoe-1"]
        assert (radio.via, radio.mtu, radio.rssi_dbm, radio.battery) == ("ble", mtu, -50, 0.62)
    assert not it.radios["shoe-1"].connected


async def test_seven_shoes_are_connected_one_at_a_time_and_an_unregistered_one_never(bench):
    devices = [f"{'a-name-too-long-to-advertise-' * (number < 2)}{number}" for number in range(7)]
    async with bench() as it, AsyncExitStack() as stack:
        unregistered = await stack.enter_async_context(it.shoe("stranger", registered=False))
        shoes = [await stack.enter_async_context(it.shoe(device)) for device in devices]
        for device, shoe in zip(devices, shoes, strict=True):
            await it.connected(device)
            shoe.send(device.encode())
        await until(lambda: len(it.offered) == 7)
        assert it.offered == {device: [device.encode()] for device in devices}
        assert unregistered.problem.startswith("No gateway")
        assert not it.bluez or it.bluez.most_at_once == 1


async def test_it_scans_only_while_a_device_is_missing_and_then_between_pauses(bench, monkeypatch):
    monkeypatch.setattr(central, "ROUND_S", 0.1)
    monkeypatch.setattr(central, "SHORT_ROUND_S", 0.1)
    monkeypatch.setattr(central, "PAUSE_S", 0.3)

    async def scans_lately():
        seen = set()
        for _ in range(40):
            await asyncio.sleep(0.02)
            seen.add(bool(it.central._adapter._listeners))
        return seen

    async with bench() as it, it.shoe() as shoe:
        await it.connected()
        await until(lambda: not it.central._adapter._listeners)
        assert await scans_lately() == {False}
        shoe.hang_up()
        await it.connected(times=2)

        monkeypatch.setattr(central, "EAGER_S", 0)
        it.keyring.grant(Principal("shoe-2"), "right")
        for scanning in True, False, True:
            await until(lambda now=scanning: bool(it.central._adapter._listeners) is now)
        async with it.shoe("shoe-2"):
            await it.connected("shoe-2")


async def test_a_shoe_with_the_wrong_token_is_named_and_keeps_no_real_one_out(bench):
    async with bench() as it, it.shoe(token="wrong") as false:
        assert "current token" in await it.problem()
        assert "another token" in false.problem
        assert not it.proofs
        async with it.shoe() as real:
            await it.connected()
            false.send(b"false")
            real.send(b"real")
            assert await until(lambda: it.offered) == {"shoe-1": [b"real"]}


async def test_a_failure_that_repeats_is_a_warning_only_once(caplog, monkeypatch):
    def levels():
        return [r.levelname for r in caplog.records if "current token" in r.getMessage()]

    monkeypatch.setattr(scheduler, "FIRST_RETRY_S", 0.01)
    caplog.set_level(logging.DEBUG, central.log.name)
    it = Bench()
    async with it.air.adapter() as radio, it.central_on(radio), it.shoe(token="wrong"):
        await until(lambda: len(levels()) >= 3)
    assert levels()[:3] == ["WARNING", "DEBUG", "DEBUG"]


async def test_revoking_a_token_closes_its_link(bench):
    async with bench() as it, it.shoe() as shoe:
        await it.connected()
        it.keyring.revoke(Principal("shoe-1"))
        shoe.send(b"too late")
        await until(lambda: shoe.problem)
        assert not it.offered


async def test_a_silent_link_is_closed_and_made_anew(bench):
    async with bench() as it, it.shoe() as shoe:
        await it.connected()
        shoe.link_quality.loss = 1
        session = it.central._proven["shoe-1"]
        session._driver._endpoint._deadline = 0  # As if the time had passed.
        it.central.send("shoe-1", b"anyone there?")
        assert await it.problem() == f"The link was silent for {endpoints.SILENCE_S:g} s."
        shoe.link_quality.loss = 0
        await it.connected(times=2)


async def test_reconnections_leave_no_descriptor_task_or_session_behind(bench):
    def held():
        gc.collect()
        sessions = sum(type(one) is central.ShoeSession for one in gc.get_objects())
        return psutil.Process().num_fds(), len(asyncio.all_tasks()), sessions

    async with bench() as it, it.shoe() as shoe:
        await it.connected()
        before = held()
        for times in range(2, 17):
            shoe.hang_up()
            await it.connected(times=times)
        await until(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))


async def test_each_lack_of_an_adapter_gets_one_line_and_its_return_is_noticed(bus, caplog):
    class CountingAdapter(Adapter):
        scans = 0

        def scanning(self, on_advertisement):
            self.scans += 1
            return super().scanning(on_advertisement)

    async def lacks(words):
        await until(lambda: words in (it.central.problem or ""))
        scans = adapter.scans
        await until(lambda: adapter.scans >= scans + 4)  # These retries must log nothing.

    it, adapter = Bench(), CountingAdapter()
    async with it.central_on(adapter), it.shoe(), it.air.adapter() as radio:
        await lacks("BlueZ is not running")
        async with bluez(bus, radio) as service:
            await lacks("no adapter")
            service.plug_in(powered=False)
            await lacks("switched off")
            service.plug_in()
            await it.connected()
            await service.unplug()
            await lacks("no adapter")
            assert not it.radios["shoe-1"].connected
            service.plug_in()
            await it.connected(times=2)
            assert it.central.problem is None
            lines = [r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING]
    causes = [line.split(". ")[1].split(":")[0] for line in lines if "No Bluetooth" in line]
    assert causes == [
        "BlueZ is not running",
        "There is no adapter",
        "The adapter is switched off",
        "There is no adapter",
    ]


async def test_the_shoes_come_back_after_bluez_crashes(bus):
    it = Bench()
    async with it.central_on(Adapter()), it.shoe():
        async with plugged_in(it.air, bus):
            await it.connected()
        it.central.send("shoe-1", b"in place of the next ping")
        assert (await it.problem()).startswith("BlueZ ")
        async with plugged_in(it.air, bus):
            await it.connected(times=2)
