"""Rare cases of sync, which must neither lose data nor bring back erased data."""

from functools import partial

import httpx
import msgspec
import numpy as np
import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from gateway.clinic.uploads import ParsedUpload
from gateway.control.waveform.device import WaveformDevice
from gateway.maintenance import backups
from gateway.protocol.upstream import CommandAction
from gateway.store.clinic import patients
from gateway.store.registrations import strap_addresses
from gateway.upstream import central, export, uplink
from gateway.views.paging import Paging
from pipelines.gait.insoles import MOTICON_16
from pipelines.gait.layout import FEET
from pipelines.gait.walker import Walker
from pipelines.recordings.recording import Recording
from tests.gateway.control.waveform.test_compressed import Patched
from tests.gateway.upstream.conftest import Home, alive
from tests.gateway.upstream.test_uplink import listed, on_sqlite, send_remote

pytestmark = [pytest.mark.slow, on_sqlite]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(uplink, "WITHHELD_S", -1)


async def settle(home, clinic):
    """Exchange, and let either end finish its erasures, until that has come to rest."""
    async with home.client() as http:
        for _ in range(4):
            await home.uplink.exchange(http)
            for harness in (home, clinic):
                await harness.clinic.erase(lambda _: None)


async def has(harness, patient):
    return await harness.services.database.read(partial(patients.find, patient=patient)) is not None


async def test_a_patient_made_again_while_offline_arrives_without_the_erased_ones_strides(
    home, clinic
):
    await (shoe := await home.shoe("l", "a")).walks(3)
    await home.sync()
    await home.clinic.erase(partial(patient_changes.erase, patient="a"))
    await home.admit("a")
    await home.do(
        patient_changes.assign, device="l", patient="a", until=253_402_214_400.0
    )  # 9999-12-31
    await shoe.walks(2)
    await settle(home, clinic)
    assert [stride.seq for stride in listed(clinic, "strides")] == [4, 5]
    assert (await has(clinic, "a"), home.backlog, home.uplink.problem) == (True, 0, None)


async def test_a_home_that_has_yet_to_make_contact_does_not_bring_back_its_patient(home, clinic):
    await clinic.admit("a")
    home.scope = structs.replace(home.scope, patients=("a",))
    await clinic.services.tokens.grant(home.scope)
    await (await home.shoe("l", "a")).walks(3)
    await clinic.clinic.erase(partial(patient_changes.erase, patient="a"))
    await settle(home, clinic)
    assert (await has(home, "a"), await has(clinic, "a")) == (False, False)
    assert listed(clinic, "strides") == []


async def test_a_token_for_the_next_patient_carries_the_shoe_but_adds_nothing_to_the_last(
    home, clinic
):
    await home.admit("b")
    await (shoe := await home.shoe("l", "a")).walks(2)
    late = shoe.walk(home.now, 1)
    home.now += 100
    await home.do(patient_changes.assign, device="l", patient="b")
    await home.sync()
    home.scope = structs.replace(home.scope, patients=("b",))
    await home.link()
    await shoe.walks(2)
    await home.sync()
    assert (len(listed(clinic, "strides")), home.uplink.problem) == (4, None)

    await shoe.send(late)
    request = (
        await home.services.database.read(partial(export.build_request, known={}, withheld=()))
    ).request
    (snapshot,) = request.snapshots
    for request.snapshots in (
        [snapshot],
        [],
        [structs.replace(snapshot, assignments=snapshot.assignments[1:])],
    ):
        assert (
            "l"
            in (
                await central.receive(clinic.services.database, home.scope, request)
            ).refused_devices
        )
    assert len(listed(clinic, "strides")) == 4


@pytest.mark.parametrize("ledger_kept", [True, False])
async def test_a_home_restored_to_before_a_handover_does_not_give_the_shoe_back(
    clinic, tmp_path, ledger_kept
):
    async with alive(home := Home(tmp_path / "home-1", clinic)):
        await home.link()
        for patient in "ab":
            await home.admit(patient)
        await home.shoe("l", "a")
        backups.back_up(home.folder, tmp_path / "earlier")
        await home.do(patient_changes.assign, device="l", patient="b")
        await home.sync()
    backups.restore(tmp_path / "earlier", home.folder, None if ledger_kept else tmp_path / "none")
    async with alive(home):
        await home.link()
        await home.sync()
    assert [one.patient for one in clinic.services.database.queries.devices(Paging()).items] == [
        "b" if ledger_kept else None
    ]


async def test_an_upload_that_is_erased_and_made_again_is_there_once(home, clinic):
    frames = Walker(MOTICON_16).walk("left", 8)
    time_s, lost = np.arange(len(frames)) / 100, np.zeros(len(frames), bool)
    recording = Recording(MOTICON_16, 100, time_s, dict.fromkeys(FEET, frames), lost)

    def upload(tx):
        return ParsedUpload.of("walk", recording, "a").store(tx, "a", None)[0]

    first = await home.services.database.transact(upload)
    request = (
        await home.services.database.read(partial(export.build_request, known={}, withheld=()))
    ).request
    await home.sync()
    await home.clinic.erase(
        partial(patient_changes.erase_recording, patient="a", recording=first.id)
    )
    home.now += 1000
    await home.services.database.transact(upload)
    await settle(home, clinic)
    steps = [[walk.steps for walk in await harness.walks("a")] for harness in (home, clinic)]
    assert (steps, home.backlog) == ([[first.strides]] * 2, 0)

    # Rows of a second wearing would keep the central gateway from ever finishing an erasure.
    tables = request.rows[device := first.devices[0]]
    rows = [row | {"wearing": 1} for row in msgspec.msgpack.decode(tables["packets"])]
    tables["packets"] = msgspec.Raw(msgspec.msgpack.encode(rows))
    response = await central.receive(clinic.services.database, home.scope, request)
    assert "no recording has such" in response.refused_devices[device]


async def test_adopted_strides_of_two_homes_add_up_and_one_erasure_reaches_all(
    home, clinic, tmp_path
):
    await (await home.shoe("l", None)).walks(5)
    await home.sync()
    await home.do(patient_changes.assign, device="l", patient="a", adopt=True)
    await home.sync()
    async with alive(Home(tmp_path / "home-2", clinic, patients=("a",))) as other:
        other.now += 1000
        await other.link()
        await other.admit("a")
        await (await other.shoe("r", "a")).walks(7)
        await other.sync()
        assert [walk.steps for walk in await clinic.walks("a")] == [10, 14]
        await home.clinic.erase(partial(patient_changes.erase, patient="a"))
        for one in (home, other):
            await settle(one, clinic)
        assert not any([await has(harness, "a") for harness in (home, other, clinic)])
        assert listed(clinic, "strides") + listed(clinic, "strides", "r") == []


async def test_a_compressed_window_that_is_forwarded_half_full_is_completed(home, clinic):
    patch = await Patched.on(home, np.sin(np.arange(12 * 1024) / 9))
    await patch.sends(1)
    parts = [msgspec.json.encode(one) for one in patch.read()]
    for some in (parts[:5], parts[5:]):
        await home.services.ingest.relay("patch", some)
        await home.sync()
    assert listed(clinic, "windows", "patch") == listed(home, "windows", "patch")
    there, patch.harness = await patch.pieces(3), clinic
    assert (await patch.pieces(3), there[-1].source) == (there, "rebuilt")
    assert (len(parts), clinic.problems()) == (16, [])


async def test_sync_requests_shrink_until_they_pass_a_proxys_limit(home, clinic, monkeypatch):
    await (await home.shoe("l", "a")).walks(40)
    carry, refused = home._carry, []

    async def proxy(request):
        if len(request.content) > 40_000:
            refused.append(request)
            raise httpx.WriteTimeout("too much")
        return await carry(request)

    monkeypatch.setattr(home, "_carry", proxy)
    home.lose = "the large ones"
    for _ in range(20):
        await home.sync()
    assert (len(listed(clinic, "strides")), bool(refused)) == (40, True)


async def test_a_shoes_error_that_ends_in_nul_holds_nothing_up(home, clinic):
    shoe = await home.shoe("l", "a")
    await send_remote(clinic, CommandAction("l", {"type": "full", "strides": 5}))
    await home.sync()
    await shoe.send([{"type": "done", "command": 1, "error": "busy\0"}])
    await home.sync()
    assert (clinic.services.database.queries.command("l", 1, clinic.now).error, home.backlog) == (
        "busy",
        0,
    )


async def test_two_gateways_with_one_token_say_so(home, clinic, tmp_path):
    async with alive(Home(tmp_path / "copy" / "home-1", clinic)) as twin:
        await twin.link()
        shoes = [await home.shoe("l", "a"), await twin.shoe("r", None)]
        for shoe in shoes * 4:
            for _ in range(2):
                await shoe.walks(1)
                await shoe.harness.sync()
    assert "Another gateway" in twin.uplink.problem
    assert "upstream" in twin.requests[-1].status.problems


async def test_the_central_gateways_radio_looks_for_no_homes_strap(home, clinic):
    await home.services.devices.register(
        WaveformDevice(id="strap", mode="strap", address="Polar H10")
    )
    await home.sync()
    assert clinic.services.database.queries.device("strap").gateway == "home-1"
    found = [await harness.services.database.read(strap_addresses) for harness in (home, clinic)]
    assert found == [{"strap": "Polar H10"}, {}]
