import asyncio
import json
import operator
import os
import threading
import time
from contextlib import nullcontext
from functools import partial

import psutil
import pytest
from sqlalchemy import event

from gateway.cluster.leases import NoLocks
from gateway.control.bandwidth import BandwidthAllocator, LinkUsage
from gateway.control.insole import estimator
from gateway.control.insole.calibration import InsoleTrainingJob
from gateway.control.insole.device import Device, Settings
from gateway.control.insole.quality import QualityMonitor
from gateway.control.outcome import Outcome
from gateway.errors import UnavailableError
from gateway.ingest.transaction import UnitOfWork
from gateway.protocol.messages import Ack, UsePlan
from gateway.services import training
from gateway.services.devices import add_device
from gateway.services.wiring import Services
from gateway.store.database import open_database
from gateway.store.postgres import is_shared
from gateway.store.writer import StoreWriter
from gateway.tasks import in_process
from gateway.tokens import Credential, Principal
from gateway.views.paging import Paging
from pipelines.gait.insoles import ULTRAFLEX_8
from tests.shoes import SCALE, stance


def payloads(*seqs):
    return [json.dumps(stance(seq)).encode() for seq in seqs]


def device(name):
    return Device(name, "left", ULTRAFLEX_8, 100.0, SCALE, Settings(calibration_strides=3))


def seqs(services, name="a"):
    return [stride.seq for stride in services.database.queries.strides(name, Paging(1000)).items]


async def until(look):
    async with asyncio.timeout(60):
        while not (found := look()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return found


def train_with(monkeypatch, work):
    """Run other work in the training process. Return an event that is set when a job begins."""
    began = threading.Event()
    monkeypatch.setattr(InsoleTrainingJob, "load", lambda *_: began.set() or work)
    return began


@pytest.fixture(autouse=True)
def train_in_a_process(monkeypatch):
    monkeypatch.setattr(training, "in_process", in_process)


@pytest.fixture
def engine(open_store):
    with open_store() as engine:
        yield engine


async def test_an_ack_leaves_only_when_another_connection_can_see_the_stance(engine):
    seen = []

    def look(_device, _payload):
        with engine.connect() as other:
            seen.append(other.exec_driver_sql("SELECT count(*) FROM packets, strides").scalar())

    async with (services := Services(engine)).running():
        services.database.follow_up.downlinks.append(look)
        await services.devices.register(device("a"))
        services.ingest.offer("a", *payloads(1))
        assert await until(lambda: seen) == [1]


async def test_a_failed_commit_is_not_acknowledged_and_the_resend_is_stored(engine):
    def refuse(connection):
        connection.exec_driver_sql("INSERT INTO a_table_that_is_not_there VALUES (1)")

    async with (services := Services(engine)).running():
        await services.devices.register(device("a"))
        await services.ingest.relay("a", payloads(1))
        event.listen(engine, "commit", refuse)
        with pytest.raises(UnavailableError, match="cannot be written"):
            await services.ingest.relay("a", payloads(2))
        assert services.store_problem
        event.remove(engine, "commit", refuse)
        await until(lambda: services.store_problem is None)
        assert await services.ingest.relay("a", []) == []
        assert await services.ingest.relay("a", payloads(2)) == [Ack(1, 2)]
        assert (seqs(services), services.store_problem) == ([1, 2], None)


async def test_a_stance_that_crashes_the_estimator_stops_nobody(engine, monkeypatch):
    real = estimator.stride_of

    def flawed(*arguments, contact, **more):
        if contact.start_s == 2.2:
            raise ZeroDivisionError("a bug")
        return real(*arguments, contact=contact, **more)

    monkeypatch.setattr(estimator, "stride_of", flawed)
    async with (services := Services(engine)).running():
        await services.devices.register(device("a"))
        await services.devices.register(device("b"))
        answers = await asyncio.gather(
            services.ingest.relay("a", payloads(1, 2, 3)), services.ingest.relay("b", payloads(1))
        )
        assert answers == [[Ack(1, 3)], [Ack(1, 1)]]
        assert (seqs(services, "a"), seqs(services, "b")) == ([1, 3], [1])
        (told,) = services.database.queries.events("a", Paging()).items
        assert (told.seq, "a bug" in told.reason) == (2, True)
        assert services.database.queries.payload("a", told.packet) == payloads(2)[0]


async def test_a_stance_that_crashes_the_quality_checks_is_still_served(engine, monkeypatch):
    monkeypatch.setattr(QualityMonitor, "judge", lambda *_: 1 / 0)
    async with (services := Services(engine)).running():
        await services.devices.register(device("a"))
        assert await services.ingest.relay("a", payloads(1, 2)) == [Ack(1, 2)]
        assert seqs(services) == [1, 2]


async def test_the_shoe_streams_on_during_training_and_a_restart_takes_it_up(
    engine, open_store, monkeypatch
):
    async with (services := Services(engine)).running():
        with monkeypatch.context() as patch:
            began = train_with(patch, partial(time.sleep, 600))
            await services.devices.register(device("a"))
            await services.ingest.relay("a", payloads(1, 2, 3))
            await until(began.is_set)
        assert await services.ingest.relay("a", payloads(4)) == [Ack(1, 4)]
    with open_store() if is_shared(engine) else nullcontext(engine) as engine:
        async with (services := Services(engine)).running():
            await until(lambda: services.database.queries.plans("a", Paging()).items)
            assert isinstance((await services.ingest.relay("a", []))[0], UsePlan)


@pytest.mark.parametrize(
    ("work", "cause"),
    [(partial(operator.truediv, 1, 0), "ZeroDivisionError"), (partial(os._exit, 9), "Broken")],
)
async def test_a_planner_that_raises_or_ends_its_process_is_told_as_an_event(
    engine, monkeypatch, work, cause
):
    train_with(monkeypatch, work)
    async with (services := Services(engine)).running():
        queries = services.database.queries
        await services.devices.register(device("a"))
        await services.ingest.relay("a", payloads(1, 2, 3))
        (told,) = await until(lambda: queries.events("a", Paging()).items)
        assert (told.kind, queries.device("a").state) == ("plan_failed", "calibrating")
        assert cause in told.reason


async def test_the_training_process_ends_when_it_is_idle(engine, monkeypatch):
    monkeypatch.setattr(training, "IDLE_S", 0.1)
    train_with(monkeypatch, partial(int, "no number"))
    before = set(psutil.Process().children())
    async with (services := Services(engine)).running():
        await services.devices.register(device("a"))
        await services.ingest.relay("a", payloads(1, 2, 3))
        await until(lambda: set(psutil.Process().children()) - before)
        await until(lambda: services.database.queries.events("a", Paging()).items)
        await until(lambda: not set(psutil.Process().children()) - before)


def test_a_transaction_that_is_rolled_back_leaves_the_link_as_it_was(tmp_path):
    link = BandwidthAllocator()

    def spend(tx, *, fail):
        tx.decide("a", lambda _: Outcome(link_usage=LinkUsage(extra_samples=600)))
        if fail:
            raise ZeroDivisionError

    with open_database(tmp_path) as engine:
        unit = UnitOfWork(StoreWriter(engine), link, NoLocks())
        unit.commit(lambda tx: add_device(tx, device("a"), Credential.of(Principal("a"), "t")), 0)
        with pytest.raises(ZeroDivisionError):
            unit.commit(partial(spend, fail=True), 1)
        unit.commit(partial(spend, fail=False), 2)
    assert link.extras(3) == 600 / 60


async def test_a_long_backlog_in_reverse_is_stored_once_and_acknowledged_whole(engine):
    async with (services := Services(engine)).running():
        await services.devices.register(device("a"))
        answer = await services.ingest.relay("a", payloads(*range(600, 0, -1), 300))
        assert answer[-1] == Ack(1, 600)
        assert seqs(services) == list(range(600, 0, -1))


async def test_nothing_is_taken_from_an_unknown_or_retired_device(engine):
    async with (services := Services(engine)).running():
        await services.devices.register(device("a"))
        await services.devices.retire("a")
        assert not services.ingest.offer("a", *payloads(1))
        assert not services.ingest.offer("stranger", *payloads(1))
