import asyncio

import pytest

from gateway.clinic import patient_changes
from gateway.control.insole.amendments import BATCH
from gateway.errors import UnavailableError
from gateway.ingest import amendments
from gateway.ingest.amendments import AmendmentWorker
from gateway.protocol.upstream import VerdictAction
from gateway.store.paging import Paging
from gateway.tasks import running
from tests.gateway.clinic.test_device_rules import amended, with_hot_spot
from tests.walkers import SPOT


async def test_devices_take_turns_and_one_that_fails_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(amendments, "RETRY_S", 0.01)
    left, served, done = {"a": 3, "b": 2}, [], asyncio.Event()
    failures = {"broken": [ValueError()] * 9, "b": [UnavailableError()]}

    async def amend(device):
        served.append(device)
        if failures.get(device):
            raise failures[device].pop()
        left[device] -= 1
        if not any(left.values()):
            done.set()
        return left[device] > 0

    queue = AmendmentWorker(amend)
    async with running(queue.run()):
        for device in ("broken", "a", "b"):
            queue.want(device)
        await asyncio.wait_for(done.wait(), 60)
    assert served[:3] == ["broken", "a", "b"]
    assert sorted(served) == [*"aaabbb", "broken"]


@pytest.mark.parametrize("retired", [False, True])
async def test_a_restart_finishes_the_amendment_of_a_shoe_that_never_sends_again(
    closed_ward, monkeypatch, retired
):
    def ignored():
        strides = ward.hub.queries.strides("l", Paging(limit=1000)).items
        return [stride.ignored for stride in strides[30:]]

    with monkeypatch.context() as patch:
        patch.setattr(AmendmentWorker, "want", lambda *_: None)
        async with closed_ward.running() as ward:
            await ward.admit("a")
            await with_hot_spot(ward, strides=2 * BATCH + 10)
            await ward.do(
                patient_changes.give_verdict, verdict=VerdictAction("l", SPOT, "sensor", 0)
            )
            if retired:
                await ward.hub.retire("l")
            assert () in ignored()
    async with closed_ward.running() as ward:
        await amended(ward)
        assert ignored() == [(SPOT,)] * (2 * BATCH + 10)
        assert ward.problems() == []
