"""A home that forwards, and a central gateway that takes it in."""

from functools import partial

import msgspec
import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from gateway.errors import ConflictError
from gateway.maintenance import backups
from gateway.maintenance.retention import Retention
from gateway.protocol import upstream
from gateway.protocol.messages import SendFull
from gateway.store import feed
from gateway.store.clinic import patients
from gateway.store.packed_packets import pack_packet
from gateway.store.upstream import gateways
from gateway.upstream import central, export
from gateway.views.gateways import remote_commands
from gateway.views.paging import Paging, every
from pipelines.walks.limits import Limit
from tests.gateway.clinic.test_patient_changes import planned
from tests.gateway.upstream.conftest import Home, alive
from tests.sensors import Mover

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)


def listed(harness, what, device="l"):
    return list(every(partial(getattr(harness.services.database.queries, what), device), Paging()))


async def send_remote(clinic, action):
    number = await clinic.services.database.transact(
        lambda tx: gateways.queue_command(tx.db, "home-1", action, tx.now)
    )
    return lambda: clinic.services.database.queries.read(
        partial(remote_commands(0).find, number=number)
    )


async def test_the_central_gateway_has_each_thing_once_however_the_network_fails(
    home, clinic, monkeypatch
):
    monkeypatch.setattr(export, "ENTRIES_AT_ONCE", 7)
    shoe, mover = await home.shoe("l", "a", calibration_strides=5), await Mover.on(home)
    await shoe.walks(8)
    plan = msgspec.to_builtins(await planned(shoe))
    await mover.teach()
    for home.lose in ("request", "response", None, "response", "request"):
        await shoe.walks(6, plan=plan)
        await shoe.send([{"type": "stance"}])
        await shoe.status(worn_s=5)
        await mover.does("walk", 1)
        await home.sync()
        home.now += 86400
    await home.link()  # As after a restart.
    home.lose = None
    await home.sync()

    for what, device in (("strides", "l"), ("plans", "l"), ("windows", "hip")):
        assert listed(clinic, what, device) == listed(home, what, device) != []
    reasons = [
        [(e.time, e.reason) for e in listed(harness, "events")] for harness in (home, clinic)
    ]
    assert reasons[0] == reasons[1]
    days = [[(d.day, d.steps, d.worn_s, d.feet) for d in await w.days("a")] for w in (home, clinic)]
    assert days[0] == days[1]
    assert clinic.services.database.queries.field("l", 20) == home.services.database.queries.field(
        "l", 20
    )
    there = structs.replace(home.services.database.queries.device("l"), gateway="home-1")
    assert clinic.services.database.queries.device("l") == there
    told = await clinic.services.database.read(lambda db: feed.changes(db, 0, 10_000))
    assert sum(change.kind == "stride" for change in told) == 38
    assert (home.backlog, home.uplink.problem, clinic.problems()) == (0, None, [])
    await home.sync()
    assert home.requests[-1].is_empty


@on_sqlite
async def test_a_remote_command_is_carried_out_once_and_a_bad_or_stale_one_is_answered(
    home, clinic
):
    shoe = await home.shoe("l", "a")
    await home.sync()
    stale = await send_remote(clinic, upstream.CommandAction("l", {"type": "full", "strides": 9}))
    clinic.now += 3600
    full = await send_remote(clinic, upstream.CommandAction("l", {"type": "full", "strides": 5}))
    wrong = await send_remote(clinic, upstream.CommandAction("l", {"type": "plan", "plan": 7}))
    changed = await send_remote(clinic, upstream.ChangeAction("l", {"settings": {"k": 2}}))
    home.now = clinic.now
    for home.lose in ("response", None, None):
        await home.sync()
    assert await shoe.send([]) == [SendFull(1, 5)]
    assert [one().state for one in (stale, full, wrong, changed)] == ["failed", "done"] * 2
    assert "never sent" in wrong().error
    assert clinic.services.database.queries.device("l").settings.k == 2
    await shoe.send([{"type": "done", "command": 1}])
    await home.sync()
    assert clinic.services.database.queries.command("l", full().command, clinic.now).state == "done"
    with pytest.raises(ConflictError, match="is at the gateway home-1"):
        await clinic.do(patient_changes.release, device="l")


@pytest.mark.parametrize("where", ["home", "central"])
async def test_erasing_at_either_end_reaches_the_other_even_past_a_backlog(home, clinic, where):
    await home.admit("erased-one")
    shoe = await home.shoe("l", "erased-one")
    await shoe.walks(5)
    await home.sync()
    await shoe.walks(5)
    payloads = [pack_packet(home.services.database.queries.payload("l", n))[:200] for n in (1, 10)]
    assert all(payload in home.remains() for payload in payloads)
    await home.do(patient_changes.assign, device="l", patient="a")
    await shoe.walks(3)
    first, other = (home, clinic) if where == "home" else (clinic, home)
    await first.clinic.erase(partial(patient_changes.erase, patient="erased-one"))
    for _ in range(3):
        await home.sync()
        await other.clinic.erase(lambda _: None)
        home.uplink._withheld.clear()
    await home.sync()
    for harness in (home, clinic):
        assert [stride.seq for stride in listed(harness, "strides")] == [11, 12, 13]
        assert (
            await harness.services.database.read(partial(patients.find, patient="erased-one"))
            is None
        )
        assert not any(trace in harness.remains() for trace in [b"Name of erased-one", *payloads])


@on_sqlite
async def test_a_token_reaches_no_other_gateways_device_or_patient(home, clinic, tmp_path):
    await (await home.shoe("l", "a")).walks(4)
    await home.sync()
    async with alive(Home(tmp_path / "home-2", clinic)) as other:
        await other.link()
        for patient, device in (("b", "l"), ("a", "x"), ("c", "own")):
            await other.admit(patient)
            await (await other.shoe(device, patient)).walks(2, gain=2)
        await other.sync()
        assert set((await other.uplink.view()).refused) == {"patient a", "device l", "device x"}
        assert (len(listed(clinic, "strides", "own")), other.backlog > 0) == (2, True)

        await other.clinic.erase(partial(patient_changes.erase, patient="b"))
        await other.clinic.erase(partial(patient_changes.erase, patient="a"))
        await other.sync()
        assert listed(clinic, "strides") == listed(home, "strides")
        assert await clinic.services.database.read(partial(patients.find, patient="a"))

        other.scope = structs.replace(other.scope, devices=("x",))
        await (await other.shoe("unnamed", "c")).walks(2)
        await other.sync()
        assert "does not name" in (await other.uplink.view()).refused["device unnamed"]


@on_sqlite
async def test_a_named_patient_keeps_the_central_gateways_limits_and_alerts_there(clinic, tmp_path):
    await clinic.admit("a", limits=(Limit("peak", above=10),))
    async with alive(Home(tmp_path / "home-1", clinic, patients=("a",))) as home:
        await home.admit("a")
        await (await home.shoe("l", "a")).walks(20)
        await home.link()
        home.now += 3600
        services = home.services
        await Retention(services.database, services.clock, services.membership, 1e-6).apply()
        await home.sync()
        await home.do(
            patient_changes.change, patient="a", changed=partial(structs.replace, name="Renamed")
        )
        await home.sync()
    patient = await clinic.services.database.read(partial(patients.get, patient="a"))
    assert (patient.name, len(patient.limits)) == ("Renamed", 1)
    assert len(await clinic.alerts("a", "limit")) == 1


@on_sqlite
async def test_neither_ends_restored_backup_loses_a_stride(stopped_harness, tmp_path):
    clinic, home = stopped_harness, Home(tmp_path / "home-1", stopped_harness)
    async with alive(clinic), alive(home):
        await home.link()
        await (shoe := await home.shoe("l", None)).walks(2)
        await home.sync()
        for harness in (home, clinic):
            backups.back_up(harness.folder, harness.folder / "earlier")
        await shoe.walks(2)
        await home.sync()

    backups.restore(clinic.folder / "earlier", clinic.folder)
    async with alive(clinic), alive(home):
        await home.link()
        await home.sync()
        assert len(listed(clinic, "strides")) == 4
    backups.restore(home.folder / "earlier", home.folder)
    async with alive(clinic), alive(home):
        await home.link()
        await shoe.walks(2)
        await home.sync()
        assert [stride.seq for stride in listed(clinic, "strides")] == [1, 2, 3, 4, 5, 6]


@on_sqlite
@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("strides", "results", b"\xc1"), ("clocks", "origin", 1e300), ("state", None, "{]")],
)
async def test_what_cannot_be_read_is_refused_and_breaks_no_page(
    home, clinic, table, column, value
):
    await (await home.shoe("l", "a")).walks(2)
    request = (
        await home.services.database.read(partial(export.build_request, known={}, withheld=()))
    ).request
    if column:
        rows = [row | {column: value} for row in msgspec.msgpack.decode(request.rows["l"][table])]
        request.rows["l"][table] = msgspec.Raw(msgspec.msgpack.encode(rows))
    else:
        request.snapshots = [structs.replace(request.snapshots[0], state=value)]
    response = await central.receive(clinic.services.database, home.scope, request)
    assert response.refused_devices["l"].startswith(
        f"Its {table} cannot" if column else "The device"
    )
    assert clinic.services.database.queries.devices(Paging()).items == []


@on_sqlite
async def test_the_central_gateway_retires_a_homes_device_only_once_that_home_has_no_token(
    home, clinic
):
    await clinic.services.tokens.grant(home.scope)
    await home.shoe("l", "a")
    await home.sync()
    with pytest.raises(ConflictError, match="is at the gateway home-1"):
        await clinic.services.devices.retire("l")
    await clinic.services.tokens.revoke(home.scope)
    await clinic.services.devices.retire("l")
    seen = clinic.services.database.queries.device("l")
    assert (seen.state, seen.patient) == ("retired", None)
