"""The gateway's central against bumble's own Heart Rate Service, and on into the database."""

from contextlib import asynccontextmanager

import pytest

from gateway.config import Config
from gateway.control.waveform.device import WaveformDevice
from gateway.daemon import run_gateway
from gateway.emulator.ble.strap import Strap
from gateway.emulator.ble.virtual_link import VirtualLink
from gateway.protocol.codec import WAVEFORM
from gateway.protocol.messages import Pulse
from gateway.store.registrations import strap_addresses
from gateway.tokens import Principal
from gateway.transports.ble.adapter import Adapter
from gateway.transports.ble.straps import backlog, batcher, session
from gateway.views import pulse, windows
from rigs.ble_environment import plugged_in, switched_on
from tests.radio import Bench, until

pytestmark = pytest.mark.slow

ADDRESS = "F0:AB:CD:EF:01:23"


@pytest.fixture(autouse=True)
def short_batches(monkeypatch):
    monkeypatch.setattr(batcher, "LONGEST_BATCH_S", 0.1)
    monkeypatch.setattr(batcher, "UNACCOUNTED_S", 90)  # A busy machine must not make a break.


@asynccontextmanager
async def alone():
    it = Bench()
    async with it.air.adapter() as radio, it.central_on(radio):
        yield it


async def linked(radios, device="strap-1"):
    return await until(lambda: device in radios and radios[device].connected and radios[device])


def pulses(it, device="strap-1"):
    messages = map(WAVEFORM.decode, it.offered.get(device, []))
    return list(dict.fromkeys(one for one in messages if isinstance(one, Pulse)))


def intervals(it, device="strap-1"):
    return [ms for one in pulses(it, device) for ms in one.intervals_ms]


async def test_registered_straps_are_connected_beside_a_shoe_and_a_stranger_never(bench):
    first, second = Strap("HRM 1", ADDRESS, charge=0.4), Strap("HRM 2")
    strangers = Strap("hrm 2"), Strap("shoe-1")
    async with (
        bench() as it,
        it.shoe() as shoe,
        switched_on(it.air, first),
        switched_on(it.air, second),
        switched_on(it.air, strangers[0]),
        switched_on(it.air, strangers[1]),
    ):
        await it.connected()
        it.register_strap("strap-1", ADDRESS.lower())
        it.register_strap("strap-2", "HRM 2")
        await linked(it.radios, "strap-2")
        await until(lambda: "strap-1" in it.radios and it.radios["strap-1"].battery == 0.4)
        await first.tell(80, [0.75], contact=True)
        await second.tell(300)
        shoe.send(b"a stance")
        await until(lambda: pulses(it) and pulses(it, "strap-2") and it.offered["shoe-1"])
        assert [(one.heart_rate_bpm, one.intervals_ms) for one in pulses(it)] == [(80, (750,))]
        assert [one.heart_rate_bpm for one in pulses(it, "strap-2")] == [300]
        assert (it.radios["strap-2"].rssi_dbm, it.radios["strap-2"].battery) == (-50, None)
        assert [one.connections for one in (first, second, *strangers)] == [1, 1, 0, 0]
        assert it.proofs == {"shoe-1": 1}
        assert not it.bluez or it.bluez.most_at_once == 1


async def test_a_malformed_notification_leaves_a_break_and_the_link_stays():
    async with alone() as it, switched_on(it.air, Strap("HRM")) as strap:
        it.register_strap("strap-1", "HRM")
        await linked(it.radios)
        await strap.tell(60, [1.0])
        for value in (b"", b"\x01\x3c", b"\x10\x3c\x00"):
            await strap.notify(value)
        await strap.tell(60, [0.5])
        await until(lambda: 500 in intervals(it))
        assert (intervals(it), strap.connections) == ([1000, None, 500], 1)


async def test_a_strap_that_tells_nothing_readable_is_closed_and_tried_again(monkeypatch):
    async with alone() as it, switched_on(it.air, Strap("HRM")) as strap:
        it.register_strap("strap-1", "HRM")
        await linked(it.radios)
        monkeypatch.setattr(session, "SILENCE_S", 0.3)
        await strap.tell(60)
        await strap.notify(b"\x01")
        problem = await it.problem("strap-1")
        assert problem.startswith("The strap told no heart rate for 0.3 s. A heart rate measure")
        await until(lambda: strap.connections > 1)


async def test_one_strap_feeds_one_device_and_passes_on_as_devices_come_and_go():
    async def beats_go_to(device, interval_s):
        await linked(it.radios, device)
        await strap.tell(60, [interval_s])
        await until(lambda: 1000 * interval_s in intervals(it, device))

    async with alone() as it, switched_on(it.air, Strap("HRM", ADDRESS)) as strap:
        it.register_strap("by-name", "HRM")
        await beats_go_to("by-name", 0.5)
        it.register_strap("first", ADDRESS)
        it.register_strap("second", ADDRESS.replace(":", "-"))
        await beats_go_to("first", 0.75)
        for device in ("by-name", "second"):
            assert "Another device" in await it.problem(device)
        it.keyring.revoke(Principal("first"))
        await beats_go_to("second", 1.0)
        assert [intervals(it, device) for device in it.straps] == [[500], [750], [1000]]


async def test_two_straps_of_one_name_do_not_mix_their_beats():
    twins = Strap("HRM"), Strap("HRM")
    async with alone() as it, switched_on(it.air, twins[0]), switched_on(it.air, twins[1]):
        it.register_strap("strap-1", "HRM")
        await linked(it.radios)
        it.register_strap("strap-2", "Third")
        async with switched_on(it.air, Strap("Third")):  # It waits behind the twin.
            await linked(it.radios, "strap-2")
        assert sorted(one.connections for one in twins) == [0, 1]


async def test_a_link_that_an_earlier_run_left_open_is_taken_back(bus):
    it, heard = Bench(), []
    it.register_strap("strap-1", ADDRESS)
    async with plugged_in(it.air, bus), switched_on(it.air, Strap("HRM", ADDRESS)) as strap:
        async with Adapter().scanning(heard.append):
            await until(lambda: heard)
        async with Adapter().client(heard[0].peripheral, list), it.central_on(Adapter()):
            await linked(it.radios)
            assert strap.connections == 2


async def test_beats_reach_the_store_through_refusals_a_reconnection_and_a_stop(
    bus, tmp_path, monkeypatch
):
    def stored():
        return services.database.queries.read(windows.ALL.all)

    monkeypatch.setattr(batcher, "BATCH_S", 600)
    monkeypatch.setattr(batcher, "LONGEST_BATCH_S", 600)
    monkeypatch.setattr(backlog, "RESEND_S", 0.1)
    air, strap = VirtualLink(), Strap("HRM", ADDRESS, charge=0.9)
    config = Config(data_dir=tmp_path / "data", mqtt_port=0, ble=True)
    async with plugged_in(air, bus), switched_on(air, strap), run_gateway(config) as gateway:
        services, (central,) = gateway.services, gateway.centrals
        for device, address in (("gone", ADDRESS), ("relayed", None), ("strap-1", "HRM")):
            await services.devices.register(
                WaveformDevice(id=device, mode="strap", address=address)
            )
        await services.devices.retire("gone")
        assert await services.database.read(strap_addresses) == {"strap-1": "HRM"}
        await linked(services.devices.radios)
        status = await until(lambda: services.database.queries.device("strap-1").status)
        assert status.battery == 0.9
        await services.tokens.renew(Principal("strap-1"))

        with monkeypatch.context() as busy:
            busy.setattr(services.ingest.queue, "put", lambda _: "backlog")
            told_at, connections = services.database.now(), strap.connections
            await strap.tell(75, [0.75, 0.875] * 3, contact=True)
            await strap.tell(75, contact=False)
            await until(lambda: len(central._straps._backlogs["strap-1"]) == 2)
            assert strap.connections == connections
            await strap.hang_up()
            await until(lambda: strap.connections > connections)
            await linked(services.devices.radios)
            relinked_at = services.database.now()
        await until(lambda: not central._straps._backlogs["strap-1"])
        await strap.tell(60, [1.0], contact=True)
        (link,) = central._strap_sessions()
        await until(lambda: link._batcher._batch)

    on, off, last = found = stored()
    assert [one.result.intervals_ms for one in found] == [(750, 875) * 3, (), (1000,)]
    assert [one.result.heart_rate_bpm for one in found] == [75, None, 60]
    assert off.result.troubles == ("lead_off",)
    assert on.boot == off.boot != last.boot
    assert told_at - 0.01 <= on.time.timestamp() < relinked_at - 0.1
    record = services.database.queries.read(
        lambda db: pulse.minutes(db, [], told_at - 60, told_at + 600)
    )
    assert sum(minute.beats for minute in record.minutes) == 7
