import json
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from rigs.daemon import Daemon, eventually
from tests.conftest import ROOT
from tests.shoes import HttpShoe, admit, register, stance


def test_a_killed_gateway_carries_on_with_its_plans_commands_and_tokens(tmp_path):
    with Daemon(tmp_path) as gateway:
        shoe = HttpShoe(gateway, register(gateway))
        plan = shoe.calibrate()
        gateway.http.post(f"/v1/devices/{shoe.id}/commands", json={"type": "full", "strides": 2})
        gateway.stop(kill=True)
        gateway.start()
        answer = shoe.post([stance(5), stance(6, plan)]).json()
        assert [(down["type"], down.get("seq")) for down in answer] == [("full", None), ("ack", 6)]
        assert [s["source"] for s in gateway.items(shoe.id, "strides")] == ["full"] * 5 + ["sparse"]
        assert gateway.stop() == 0


@pytest.mark.parametrize("transport", ["mqtt", "http"])
def test_a_replay_outlives_a_crash_of_the_gateway(tmp_path, walk_csv, transport):
    flags = f"--layout ultraflex-8 --calibration-strides 5 --speed 8 --transport {transport}"
    with Daemon(tmp_path) as gateway, ThreadPoolExecutor() as pool:
        replay = pool.submit(gateway.replay, walk_csv, *flags.split())
        eventually(lambda: any(device["sparse"] for device in gateway.get("/v1/devices")["items"]))
        gateway.stop(kill=True)
        gateway.start()
        for device in json.loads(replay.result().stdout)["devices"]:
            assert sorted(s["seq"] for s in gateway.items(device["id"], "strides")) == [
                *range(1, 41)
            ]
            assert device["acked"] == 40


def test_the_admin_token_is_made_once_shown_once_and_can_be_replaced(tmp_path):
    def shown(gateway):
        return re.findall(r"Admin token.*: (\S+)", gateway.log.read_text())

    def works(gateway, token):
        return gateway.http.get(
            "/v1/devices", headers={"Authorization": f"Bearer {token}"}
        ).is_success

    with Daemon(tmp_path, SOLEBASE_ADMIN_TOKEN="") as gateway:
        (first,) = shown(gateway)
    assert not any(first.encode() in path.read_bytes() for path in (tmp_path / "data").iterdir())
    with Daemon(tmp_path, SOLEBASE_ADMIN_TOKEN="") as gateway:
        assert (shown(gateway), works(gateway, first)) == ([], True)
    with Daemon(tmp_path, SOLEBASE_ADMIN_TOKEN="mine") as gateway:
        assert (works(gateway, first), works(gateway, "mine")) == (False, True)
    with Daemon(tmp_path, "--new-admin-token", SOLEBASE_ADMIN_TOKEN="") as gateway:
        assert (works(gateway, first), works(gateway, *shown(gateway))) == (False, True)


def test_serving_a_shoe_loads_none_of_the_large_libraries_that_other_jobs_need(tmp_path):
    with Daemon(tmp_path, PYTHONPROFILEIMPORTTIME="1") as gateway:
        shoe = HttpShoe(gateway, register(gateway, patient=(patient := admit(gateway))))
        plan = shoe.calibrate()
        shoe.post([stance(seq, plan) for seq in range(6, 20)]).raise_for_status()
        assert gateway.get(f"/v1/patients/{patient}/walks")["items"]
    loaded = set(re.findall(r"\| +([\w.]+)$", gateway.log.read_text(), re.MULTILINE))
    assert "numpy" in loaded
    assert not loaded & {
        "alembic",
        "apprise",
        "bleak",
        "httpx",
        "jinja2",
        "pandas",
        "scipy.linalg",
        "sqlalchemy.dialects.postgresql",
    }


def test_it_listens_on_loopback_only(gateway):
    sockets = psutil.Process(gateway.process.pid).net_connections()
    listening = {tuple(one.laddr) for one in sockets if one.status == psutil.CONN_LISTEN}
    assert listening == {("127.0.0.1", gateway.http_port), ("127.0.0.1", gateway.mqtt_port)}


@pytest.mark.parametrize(
    ("taken", "free"), [("--http-port", "--mqtt-port"), ("--mqtt-port", "--http-port")]
)
def test_a_port_in_use_is_named(cli, tmp_path, taken, free):
    with socket.create_server(("127.0.0.1", 0)) as other:
        status, _, errors = cli(
            "serve", "--data-dir", tmp_path, taken, other.getsockname()[1], free, 0
        )
    assert (status, len(errors.splitlines())) == (2, 1)
    assert f"already in use. Give another {taken}" in errors


def test_the_example_shoe_of_the_protocol_page_works(gateway):
    device = register(gateway, scale=1)
    arguments = ["127.0.0.1", str(gateway.mqtt_port), device["id"], device["token"], "50"]
    subprocess.run(
        [sys.executable, ROOT / "docs/examples/shoe.py", *arguments], check=True, timeout=200
    )
    strides = gateway.items(device["id"], "strides")
    assert len(strides) == 50
    assert "sparse" in {stride["source"] for stride in strides}
