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
from gateway.store.paging import Paging
from pipelines.walks.limits import Limit


async def strides(ward, patient):
    return [walk.feet["left"].strides for walk in await ward.walks(patient)]


async def planned(shoe):
    """Return the next plan, once the shoe has confirmed it."""
    while not (plans := [one for one in await shoe.send([]) if isinstance(one, UsePlan)]):  # noqa: ASYNC110
        await asyncio.sleep(0.02)
    await shoe.send([{"type": "done", "command": plans[0].command}])
    return msgspec.to_builtins(plans[0])


async def test_a_stance_is_theirs_who_walked_it_however_late_it_comes(ward):
    await ward.admit("b")
    shoe = await ward.shoe("l", "a")
    await shoe.walks(10)
    backlog = shoe.walk(ward.now, 12)
    ward.now += 20
    await ward.do(patient_changes.assign, device="l", patient="b")
    backlog += shoe.walk(ward.now + 1, 14)  # So soon after that it would be the same walk.
    ward.now += 3600
    await shoe.send(backlog)
    assert (await strides(ward, "a"), await strides(ward, "b")) == ([10, 12], [14])
    assert len(ward.services.database.queries.held_to(["b"]).strides("l", Paging()).items) == 14


async def test_a_boot_that_may_lie_on_either_side_of_a_handover_is_nobodys(ward):
    await ward.admit("b")
    shoe = await ward.shoe("l", "a")
    await shoe.walks(10)
    shoe.reboot()
    unheard = shoe.walk(ward.now + 5)
    ward.now += 600
    await ward.do(patient_changes.assign, device="l", patient="b")
    ward.now += 600
    shoe.reboot()
    ward.now += 600
    await shoe.status()
    assert Ack(2, 20) in await shoe.send(unheard)
    assert (await strides(ward, "a"), await strides(ward, "b")) == ([10], [])
    assert len(ward.services.database.queries.events("l", Paging(), "unattributed").items) == 1


async def test_a_reused_shoe_calibrates_again_and_the_old_model_reads_only_its_own(ward):
    await ward.admit("b")
    shoe = await ward.shoe("l", "a", calibration_strides=5)
    await shoe.walks(5)
    old = await planned(shoe)
    backlog = shoe.walk(ward.now, 3, plan=old)
    ward.now += 60
    await ward.do(patient_changes.assign, device="l", patient="b")
    backlog += shoe.walk(ward.now + 1, 2, plan=old)
    ward.now += 60
    await shoe.send(backlog)
    assert (await planned(shoe))["plan"] == 0
    assert ward.services.database.queries.device("l").state == "calibrating"
    late = ward.services.database.queries.strides("l", Paging(after=5)).items
    assert [one.metrics["peak"] is None for one in late] == [False] * 3 + [True] * 2
    assert late[-1].flags == ["uncalibrated"]
    await shoe.walks(5, gain=0.5)
    new = await planned(shoe)
    await shoe.walks(1, gain=0.5, plan=new)
    peak = (
        ward.services.database.queries.strides("l", Paging(order="newest"))
        .items[0]
        .metrics["mean_peak"]
    )
    assert peak.value == pytest.approx(late[0].metrics["mean_peak"].value / 2, rel=0.15)


async def test_unassigned_strides_go_to_a_patient_only_if_adopted(ward):
    await ward.admit("b")
    for name, patient, adopt in (("l", "a", False), ("m", "b", True)):
        shoe = await ward.shoe(name, None)
        await shoe.walks(10)
        await ward.do(patient_changes.assign, device=name, patient=patient, adopt=adopt)
    assert (await strides(ward, "a"), await strides(ward, "b")) == ([], [10])
    with pytest.raises(ConflictError, match="another patient's"):
        await ward.do(patient_changes.assign, device="m", patient="a", adopt=True)


async def test_an_assignment_ends_at_its_time_even_if_the_gateway_was_off(closed_ward):
    async with closed_ward.running() as ward:
        await ward.admit("a")
        shoe = await ward.shoe("l", None)
        await ward.do(patient_changes.assign, device="l", patient="a", until=ward.now + 1000)
        await shoe.status()
    stances = shoe.walk(ward.now + 100, 10) + shoe.walk(ward.now + 1100, 12)
    ward.now += 2000
    async with closed_ward.running():
        await shoe.send(stances)
        assert await strides(ward, "a") == [10]
        assert await ward.services.database.read(assignments.PRESENT.all) == []


async def test_erasing_leaves_nothing_on_disk_and_spares_the_next_wearer(ward):
    await ward.admit("erased-one", limits=(Limit("peak", above=10),))
    shoe = await ward.shoe("l", "erased-one", calibration_strides=5)
    await shoe.walks(12)
    await planned(shoe)
    await shoe.status(worn_s=10)
    assert await ward.alerts("erased-one", "limit")
    payload = ward.services.database.queries.payload("l", 3)
    backlog = shoe.walk(ward.now, 4)
    ward.now += 60
    await ward.do(patient_changes.assign, device="l", patient="a")

    assert b"Name of erased-one" in ward.remains()
    assert payload[:200] in ward.remains()
    await ward.clinic.erase(partial(patient_changes.erase, patient="erased-one"))
    assert Ack(1, 16) in await shoe.send(backlog)
    for trace in (b"erased-one", payload[:200], json.dumps(backlog[0]).encode()[:200]):
        assert trace not in ward.remains()
    for table in ("strides", "packets", "knowledge", "wear", "walks", "days", "alerts"):
        count = text(f"SELECT count(*) FROM {table}")
        assert await ward.services.database.read(lambda db, count=count: db.scalar(count)) == 0, (
            table
        )
    await shoe.walks(7)
    assert await strides(ward, "a") == [7]


async def test_an_erasure_that_was_cut_short_is_finished_after_a_restart(closed_ward, monkeypatch):
    async with closed_ward.running() as ward:
        await ward.admit("a")
        await (await ward.shoe("l", "a")).walks()
        with monkeypatch.context() as patch:
            patch.setattr("gateway.store.clinic.erasure.marked_wearings", lambda _: [])
            await ward.do(patient_changes.erase, patient="a")
            with pytest.raises(ConflictError, match="still being erased"):
                await ward.admit("a")
    async with closed_ward.running():
        while ward.services.database.queries.strides("l", Paging()).items:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        await ward.clinic.erase(lambda _: None)
        await ward.admit("a")
        assert await ward.walks("a") == []
