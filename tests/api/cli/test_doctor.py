import json
import socket

import pytest

from gateway.transports.ble.adapter import Adapter
from rigs.daemon import Mosquitto
from tests.certificates import certify
from tests.radio import ble_environment


@pytest.fixture
def doctor(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")

    def doctor(*flags):
        free = ("--http-port", 0, "--mqtt-port", 0, "--data-dir", tmp_path / "new")
        status, output, _ = cli("doctor", "--json", *free, *flags)
        checks = json.loads(output)["checks"]
        assert status == any(one["status"] == "failed" for one in checks)
        return {one["part"]: f"{one['status']}: {one['detail']}" for one in checks}

    return doctor


def test_a_new_machine_passes_and_is_left_as_it_was(doctor, tmp_path):
    assert [found for found in doctor().values() if found.startswith("failed")] == []
    assert list(tmp_path.iterdir()) == []


def test_a_taken_port_fails_unless_a_gateway_has_it(doctor, gateway):
    assert doctor("--http-port", gateway.http_port)["ports"].startswith("ok: A gateway runs")
    with socket.create_server(("127.0.0.1", 0)) as other:
        assert "failed: Cannot listen" in doctor("--mqtt-port", other.getsockname()[1])["ports"]


def test_a_folder_that_cannot_be_written_and_a_file_that_is_no_database_fail(doctor, tmp_path):
    (file := tmp_path / "solebase.db").write_text("a shopping list " * 99)
    assert doctor("--data-dir", file / "below")["disk"].startswith("failed: Cannot write")
    assert doctor("--data-dir", tmp_path)["database"].startswith("failed")


def test_a_ledger_that_cannot_be_kept_is_damaged_or_has_gone_is_noticed(
    doctor, gateway, tmp_path, monkeypatch
):
    def said(folder):
        monkeypatch.setenv("SOLEBASE_LEDGER_DIR", str(folder))
        return doctor("--data-dir", gateway.folder / "data")["ledger"]

    assert said(gateway.folder / "data").startswith("ok: Entries in")
    assert "Is its disk mounted?" in said(tmp_path / "unmounted")
    (file := tmp_path / "ledger.jsonl").write_text("a shopping list")
    assert said(tmp_path).startswith(f"warning: {file} is damaged")
    assert said(file / "below").startswith("failed: Cannot write")


def test_a_broker_is_really_asked(doctor, needs_mosquitto, tmp_path):
    flags = "--broker-url", f"mqtt://127.0.0.1:{(broker := Mosquitto(tmp_path)).port}"
    assert doctor(*flags)["broker"].startswith("failed: No connection")
    with broker:
        assert "asks for no password" in doctor(*flags)["broker"]


def test_nothing_scans_unless_bluetooth_is_turned_on(doctor, monkeypatch):
    monkeypatch.delattr(Adapter, "scanning")
    assert doctor()["bluetooth"].startswith("ok: Not turned on")


def test_bluetooth_fails_only_if_it_is_wanted_and_missing(doctor, tmp_path, monkeypatch):
    assert doctor("--ble")["bluetooth"].startswith("failed")
    with ble_environment(tmp_path) as room:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", room.bus)
        assert doctor("--ble")["bluetooth"].startswith("ok: The adapter works")


@pytest.mark.parametrize(
    ("days", "said"), [(90, "ok: For 127.0.0.1, localhost"), (3, "warning"), (-1, "failed")]
)
def test_a_certificate_is_judged_by_its_time(doctor, tmp_path, days, said):
    assert doctor(*certify(tmp_path, days))["certificate"].startswith(said)
