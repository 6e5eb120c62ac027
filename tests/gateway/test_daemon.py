"""The real process, when the world around it goes wrong."""

import json
import resource
import shutil
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from gateway.store.database import FILE_NAME
from rigs.crashing import crash
from rigs.daemon import SOLEBASE, TOKEN, Daemon, environment, eventually
from tests.shoes import HttpShoe, MqttShoe, admit, grant, register, stance, walked


def rigged(folder, *lines, **settings):
    """A gateway whose process runs these lines first."""
    daemon = Daemon(folder, **settings)
    program = [*lines, "from api.cli.main import main", "main()"]
    daemon.program = [sys.executable, "-c", "\n".join(program)]
    return daemon


def health(gateway):
    answer = gateway.http.get("/health")
    assert (answer.status_code == 503) == (answer.json()["status"] == "down")
    return answer.json()["problems"]


def seqs(gateway, shoe):
    return [stride["seq"] for stride in gateway.items(shoe.id, "strides")]


def streaming(gateway, **changes):
    shoe = HttpShoe(gateway, register(gateway, settings={"calibration_strides": 1000}, **changes))
    assert shoe.post([stance(1)]).json() == [{"type": "ack", "boot": 1, "seq": 1}]
    return shoe


async def test_kills_at_random_moments_lose_no_stance_and_no_command(tmp_path):
    with Daemon(tmp_path) as gateway:
        tally = await crash(gateway, rounds=3)
    assert (tally.broken, tally.kills) == ([], 3)
    assert min(tally.kills_under_load, tally.acknowledged, tally.commands) > 0


async def test_the_crash_test_finds_out_a_gateway_that_forgets_a_stride(tmp_path):
    forgetful = (
        "from gateway.store.writer import StoreWriter",
        "record = StoreWriter.record",
        "def forget(self, whose, outcome, now):",
        "    outcome.strides = [one for one in outcome.strides if one.seq != 9]",
        "    record(self, whose, outcome, now)",
        "StoreWriter.record = forget",
    )
    with rigged(tmp_path, *forgetful) as gateway:
        tally = await crash(gateway, rounds=1, shoes=1)
    assert "shoe-0: stance 9 is there 1 times, 0 whole." in tally.broken


def test_on_a_full_disk_nothing_is_acknowledged_and_all_goes_on_once_there_is_room(tmp_path):
    with Daemon(tmp_path) as gateway:
        shoe = streaming(gateway, patient=(patient := admit(gateway)))
        process = psutil.Process(gateway.process.pid)
        _, hard = process.rlimit(resource.RLIMIT_FSIZE)
        process.rlimit(resource.RLIMIT_FSIZE, (4096, hard))
        assert shoe.post([stance(2)]).status_code == 503
        assert "cannot be written" in health(gateway)["store"]
        assert gateway.http.delete(f"/v1/patients/{patient}").status_code == 503
        assert seqs(gateway, shoe) == [1]
        process.rlimit(resource.RLIMIT_FSIZE, (hard, hard))
        eventually(lambda: not health(gateway))
        assert shoe.post([stance(2)]).json()[-1]["seq"] == 2
        audited = [one["path"] for one in gateway.get(f"/v1/audit?device={shoe.id}")["items"]]
        assert f"/v1/devices/{shoe.id}/strides" in audited
    log = gateway.log.read_text()
    assert [log.count(s) for s in ("Nothing is ack", "written again", "Traceback")] == [1, 1, 0]


def test_a_locked_database_is_told_and_waited_out(tmp_path):
    with Daemon(tmp_path) as gateway:
        device = register(gateway)
        with closing(MqttShoe(gateway, device)) as shoe:
            with closing(sqlite3.connect(tmp_path / "data" / FILE_NAME, timeout=30)) as other:
                other.execute("BEGIN IMMEDIATE")
                shoe.send(stance(1))
                assert "locked" in eventually(lambda: health(gateway))["store"]
                assert shoe.hear() is None
            eventually(lambda: not health(gateway))
            shoe.send(stance(1))
            shoe.expect(type="ack", seq=1)
        assert seqs(gateway, shoe) == [1]
    assert "database is locked" in gateway.log.read_text()


def test_damage_that_a_read_finds_stops_all_acknowledgements_and_the_next_start(tmp_path):
    with Daemon(tmp_path) as gateway:
        shoe = streaming(gateway)
    with closing(sqlite3.connect(path := tmp_path / "data" / FILE_NAME)) as db:
        (page,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'events'").fetchone()
    with path.open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(b"\xff" * 4096)
    as_if_large = "import gateway.store.database as d; d.CHECKED_AT_START_BYTES = 0"
    with rigged(tmp_path, as_if_large) as shoe.gateway:
        assert shoe.post(["no message"]).status_code == 503  # Its event is the first to go there.
        assert shoe.post([stance(2)]).status_code == 503
        assert "solebase restore" in health(shoe.gateway)["store"]
    with pytest.raises(RuntimeError, match=r"solebase.db is damaged.*solebase restore"):
        shoe.gateway.start()


def test_a_database_that_was_deleted_under_it_gets_no_more_acknowledgements(tmp_path):
    with Daemon(tmp_path) as gateway:
        shoe = streaming(gateway)
        shutil.rmtree(tmp_path / "data")
        assert shoe.post([stance(2)]).status_code == 503
        assert "removed" in health(gateway)["store"]


def test_a_clock_that_jumps_is_told_and_costs_no_stance_no_token_and_no_false_alert(tmp_path):
    (offset := tmp_path / "offset").write_text("0")
    wrong_clock = (
        "import os, time; real = time.time",
        f"time.time = lambda: real() + float(open({str(offset)!r}).read() or 0)",
    )
    with rigged(tmp_path, *wrong_clock) as gateway:
        shoe, idle = (streaming(gateway, patient=admit(gateway)) for _ in range(2))
        token = grant(gateway, "read-only", expires="2045-01-01T00:00:00Z")
        for seq, years, way in (2, 30, "forward"), (3, -30, "back"), (4, 0, "forward"):
            offset.write_text(str(years * 365 * 86400))
            eventually(lambda way=way: way in health(gateway).get("clock", ""))
            assert shoe.post([stance(seq)]).json()[-1]["seq"] == seq
            gateway.http.patch(
                f"/v1/patients/{gateway.get(f'/v1/devices/{idle.id}')['patient']}", json={}
            )
        assert seqs(gateway, shoe) == [1, 2, 3, 4]
        assert gateway.get("/v1/alerts")["items"] == []
        eventually(lambda: gateway.http.get("/v1/patients", headers=token).is_success)
    assert "clock jumped forward by 109" in gateway.log.read_text()
    assert "Traceback" not in gateway.log.read_text()


def test_a_planner_that_hangs_or_crashes_holds_up_nobody_and_is_tried_anew(tmp_path):
    flawed = (
        "import operator, time; from functools import partial",
        "from gateway.services import training",
        "training.SLOW_S, training.LONGEST_S, run = 0.5, 15, training.in_process",
        "flaws = iter([partial(time.sleep, 600), partial(operator.truediv, 1, 0)])",
        "training.in_process = lambda work: run(next(flaws, work))",
    )
    with rigged(tmp_path, *flawed) as gateway:
        hung, crashed = (HttpShoe(gateway, register(gateway)) for _ in range(2))
        for shoe in hung, crashed:
            shoe.post([stance(seq) for seq in range(1, 6)])
            assert "planner" in eventually(lambda: health(gateway))
        for shoe, cause in (crashed, "ZeroDivisionError"), (hung, "was stopped after 15 s"):
            (event,) = eventually(lambda shoe=shoe: gateway.items(shoe.id, "events"))
            assert (event["kind"], cause in event["reason"]) == ("plan_failed", True)
            assert cause in gateway.log.read_text()
        hung.post([stance(seq) for seq in range(6, 11)])
        hung.expect(type="plan")
        eventually(lambda: not health(gateway))
        assert len(psutil.Process(gateway.process.pid).children()) == 1  # The hung one is gone.


def test_a_second_gateway_on_the_folder_leaves_the_first_alone(gateway):
    folder = gateway.folder / "data"
    command = [SOLEBASE, "serve", "--data-dir", folder, "--http-port", "0", "--mqtt-port", "0"]
    second = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert (second.returncode, len(second.stderr.splitlines())) == (2, 1)
    assert "Another gateway" in second.stderr
    assert seqs(gateway, streaming(gateway)) == [1]


def test_sigterm_commits_and_acknowledges_what_has_arrived_and_exits_0(tmp_path):
    slow_disk = (
        "import time; from gateway.ingest import service; store = service.store_batch",
        "service.store_batch = lambda *arguments: time.sleep(1) or store(*arguments)",
        "import gateway.daemon; gateway.daemon.DRAIN_S = 25",  # The sleeps alone take 9 s or so.
    )
    with rigged(tmp_path, *slow_disk) as gateway:
        shoe = MqttShoe(gateway, register(gateway, settings={"calibration_strides": 1000}))
        for seq in range(1, 61):
            shoe.send(stance(seq))
        shoe.expect(type="ack")
        assert gateway.stop() == 0
        shoe.expect(type="ack", seq=60)
        shoe.close()


def test_systemd_hears_that_it_is_ready_alive_and_stopping(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path := str(tmp_path / "notify"))
        manager.settimeout(60)
        heard = iter(lambda: manager.recv(99), None)
        with Daemon(tmp_path, NOTIFY_SOCKET=path, WATCHDOG_USEC="4000000"):
            assert b"READY=1" in heard
            assert b"WATCHDOG=1" in heard
        assert b"STOPPING=1" in heard


def test_under_systemd_a_new_admin_token_stays_out_of_the_journal(tmp_path):
    gateway = Daemon(tmp_path, SOLEBASE_ADMIN_TOKEN="")
    gateway.log.touch()
    gateway.settings["JOURNAL_STREAM"] = "{0.st_dev}:{0.st_ino}".format(gateway.log.stat())
    with gateway:
        token = (tmp_path / "data" / "admin-token").read_text().strip()
        assert gateway.http.get(
            "/v1/token", headers={"Authorization": f"Bearer {token}"}
        ).is_success
    assert token not in gateway.log.read_text()


def test_no_secret_or_name_reaches_the_log_or_the_metrics_and_the_files_are_private(tmp_path):
    name, broken_route = "Canary Name", "import gateway.fhir.bundles as b; b.collection = None"
    with rigged(tmp_path, broken_route) as gateway:
        patient = admit(gateway, name=name, limits=[{"metric": "stance_s", "above": 0.1}])
        shoe, _ = walked(gateway, patient)
        hook = gateway.http.post("/v1/webhooks", json={"url": f"{gateway.url}/hook-secret"}).json()
        named = grant(gateway, "clinician")
        assert gateway.http.get(f"/v1/patients/{patient}/fhir", headers=named).status_code == 500
        gateway.http.post(f"/v1/patients/{patient}/recordings", params={"name": name}, content=name)
        shoe.post([json.dumps(name)])
        MqttShoe(gateway, {"id": shoe.id, "token": "a-wrong-token"}).close()
        told = gateway.http.get("/metrics").text + gateway.log.read_text()
        modes = {path.stat().st_mode & 0o077 for path in tmp_path.glob("data/**/*")}
    secrets = [name, TOKEN, shoe.token, hook["secret"], "hook-secret", "a-wrong-token"]
    assert [one for one in [*secrets, named["Authorization"][7:]] if one in told] == []
    assert ("Traceback" in told, "solebase_strides 40.0" in told, modes) == (True, True, {0})
