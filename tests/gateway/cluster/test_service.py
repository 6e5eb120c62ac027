"""Two real workers, PostgreSQL and Mosquitto. The tests share them, and leave both running."""

import asyncio
import json
import re
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import count, cycle

import numpy as np
import psycopg
import pytest

from gateway.cluster.routing import Routing, is_first_for
from gateway.control.insole.amendments import BATCH
from gateway.store.postgres import SEQUENCE_LOCK
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs import closed_loop
from rigs.cluster import HOLDER, paused, service_of
from rigs.daemon import Daemon, eventually
from rigs.open_loop import OpenLoopLoad, PacedShoe
from rigs.postgres import ask
from tests.api.rest.test_activity import motion_sensor
from tests.api.rest.test_stream import stream
from tests.receiver import receiver
from tests.sensors import as_csv, labelled_motion, motion
from tests.shoes import HttpShoe, MqttShoe, admit, grant, register, stance
from tests.walkers import SPOT, HttpWalker, scaled

WAITING = """
    SELECT 1 FROM pg_stat_activity WHERE application_name = %s AND wait_event_type = 'Lock'"""


@pytest.fixture(scope="module")
def started(tmp_path_factory, postgres, needs_mosquitto):
    with service_of(tmp_path_factory.mktemp("service"), postgres) as service:
        yield service


@pytest.fixture
def service(started):
    for worker in started.workers:
        if worker not in started.names:
            started.start(worker)
    started.settle()
    return started


def heard_by(service, worker, **changes):
    """Register a shoe under an id whose MQTT messages go to this worker."""
    routing = Routing(service.names[worker])
    routing.set_peers([service.names[service.other(worker)]])
    ids = routing.share_of(lambda: [f"shoe-{secrets.token_hex(4)}" for _ in range(60)])
    return register(worker, id=ids[0], **changes)


def status(now_ms, **more):
    return {"type": "status", "boot": 1, "now_ms": now_ms} | more


def until_acked(shoe, *messages):
    """Send messages, the last a stance, as often as a shoe would have to."""
    for _ in range(60):
        for message in messages:
            shoe.send(message)
        for heard in [shoe.hear() for _ in range(3)]:
            if heard and heard["type"] == "ack" and heard["seq"] == messages[-1]["seq"]:
                return
    raise TimeoutError(f"no ack for {messages[-1]['seq']}")


def test_workers_that_start_together_on_an_empty_database_make_one_admin_token(postgres, tmp_path):
    url, workers = postgres.new_database(), []
    with ExitStack() as stack:
        for name in "ab":
            (tmp_path / name).mkdir()
            workers.append(Daemon(tmp_path / name, "--database-url", url, SOLEBASE_ADMIN_TOKEN=""))
        with psycopg.connect(url) as gate:  # So that both have found it empty.
            gate.execute("SELECT pg_advisory_xact_lock(%s)", [SEQUENCE_LOCK])
            for worker in workers:
                worker.launch()
                stack.callback(worker.process.wait)
                stack.callback(worker.process.kill)
            queue = "SELECT 1 FROM pg_stat_activity WHERE datname = %s AND wait_event = 'advisory'"
            eventually(lambda: len(ask(url, queue, gate.info.dbname)) == 2)
        for worker in workers:
            worker.wait()
            stack.callback(worker.http.close)
        (token,) = re.findall(r"this once: (\S+)", "".join(w.log.read_text() for w in workers))
        for worker in workers:
            answer = worker.http.get("/v1/token", headers={"Authorization": f"Bearer {token}"})
            assert answer.json()["role"] == "admin"


def test_the_budget_holds_for_both_workers_together(service):
    shoes = [HttpShoe(worker, register(worker)) for worker in service.workers]
    plans = {shoe: shoe.calibrate() for shoe in shoes}
    seqs = count(6)

    def rates():
        """Take a step, and return the samples a second that each shoe's plan now reads."""
        seq = next(seqs)
        for shoe in shoes:
            for down in shoe.post([stance(seq, plans[shoe])]).json():
                if down["type"] == "plan":
                    plans[shoe] = down
                    shoe.post([{"type": "done", "command": down["command"]}])
        time.sleep(0.3)
        return [len(stance(6, plan)["samples"]) / 1.1 for plan in plans.values()]

    whole = rates()
    budget = 1.3 * max(whole)  # Either would fit by itself.
    assert sum(whole) > 1.3 * budget
    service.workers[0].http.put("/v1/link", json={"samples_per_s": budget}).raise_for_status()
    try:
        eventually(lambda: sum(now := rates()) <= budget and min(now) > 0)
        for worker in service.workers:

            def steered(worker=worker):
                rates()
                link = worker.get("/v1/link")
                named = {one["id"] for one in link["devices"] if one["state"] == "steered"}
                return link if named >= {shoe.id for shoe in shoes} else None

            assert eventually(steered)["samples_per_s"] == budget
    finally:
        service.workers[1].http.put("/v1/link", json={"samples_per_s": None}).raise_for_status()


def test_a_relay_may_go_to_either_worker_with_each_packet_and_one_plan_is_learned(service):
    first, second = service.workers
    shoe, turns = HttpShoe(first, register(second)), cycle(service.workers)

    def send(message):
        shoe.gateway = next(turns)
        shoe.send(message)

    with (
        stream(first, device=shoe.id, kind="stride") as one,
        stream(second, device=shoe.id, kind="stride") as other,
    ):
        for seq in range(1, 6):
            send(stance(seq))
        plan = shoe.expect(type="plan")
        send({"type": "done", "command": plan["command"]})
        for seq in [6, 7, 7, 9, 8, 10]:
            send(stance(seq, plan))
        shoe.expect(type="ack", seq=10)
        for heard in one, other:
            assert [next(heard)[2]["seq"] for _ in range(10)] == [*range(1, 8), 9, 8, 10]
    for worker in service.workers:
        shown = worker.get(f"/v1/devices/{shoe.id}")
        assert (shown["state"], shown["strides"], shown["sparse"]) == ("sparse", 10, 5)
    assert ask(service.url, "SELECT count(*) FROM knowledge WHERE device = %s", shoe.id) == [(1,)]


def test_the_same_packets_sent_to_both_at_once_are_stored_once(service):
    device = register(service.workers[0], settings={"calibration_strides": 1000})

    def upload(worker):
        shoe = HttpShoe(worker, device)
        return [shoe.post([stance(seq)]).json()[-1]["seq"] for seq in range(1, 41)]

    with ThreadPoolExecutor() as threads:
        assert [acks[-1] for acks in threads.map(upload, service.workers)] == [40, 40]
    strides = service.workers[1].items(device["id"], "strides")
    assert [stride["seq"] for stride in strides] == list(range(1, 41))


def test_a_token_made_or_ended_on_one_worker_works_or_fails_at_once_on_the_other(service):
    for here, there in service.workers, service.workers[::-1]:
        headers = grant(here, "read-only", name="visitor")
        assert there.http.get("/v1/devices", headers=headers).status_code == 200
        here.http.delete("/v1/tokens/visitor").raise_for_status()
        assert there.http.get("/v1/devices", headers=headers).status_code == 401
        shoe = HttpShoe(there, register(here))
        assert shoe.post([]).status_code == 200
        renewed = here.http.post(f"/v1/devices/{shoe.id}/token").json()["token"]
        assert shoe.post([]).status_code == 401
        shoe.token = renewed
        assert shoe.post([]).status_code == 200


def test_a_command_posted_to_one_worker_reaches_a_shoe_that_the_other_hears(service):
    first, second = service.workers
    with closing(MqttShoe(second, heard_by(service, second))) as shoe:
        until_acked(shoe, stance(1))
        route = f"/v1/devices/{shoe.id}/commands"
        number = first.http.post(route, json={"type": "full", "strides": 3}).json()["command"]
        assert shoe.expect(type="full")["command"] == number
        shoe.send({"type": "done", "command": number})
        eventually(lambda: first.get(f"{route}/{number}")["state"] == "done")


def test_a_limit_set_on_one_worker_aims_the_plan_of_a_shoe_that_the_other_hears(service):
    first, second = service.workers
    patient, limit = admit(first), {"metric": "heel_peak", "above": 200}
    with closing(MqttShoe(second, heard_by(service, second, patient=patient))) as shoe:
        unaimed = shoe.calibrate()
        first.http.patch(f"/v1/patients/{patient}", json={"limits": [limit]}).raise_for_status()
        assert shoe.expect(type="plan", plan=unaimed["plan"] + 1)["schedule"] != unaimed["schedule"]
        assert second.get(f"/v1/devices/{shoe.id}")["aimed_at"] == ["heel_peak"]


def test_trouble_that_both_workers_hear_raises_one_alert_and_one_webhook_message(service):
    first, second = service.workers
    with receiver() as (url, heard):
        hook = second.http.post("/v1/webhooks", json={"url": url}).json()["id"]
        device = register(first, patient=admit(second))
        for now_ms, worker in enumerate(2 * service.workers):
            HttpShoe(worker, device).send(status(1000 * now_ms, battery=0.05))
        told = [heard.get(timeout=60)]
        HttpShoe(second, device).send(status(9000, battery=0.9))
        told.append(heard.get(timeout=60))
        first.http.delete(f"/v1/webhooks/{hook}").raise_for_status()
    assert [json.loads(body)["type"] for _, body in told] == ["alert.raised", "alert.ended"]
    assert heard.empty()
    assert len(second.get(f"/v1/alerts?device={device['id']}")["items"]) == 1


def test_each_worker_summarises_its_share_of_the_patients_unasked(service):
    first, names = service.workers[0], set(service.names.values())
    ids = [f"p-{secrets.token_hex(4)}" for _ in range(60)]
    shares = {next(one for one in ids if is_first_for(one, n, names - {n})): n for n in names}
    ask(
        service.url,
        "ALTER TABLE walks ADD made_by text DEFAULT current_setting('application_name')",
    )
    for patient in shares:
        shoe = HttpShoe(first, register(first, patient=admit(first, id=patient)))
        shoe.post([stance(seq) for seq in range(1, 5)]).raise_for_status()
    made = "SELECT patient, made_by FROM walks WHERE patient = ANY(%s)"
    eventually(lambda: len(ask(service.url, made, list(shares))) == len(shares))
    assert dict(ask(service.url, made, list(shares))) == shares
    ask(service.url, "ALTER TABLE walks DROP made_by")


def test_a_motion_sensor_on_one_worker_steers_a_shoe_on_the_other(service):
    first, second = service.workers
    patient, random = admit(first), np.random.default_rng(1)
    shoe = HttpShoe(second, register(second, patient=patient))
    sensor = motion_sensor(first, patient=patient)
    route, table = f"/v1/devices/{sensor.id}/examples/file", {"Content-Type": "text/csv"}
    second.http.post(route, content=as_csv(labelled_motion()), headers=table).raise_for_status()
    sensor.expect(type="allocation")
    shoe.post([status(5100), stance(1)])
    sensor.send(status(16_000))
    for at in range(4):
        frames = (1000 * motion("stairs", random)).round().astype(int)
        samples = [*frames[:, :3].ravel().tolist(), *frames[:, 3:].ravel().tolist()]
        head = {"type": "window", "boot": 1, "seq": at + 1, "t_ms": 4000 * at}
        sensor.send(head | {"counts": [100, 100], "samples": samples})
    shoe.post([stance(seq) for seq in (2, 3, 4)])  # Its worker's copy is from before the windows.
    shown = second.get(f"/v1/devices/{shoe.id}")
    assert (shown["activity"], shown["strides"]) == ("stairs", 4)


def test_a_worker_paused_with_locks_in_hand_is_cut_off_and_writes_nothing_stale(service):
    sleeper = service.other(awake := service.leader)
    name, device = service.names[sleeper], register(awake)
    late, prompt = HttpShoe(sleeper, device), HttpShoe(awake, device)
    with ThreadPoolExecutor() as threads, psycopg.connect(service.url) as gate:
        gate.execute("SELECT pg_advisory_xact_lock(%s)", [SEQUENCE_LOCK])
        answer = threads.submit(late.post, [status(1000, battery=0.5), stance(1)])
        eventually(lambda: ask(service.url, f"{WAITING} AND wait_event = 'advisory'", name))
        with paused(sleeper):
            gate.commit()
            eventually(lambda: ask(service.url, HOLDER, SEQUENCE_LOCK) == [(name,)])
            packets = [stance(1), stance(2), status(3000, battery=0.4)]
            assert prompt.post(packets).json() == [{"type": "ack", "boot": 1, "seq": 2}]
        assert answer.result().status_code == 503
    service.settle()
    assert late.post([stance(3)]).json() == [{"type": "ack", "boot": 1, "seq": 3}]
    shown = sleeper.get(f"/v1/devices/{late.id}")
    assert (shown["strides"], shown["status"]["battery"]) == (3, 0.4)


def test_what_the_broker_queued_for_a_paused_worker_does_not_undo_what_came_later(service):
    awake = service.other(sleeper := service.leader)
    with closing(MqttShoe(sleeper, heard_by(service, sleeper))) as shoe:
        until_acked(shoe, stance(1))
        with paused(sleeper):
            shoe.send(status(1000, battery=0.5))
            until_acked(shoe, stance(2))
            assert service.leader is awake
            relay = HttpShoe(awake, {"id": shoe.id, "token": shoe.token})
            relay.post([status(9000, battery=0.4), stance(3)]).raise_for_status()
        service.settle()
        until_acked(shoe, stance(4))
        route = f"/v1/devices/{shoe.id}/commands"  # This commits behind all that it has heard.
        sleeper.http.post(route, json={"type": "full", "strides": 1}).raise_for_status()
    assert awake.get(f"/v1/devices/{shoe.id}")["status"]["battery"] == 0.4


def test_a_training_job_whose_worker_dies_is_taken_up_though_the_shoe_says_no_more(service):
    survivor = service.other(doomed := service.leader)
    shoe = HttpShoe(doomed, register(doomed))
    with psycopg.connect(service.url) as gate:
        gate.execute("LOCK scales")  # A training job begins by reading it.
        shoe.post([stance(seq) for seq in range(1, 6)]).raise_for_status()
        eventually(lambda: ask(service.url, WAITING, service.names[doomed]))
        service.stop(doomed, kill=True)
        assert ask(service.url, "SELECT 1 FROM plans WHERE device = %s", shoe.id) == []
    (command,) = eventually(lambda: survivor.items(shoe.id, "commands"))
    assert command["type"] == "plan"


def test_an_amendment_whose_worker_dies_is_finished_by_the_other(service):
    doomed = service.other(survivor := service.leader)
    shoe = HttpWalker(doomed).walk(30).walk(BATCH + 10, scaled(2))
    with psycopg.connect(service.url) as gate:
        gate.execute("SELECT 1 FROM strides WHERE device = %s AND seq = 31 FOR UPDATE", [shoe.id])
        route = f"{shoe.route}/sensors/{SPOT}/verdict"
        assert doomed.http.post(route, json={"cause": "sensor"}).json()["amending"]
        eventually(lambda: ask(service.url, WAITING, service.names[doomed]))
        service.stop(doomed, kill=True)
    eventually(lambda: not survivor.get(shoe.route)["amending"])
    ignored = [stride["ignored"] for stride in survivor.items(shoe.id, "strides")]
    assert ignored[30:] == [[SPOT]] * (BATCH + 10)


def kill_a_worker(service):
    service.stop(service.leader, kill=True)


def restart_postgres(service):
    service.postgres.stop()
    answer = service.workers[0].http.get("/v1/token", headers={"Authorization": "Bearer maybe-new"})
    service.postgres.start()
    assert answer.status_code == 503


def restart_the_broker(service):
    service.broker.stop()
    service.broker.start()


@pytest.mark.parametrize("mishap", [restart_postgres, restart_the_broker, kill_a_worker])
async def test_shoes_carry_on_and_every_acknowledged_stance_is_there_once(service, mishap):
    settings = {"scale": closed_loop.SCALE, "settings": {"calibration_strides": 8}}
    devices = [heard_by(service, worker, **settings) for worker in 2 * service.workers]
    walks = zip(devices, closed_loop.synthetic(ULTRAFLEX_8, 4), strict=True)
    strollers = [PacedShoe(one["id"], one["token"], walk, 0) for one, walk in walks]
    street = OpenLoopLoad(strollers, service.broker.port)
    async with street.walking(haste=10):
        assert await street.caught_up(time.monotonic() + 1, 120)
        await asyncio.to_thread(mishap, service)
        assert await street.caught_up(time.monotonic() + 1, 120)
    assert min(one.shoe.tally.acked for one in strollers) > 15
    assert street.amiss(service.url) == 0
