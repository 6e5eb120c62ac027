import asyncio
import json
import threading
from contextlib import nullcontext

import pytest
from sqlalchemy import event

from gateway.cluster.worker import Worker
from gateway.control.device import Device, Settings
from gateway.control.insole import estimator
from gateway.control.insole.quality import QualityMonitor
from gateway.errors import UnavailableError
from gateway.ingest import trainer
from gateway.ingest.hub import Hub
from gateway.protocol.messages import Ack, UsePlan
from gateway.store.paging import Paging
from gateway.store.postgres import is_shared
from gateway.tasks import running
from pipelines.gait.insoles import ULTRAFLEX_8
from tests.shoes import SCALE, stance


def payloads(*seqs):
    return [json.dumps(stance(seq)).encode() for seq in seqs]


def device(name):
    return Device(name, "left", ULTRAFLEX_8, 100.0, SCALE, Settings(calibration_strides=3))


def seqs(hub, name="a"):
    return [stride.seq for stride in hub.queries.strides(name, Paging(1000)).items]


async def until(look):
    async with asyncio.timeout(60):
        while not (found := look()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return found


@pytest.fixture
def engine(open_store):
    with open_store() as engine:
        yield engine


async def test_an_ack_leaves_only_when_another_connection_can_see_the_stance(engine):
    seen = []

    def look(_device, _payload):
        with engine.connect() as other:
            seen.append(other.exec_driver_sql("SELECT count(*) FROM packets, strides").scalar())

    async with (hub := Hub(engine)).running():
        hub.downlinks.append(look)
        await hub.register(device("a"))
        hub.offer("a", *payloads(1))
        assert await until(lambda: seen) == [1]


async def test_a_failed_commit_is_not_acknowledged_and_the_resend_is_stored(engine):
    def refuse(connection):
        connection.exec_driver_sql("INSERT INTO a_table_that_is_not_there VALUES (1)")

    async with (hub := Hub(engine)).running():
        await hub.register(device("a"))
        await hub.relay("a", payloads(1))
        event.listen(engine, "commit", refuse)
        with pytest.raises(UnavailableError, match="cannot be written"):
            await hub.relay("a", payloads(2))
        assert hub.store_problem
        event.remove(engine, "commit", refuse)
        await until(lambda: hub.store_problem is None)
        assert await hub.relay("a", []) == []
        assert await hub.relay("a", payloads(2)) == [Ack(1, 2)]
        assert (seqs(hub), hub.store_problem) == ([1, 2], None)


async def test_a_stance_that_crashes_the_estimator_stops_nobody(engine, monkeypatch):
    real = estimator.stride_of

    def flawed(*arguments, contact, **more):
        if contact.start_s == 2.2:
            raise ZeroDivisionError("a bug")
        return real(*arguments, contact=contact, **more)

    monkeypatch.setattr(estimator, "stride_of", flawed)
    async with (hub := Hub(engine)).running():
        await hub.register(device("a"))
        await hub.register(device("b"))
        answers = await asyncio.gather(
            hub.relay("a", payloads(1, 2, 3)), hub.relay("b", payloads(1))
        )
        assert answers == [[Ack(1, 3)], [Ack(1, 1)]]
        assert (seqs(hub, "a"), seqs(hub, "b")) == ([1, 3], [1])
        (told,) = hub.queries.events("a", Paging()).items
        assert (told.seq, "a bug" in told.reason) == (2, True)
        assert hub.queries.payload("a", told.packet) == payloads(2)[0]


async def test_a_stance_that_crashes_the_supervisor_is_still_served(engine, monkeypatch):
    monkeypatch.setattr(QualityMonitor, "judge", lambda *_: 1 / 0)
    async with (hub := Hub(engine)).running():
        await hub.register(device("a"))
        assert await hub.relay("a", payloads(1, 2)) == [Ack(1, 2)]
        assert seqs(hub) == [1, 2]


async def test_the_shoe_streams_on_during_a_lesson_and_a_restart_takes_it_up(
    engine, open_store, monkeypatch
):
    began, release = threading.Event(), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(trainer, "study", lambda *_: began.set() or release.wait(60))
        async with (hub := Hub(engine)).running():
            await hub.register(device("a"))
            await hub.relay("a", payloads(1, 2, 3))
            await until(began.is_set)
            assert await hub.relay("a", payloads(4)) == [Ack(1, 4)]
    release.set()
    with open_store() if is_shared(engine) else nullcontext(engine) as engine:
        hub = Hub(engine)
        beats = [Worker(hub, engine).run()] if is_shared(engine) else []
        async with hub.running(), running(*beats):
            await until(lambda: hub.queries.plans("a", Paging()).items)
            assert isinstance((await hub.relay("a", []))[0], UsePlan)


async def test_a_planner_that_crashes_is_told_as_an_event(engine, monkeypatch):
    monkeypatch.setattr(trainer, "study", lambda *_: 1 / 0)
    async with (hub := Hub(engine)).running():
        await hub.register(device("a"))
        await hub.relay("a", payloads(1, 2, 3))
        (told,) = await until(lambda: hub.queries.events("a", Paging()).items)
        assert (told.kind, hub.queries.device("a").state) == ("plan_failed", "calibrating")


async def test_a_long_backlog_in_reverse_is_stored_once_and_acknowledged_whole(engine):
    async with (hub := Hub(engine)).running():
        await hub.register(device("a"))
        answer = await hub.relay("a", payloads(*range(600, 0, -1), 300))
        assert answer[-1] == Ack(1, 600)
        assert seqs(hub) == list(range(600, 0, -1))


async def test_nothing_is_taken_from_an_unknown_or_retired_device(engine):
    async with (hub := Hub(engine)).running():
        await hub.register(device("a"))
        await hub.retire("a")
        assert not hub.offer("a", *payloads(1))
        assert not hub.offer("stranger", *payloads(1))
