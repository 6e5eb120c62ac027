"""The examples in the operations and reference pages, against one real gateway."""

import json
import re
import shlex

import msgspec
import numpy as np
import pytest
import typer
import yaml

from api.cli.main import app_of
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.recordings.files import write_recording
from pipelines.recordings.recording import Recording
from rigs.daemon import Daemon, eventually
from tests.certificates import shake_hands_strictly
from tests.conftest import ROOT
from tests.docs.examples import Manual, Terminal, blocks_of, commands_of
from tests.shoes import admit, register, stance

manual = Manual("docs/operations/*.md", "docs/reference/*.md")

for page_name, phrase, reason in [
    ("installing.md", "useradd", "It needs root and systemd."),
    ("installing.md", "sudo -u", "It needs the installed service's user."),
    ("installing.md", "docker compose", "It needs Docker."),
    ("installing.md", "proot-distro", "It needs Android."),
    (
        "operating.md",
        "broker.example",
        "It names another host. test_mosquitto.py uses a local one.",
    ),
    ("operating.md", "solebase-mosquitto.path", "It needs root and systemd."),
    ("operating.md", "--transport ble\n", "It runs until Ctrl-C. test_demo.py runs and stops it."),
    ("operating.md", "solebase scan", "It needs an adapter. test_scan.py emulates one."),
    ("operating.md", "--dongle", "It needs a dongle. test_demo.py emulates one."),
    ("security.md", "--tls-cert", "It listens beyond loopback. test_tls.py stays on it."),
    ("scaling-out.md", "pip install", "It installs from the network, and names other hosts."),
    ("scaling-out.md", "migrate-store", "It names another host. test_maintenance.py runs it."),
    ("scaling-out.md", "--upstream", "It names another host. test_homes.py uses a local one."),
]:
    manual.cannot_run(page_name, phrase, because=reason)


@pytest.fixture(scope="module")
def own_gateway(tmp_path_factory):
    """Not the shared one, since the examples set a link budget and restore a backup."""
    with Daemon(tmp_path_factory.mktemp("operated")) as gateway:
        yield gateway


@pytest.fixture
def terminal(own_gateway, tmp_path):
    """In a folder with the manual's example files, and a walk of a few seconds."""
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    feet = {"left": Walker(ULTRAFLEX_8).walk("left", 3)}
    frames = len(feet["left"])
    walk = Recording(ULTRAFLEX_8, 100, np.arange(frames) / 100, feet, np.zeros(frames, bool))
    write_recording(walk, tmp_path / "walk.csv")
    (tmp_path / "walk.csv.layout.json").write_bytes(msgspec.json.encode(ULTRAFLEX_8))
    return Terminal(tmp_path, own_gateway, SOLEBASE_DATA_DIR=str(own_gateway.folder / "data"))


@pytest.fixture(scope="module")
def shoe(own_gateway):
    """The protocol page's own example registers `shoe-1`."""
    (answer,) = Terminal(own_gateway.folder, own_gateway).run(
        manual.find("shoe-protocol.md", "curl")
    )
    return json.loads(answer)


def json_in(page_name, phrase):
    return json.loads(manual.find(page_name, phrase, ["json"]).code)


@manual.runs("shoe-protocol.md", "curl")
def test_registration_gives_a_token_and_the_broker(blocks, shoe, own_gateway):
    assert shoe["broker"].endswith(f":{own_gateway.mqtt_port}")
    headers = {"Authorization": f"Bearer {shoe['token']}"}
    assert own_gateway.http.get("/v1/token", headers=headers).json()["role"] == "device"


@manual.runs("rest.md", "curl")
def test_devices_are_listed(blocks, terminal, shoe):
    page = json.loads(*terminal.run(*blocks))
    assert set(page) == {"items", "next", "last"}
    assert "shoe-1" in [device["id"] for device in page["items"]]


@manual.runs("settings.md", "curl")
def test_a_setting_is_changed(blocks, terminal, shoe):
    assert json.loads(*terminal.run(*blocks))["settings"]["k"] == 2


@manual.runs("people.md", "solebase administrator")
def test_an_administrator_is_made(blocks, terminal):
    assert "/#password=" in terminal.run(*blocks)[0]
    (account,) = terminal.gateway.get("/v1/accounts")["items"]
    assert (account["name"], account["role"]) == ("Head of podiatry", "admin")


@manual.runs("operating.md", "strap-1")
def test_a_strap_is_registered(blocks, terminal):
    terminal.run(*blocks)
    assert terminal.gateway.get("/v1/devices/strap-1")["mode"] == "strap"


@manual.runs("operating.md", "ward-phone")
def test_a_phone_gets_a_relay_token_and_its_link_shows_as_in_the_page(blocks, terminal, shoe):
    register(terminal.gateway, id="shoe-2")
    headers = {"Authorization": f"Bearer {json.loads(*terminal.run(*blocks))['token']}"}
    link = {"connected": True}
    terminal.gateway.http.put("/v1/devices/shoe-1/radio", json=link, headers=headers)
    radio = terminal.gateway.get("/v1/devices/shoe-1")["radio"]
    assert (radio["via"], set(radio)) == ("relay", set(json_in("operating.md", "rssi_dbm")))


@manual.runs("security.md", "ward-3")
def test_a_clinician_gets_a_token_for_one_patient(blocks, terminal):
    admit(terminal.gateway, id="p-17")
    assert json.loads(*terminal.run(*blocks))["patients"] == ["p-17"]


@manual.runs("security.md", "Clinic CA")
def test_a_ca_of_ones_own_passes_the_strict_checks_of_python_3_13(blocks, tmp_path):
    Terminal(tmp_path).run(*blocks)
    files = (tmp_path / name for name in ("ca.pem", "fullchain.pem", "privkey.pem"))
    assert shake_hands_strictly(*files, "clinic.example") == "TLSv1.3"


@manual.runs("scaling-out.md", "home-17")
def test_a_home_gateway_is_listed_once_it_has_a_token(blocks, terminal):
    terminal.run(*blocks)
    assert [one["name"] for one in terminal.gateway.get("/v1/gateways")["items"]] == ["home-17"]


@manual.runs("operating.md", "/v1/link")
def test_the_link_budget_is_set(blocks, terminal):
    assert json.loads(*terminal.run(*blocks))["samples_per_s"] == 300
    terminal.gateway.http.put("/v1/link", json={"samples_per_s": None}).raise_for_status()


@manual.runs("operating.md", "--link-capacity", "--battery-hours")
def test_a_walk_is_replayed_on_a_narrow_radio_and_on_a_battery(blocks, terminal):
    terminal.run(*blocks)
    narrow, on_battery = terminal.gateway.get("/v1/devices?order=newest&limit=2")["items"][::-1]
    assert (narrow["strides"], on_battery["strides"]) == (3, 3)
    assert on_battery["settings"]["battery_hours"] == 9
    assert on_battery["battery"]["charge"] == pytest.approx(0.4, abs=0.05)


def test_a_stride_and_the_commands_are_as_the_pages_show_them(own_gateway):
    device = register(own_gateway)
    route = f"/v1/devices/{device['id']}"
    headers = {"Authorization": f"Bearer {device['token']}"}
    stances = [stance(seq) for seq in range(1, 6)]
    own_gateway.http.post(f"{route}/packets", json=stances, headers=headers).raise_for_status()
    eventually(lambda: own_gateway.items(device["id"], "plans"))

    shown, stride = (
        json_in("metrics.md", "mean_peak"),
        own_gateway.items(device["id"], "strides")[0],
    )
    assert set(shown) <= set(stride)
    assert set(shown["metrics"]["mean_peak"]) == set(stride["metrics"]["mean_peak"])

    page = (ROOT / "docs/reference/rest.md").read_text(encoding="utf-8")
    bodies = re.findall(r'(?m)^\| `(\{"type".*?\})` \|', page)
    motion = {"id": "hip", "kind": "motion", "channels": ["hip_acc_x"], "rate_hz": 25}
    own_gateway.http.post("/v1/devices", json=motion).raise_for_status()
    routes = ["/v1/devices/hip" if "record" in body else route for body in bodies]
    answers = [
        own_gateway.http.post(f"{to}/commands", content=body)
        for to, body in zip(routes, bodies, strict=True)
    ]
    assert [answer.status_code for answer in answers] == [201] * 5


@manual.runs("operating.md", "solebase backup", "solebase restore")
def test_a_restore_brings_back_the_backups_patients_but_not_those_erased_since(blocks, terminal):
    backup, restore = blocks
    gateway = terminal.gateway
    patient, kept = admit(gateway), admit(gateway)
    terminal.run(backup)
    later = admit(gateway)
    gateway.http.delete(f"/v1/patients/{patient}").raise_for_status()
    gateway.stop()
    terminal.run(restore)
    gateway.start()
    found = [gateway.http.get(f"/v1/patients/{one}").status_code for one in (kept, patient, later)]
    assert found == [200, 404, 404]


def test_the_scrape_job_is_the_one_that_the_rules_name():
    (job,) = yaml.safe_load(manual.find("operating.md", "job_name", ["yaml"]).code)[
        "scrape_configs"
    ]
    assert f'job="{job["job_name"]}"' in (ROOT / "deploy/prometheus-rules.yaml").read_text()


def test_every_example_is_run_or_listed():
    assert manual.unaccounted() == []


def test_even_the_examples_that_cannot_run_use_real_commands_flags_and_files():
    scripts = [block.code for page in manual.pages for block in blocks_of(page, ["sh"])]
    lines = [line for script in scripts for line in commands_of(script)]
    calls = re.findall(r"(?m)(?:^|bin/|_\w+=\S+ )solebase (\w.*)", "\n".join(lines))
    assert len(calls) > 15
    commands = typer.main.get_command(app_of()).commands
    for name, *words in map(shlex.split, calls):
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= flags, name
    for pattern in re.findall(r"\bdeploy/\S+", "\n".join(lines)):
        assert list(ROOT.glob(pattern)), pattern
