import asyncio
import json
from functools import partial

import msgspec
import pytest
from sqlalchemy import text

from gateway.clinic import patient_changes
from gateway.errors import ConflictError
from gateway.protocol.messages import Ack, UsePlan
from gateway.store.clinic import assignments
from gateway.store.packed_packets import pack_packet
from gateway.views.paging import Paging
from pipelines.walks.limits import Limit

pytestmark = pytest.mark.slow


async def strides(harness, patient):
    return [walk.feet["left"].strides for walk in await harness.walks(patient)]


async def planned(shoe):
    """Return the next plan, once the shoe has confirmed it."""
    while not (plans := [one for one in await shoe.send([]) if isinstance(one, UsePlan)]):  # noqa: ASYNC110
        await asyncio.sleep(0.02)
    await shoe.send([{"type": "done", "command": plans[0].command}])
    return msgspec.to_builtins(plans[0])


async def test_a_stance_is_theirs_who_walked_it_however_late_it_comes(harness):
    await harness.admit("b")
    shoe = await harness.shoe("l", "a")
    await shoe.walks(10)
    backlog = shoe.walk(harness.now, 12)
    harness.now += 20
    await harness.do(patient_changes.assign, device="l", patient="b")
    backlog += shoe.walk(harness.now + 1, 14)  # So soon after that it would be the same walk.
    harness.now += 3600
    await shoe.send(backlog)
    assert (await strides(harness, "a"), await strides(harness, "b")) == ([10, 12], [14])
    assert (
        len(harness.services.database.queries.restricted_to(["b"]).strides("l", Paging()).items)
        == 14
    )


async def test_a_boot_that_may_lie_on_either_side_of_a_handover_is_nobodys(harness):
    await harness.admit("b")
    shoe = await harness.shoe("l", "a")
    await shoe.walks(10)
    shoe.reboot()
    unheard = shoe.walk(harness.now + 5)
    harness.now += 600
    await harness.do(patient_changes.assign, device="l", patient="b")
    harness.now += 600
    shoe.reboot()
    harness.now += 600
    await shoe.status()
    assert Ack(2, 20) in await shoe.send(unheard)
    assert (await strides(harness, "a"), await strides(harness, "b")) == ([10], [])
    assert len(harness.services.database.queries.events("l", Paging(), "unattributed").items) == 1


async def test_a_reused_shoe_calibrates_again_and_the_old_model_reads_only_its_own(harness):
    await harness.admit("b")
    shoe = await harness.shoe("l", "a", calibration_strides=5)
    await shoe.walks(5)
    old = await planned(shoe)
    backlog = shoe.walk(harness.now, 3, plan=old)
    harness.now += 60
    await harness.do(patient_changes.assign, device="l", patient="b")
    backlog += shoe.walk(harness.now + 1, 2, plan=old)
    harness.now += 60
    await shoe.send(backlog)
    assert (await planned(shoe))["plan"] == 0
    assert harness.services.database.queries.device("l").state == "calibrating"
    late = harness.services.database.queries.strides("l", Paging(after=5)).items
    assert [one.metrics["peak"] is None for one in late] == [False] * 3 + [True] * 2
    assert late[-1].flags == ["uncalibrated"]
    await shoe.walks(5, gain=0.5)
    new = await planned(shoe)
    await shoe.walks(1, gain=0.5, plan=new)
    peak = (
        harness.services.database.queries.strides("l", Paging(order="newest"))
        .items[0]
        .metrics["mean_peak"]
    )
    assert peak.value == pytest.approx(late[0].metrics["mean_peak"].value / 2, rel=0.15)


async def test_unassigned_strides_go_to_a_patient_only_if_adopted(harness):
    await harness.admit("b")
    for name, patient, adopt in (("l", "a", False), ("m", "b", True)):
        shoe = await harness.shoe(name, None)
        await shoe.walks(10)
        await harness.do(patient_changes.assign, device=name, patient=patient, adopt=adopt)
    assert (await strides(harness, "a"), await strides(harness, "b")) == ([], [10])
    with pytest.raises(ConflictError, match="another patient's"):
        await harness.do(patient_changes.assign, device="m", patient="a", adopt=True)


async def test_an_assignment_ends_at_its_time_even_if_the_gateway_was_off(stopped_harness):
    async with stopped_harness.running() as harness:
        await harness.admit("a")
        shoe = await harness.shoe("l", None)
        await harness.do(patient_changes.assign, device="l", patient="a", until=harness.now + 1000)
        await shoe.status()
    stances = shoe.walk(harness.now + 100, 10) + shoe.walk(harness.now + 1100, 12)
    harness.now += 2000
    async with stopped_harness.running():
        await shoe.send(stances)
        assert await strides(harness, "a") == [10]
        assert await harness.services.database.read(assignments.PRESENT.all) == []


async def test_erasing_leaves_nothing_on_disk_and_spares_the_next_wearer(harness):
    await harness.admit("erased-one", limits=(Limit("peak", above=10),))
    shoe = await harness.shoe("l", "erased-one", calibration_strides=5)
    await shoe.walks(12)
    await planned(shoe)
    await shoe.status(worn_s=10)
    assert await harness.alerts("erased-one", "limit")
    payload = pack_packet(harness.services.database.queries.payload("l", 3))
    backlog = shoe.walk(harness.now, 4)
    harness.now += 60
    await harness.do(patient_changes.assign, device="l", patient="a")

    assert b"Name of erased-one" in harness.remains()
    assert payload[:200] in harness.remains()
    await harness.clinic.erase(partial(patient_changes.erase, patient="erased-one"))
    assert Ack(1, 16) in await shoe.send(backlog)
    for trace in (b"erased-one", payload[:200], pack_packet(json.dumps(backlog[0]).encode())[:200]):
        assert trace not in harness.remains()
    for table in ("strides", "packets", "knowledge", "wear", "walks", "days", "alerts", "journal"):
        count = text(f"SELECT count(*) FROM {table}")
        assert (
            await harness.services.database.read(lambda db, count=count: db.scalar(count)) == 0
        ), table
    await shoe.walks(7)
    assert await strides(harness, "a") == [7]


async def test_an_erasure_that_was_cut_short_is_finished_after_a_restart(
    stopped_harness, monkeypatch
):
    async with stopped_harness.running() as harness:
        await harness.admit("a")
        await (await harness.shoe("l", "a")).walks()
        with monkeypatch.context() as patch:
            patch.setattr("gateway.store.clinic.erasure.marked_wearings", lambda _: [])
            await harness.do(patient_changes.erase, patient="a")
            with pytest.raises(ConflictError, match="still being erased"):
                await harness.admit("a")
    async with stopped_harness.running():
        while harness.services.database.queries.strides("l", Paging()).items:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        await harness.clinic.erase(lambda _: None)
        await harness.admit("a")
        assert await harness.walks("a") == []
