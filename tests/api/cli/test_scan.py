import json
import os
import re
import subprocess

import pytest

from rigs.daemon import TOKEN, Daemon, eventually
from tests.radio import BleShoe, ble_environment
from tests.shoes import HttpShoe, register, stance

LONG_ID = "an-id-that-is-too-long-to-advertise"


@pytest.fixture
def room(tmp_path, monkeypatch):
    with ble_environment(tmp_path) as room:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", room.bus)
        yield room


@pytest.fixture
def no_bus(tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/nothing")


def test_it_lists_each_shoe_by_its_whole_id(cli, room):
    assert "No shoe or strap is advertising" in cli("scan", "--seconds", 0.1)[1]
    with room.shoe("shoe-7"), room.shoe(LONG_ID), room.shoe("$(no id)"):

        def all_three():
            shoes = json.loads(cli("scan", "--seconds", 0.5, "--json")[1])["shoes"]
            return len(shoes) == 3 and shoes

        found = {shoe["id"]: shoe["rssi_dbm"] for shoe in eventually(all_three)}
    assert found == {"shoe-7": -50, LONG_ID: -50, None: -50}


def run_the_printed_command(cli, gateway):
    (printed,) = eventually(lambda: re.findall(r"curl .*\n.*", cli("scan", "--seconds", 0.5)[1]))
    command = printed.replace("http://127.0.0.1:8080", gateway.url)
    environment = {"SOLEBASE_ADMIN_TOKEN": TOKEN, "PATH": os.environ["PATH"]}
    subprocess.run(command, shell=True, env=environment, check=True, capture_output=True)


def test_the_command_that_it_prints_registers_the_shoe(cli, room, gateway):
    with room.shoe("scanned"):
        run_the_printed_command(cli, gateway)
    assert gateway.get("/v1/devices/scanned")["foot"] == "left"


def test_it_lists_a_strap_apart_from_the_shoes_and_says_how_to_register_it(cli, room, gateway):
    name, address = "[b]HRM\x1b[2J", "F0:11:22:33:44:55"

    def both():
        near = json.loads(cli("scan", "--seconds", 0.5, "--json")[1])
        return all(near.values()) and near

    with room.strap(name, address):
        run_the_printed_command(cli, gateway)
        assert eventually(lambda: "[b]HRM [2J" in cli("scan", "--seconds", 0.3)[1])
        with room.shoe("shoe-7"):
            near = eventually(both)
    assert [shoe["id"] for shoe in near["shoes"]] == ["shoe-7"]
    assert near["straps"] == [{"name": name, "address": address, "rssi_dbm": -50}]
    assert gateway.get("/v1/devices/strap-1")["address"] == address


@pytest.mark.parametrize(("adapter", "cause"), [("hci7", "'hci7' not found"), ("usb", "as hci1")])
def test_a_wrong_adapter_is_named(cli, room, adapter, cause):
    status, _, errors = cli("scan", "--ble-adapter", adapter)
    assert (status, len(errors.splitlines()), cause in errors) == (2, 1, True)


def test_without_bluetooth_scan_says_why_and_the_gateway_runs_on(cli, no_bus, tmp_path):
    why = "No Bluetooth. There is no system D-Bus: install and start BlueZ."
    assert cli("scan") == (2, "", f"solebase: {why}\n")
    with Daemon(tmp_path, "--ble") as gateway:
        shoe = HttpShoe(gateway, register(gateway))
        shoe.send(stance(1))
        shoe.expect(type="ack", seq=1)
        health = gateway.get("/health")
        assert (health["status"], list(health["problems"])) == ("degraded", ["bluetooth"])
        assert gateway.stop() == 0
    assert gateway.log.read_text().count("Bluetooth") == gateway.log.read_text().count(why) == 1


def test_a_gateway_takes_back_the_link_that_its_killed_run_left_open(room, tmp_path):
    with Daemon(tmp_path, "--ble") as gateway:
        gateway.room = room
        shoe = BleShoe(gateway, register(gateway))

        def radio():
            return gateway.get(f"/v1/devices/{shoe.id}")["radio"] or {}

        gateway.stop(kill=True)
        gateway.start()
        eventually(lambda: radio().get("battery"))
        assert radio().items() >= {"connected": True, "rssi_dbm": -50, "battery": 1}.items()
        assert "left open" in gateway.log.read_text()
        assert gateway.stop() == 0
        eventually(lambda: shoe.peripheral.problem == "The Bluetooth connection was lost")
        shoe.close()
