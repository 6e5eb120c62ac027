import asyncio
from types import SimpleNamespace

import pytest

from gateway.clinic import patient_changes
from gateway.control.insole.amendments import BATCH
from gateway.errors import UnavailableError
from gateway.ingest.follow_up import FollowUp
from gateway.protocol.upstream import VerdictAction
from gateway.services import amendments
from gateway.services.amendments import AmendmentWorker
from gateway.tasks import running
from gateway.views.paging import Paging
from tests.gateway.clinic.test_device_rules import amended, with_hot_spot
from tests.walkers import SPOT

pytestmark = pytest.mark.slow


async def test_devices_are_served_round_robin_and_one_that_fails_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(amendments, "RETRY_S", 0.01)
    left, served, done = {"a": 3, "b": 2}, [], asyncio.Event()
    failures = {"broken": [ValueError()] * 9, "b": [UnavailableError()]}

    async def transact(_work, only):
        (device,) = only
        served.append(device)
        if failures.get(device):
            raise failures[device].pop()
        left[device] -= 1
        if not any(left.values()):
            done.set()
        return left[device] > 0

    database = SimpleNamespace(follow_up=FollowUp(), transact=transact)
    async with running(AmendmentWorker(database).run()):
        for device in ("broken", "a", "b"):
            database.follow_up.amendments.put(device, None)
        await asyncio.wait_for(done.wait(), 60)
    assert served[:3] == ["broken", "a", "b"]
    assert sorted(served) == [*"aaabbb", "broken"]


@pytest.mark.parametrize("retired", [False, True])
async def test_a_restart_finishes_the_amendment_of_a_shoe_that_never_sends_again(
    stopped_harness, monkeypatch, retired
):
    def ignored():
        strides = harness.services.database.queries.strides("l", Paging(limit=1000)).items
        return [stride.ignored for stride in strides[30:]]

    with monkeypatch.context() as patch:
        patch.setattr(AmendmentWorker, "run", lambda _: asyncio.sleep(0))
        async with stopped_harness.running() as harness:
            await harness.admit("a")
            await with_hot_spot(harness, strides=2 * BATCH + 10)
            await harness.do(
                patient_changes.give_verdict, verdict=VerdictAction("l", SPOT, "sensor", 0)
            )
            if retired:
                await harness.services.devices.retire("l")
            assert () in ignored()
    async with stopped_harness.running() as harness:
        await amended(harness)
        assert ignored() == [(SPOT,)] * (2 * BATCH + 10)
        assert harness.problems() == []
