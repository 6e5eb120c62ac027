import json
import re
import subprocess
import time
from contextlib import asynccontextmanager

import httpx
import pytest
from bumble.transport import open_transport

from rigs.daemon import SOLEBASE, TOKEN, environment, eventually
from tests.radio import ble_environment

pytestmark = pytest.mark.slow


def until_sparse(*flags, feet=("left", "right"), program=(SOLEBASE,), cwd=None, **settings):
    """Run the demo until each foot has shown a sparse stride. Return its report and commentary."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*program, "demo", "--json", "--seconds", "120", *flags]
    with subprocess.Popen(command, cwd=cwd, env=environment(**settings), **pipes) as demo:
        said = ""
        for line in demo.stderr:
            said += line
            if all(re.search(rf"^{foot} +\d+", said, re.MULTILINE) for foot in feet):
                break
        demo.terminate()
        report, rest = demo.communicate()
    assert (demo.returncode, "Traceback" in said + rest) == (0, False), said + rest
    devices = json.loads(report)["devices"]
    assert [0 < device["sparse"] < device["strides"] for device in devices] == [True] * len(feet)
    return [device["id"] for device in devices], said


@asynccontextmanager
async def virtual_dongle(air, socket):
    async with await open_transport(f"unix-server:{socket}") as transport:
        controller = air.controller()
        controller.host = transport.sink
        transport.source.set_packet_sink(controller)
        yield f"unix:{socket}"
        transport.server.close()


def test_the_whole_loop_runs_over_bluetooth_with_no_radio():
    devices, said = until_sparse("--transport", "ble")
    assert (devices, "no radio" in said) == (["demo-left", "demo-right"], True)


def test_a_dongle_puts_the_shoe_where_the_systems_adapter_finds_it(tmp_path):
    with (
        ble_environment(tmp_path) as room,
        room.enter(virtual_dongle(room.air, tmp_path / "hci")) as dongle,
    ):
        flags = ["--transport", "ble", "--dongle", dongle]
        devices, _ = until_sparse(*flags, feet=["left"], DBUS_SYSTEM_BUS_ADDRESS=room.bus)
    assert devices == ["demo-left"]


def test_the_shoes_can_walk_for_another_gateway(gateway):
    devices, said = until_sparse("--gateway", gateway.url, SOLEBASE_ADMIN_TOKEN=TOKEN)
    assert [gateway.get(f"/v1/devices/{device}")["foot"] for device in devices] == ["left", "right"]
    assert TOKEN not in said


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--dongle usb:0", "goes with --transport ble"),
        ("--transport ble --dongle a --dongle b --dongle c", "at most twice"),
        ("--transport ble --gateway {url}", "give --dongle too"),
        ("--gateway {url}", "SOLEBASE_ADMIN_TOKEN"),
    ],
)
def test_options_that_do_not_fit_get_one_line(cli, gateway, flags, cause):
    status, _, errors = cli("demo", *flags.format(url=gateway.url).split())
    assert (status, len(errors.splitlines()), cause in errors) == (2, 1, True)


def test_a_dongle_that_is_not_there_is_named(gateway, tmp_path):
    flags = ["--transport", "ble", "--gateway", gateway.url, "--dongle", f"unix:{tmp_path}/none"]
    env = environment(SOLEBASE_ADMIN_TOKEN=TOKEN)
    demo = subprocess.run([SOLEBASE, "demo", *flags], env=env, capture_output=True, text=True)
    assert (demo.returncode, len(demo.stderr.splitlines())) == (2, 1)
    assert "Cannot open the dongle unix:" in demo.stderr


def test_the_link_opens_on_synthetic_patients_with_history_a_fault_a_limit_and_a_hot_spot():
    command = [SOLEBASE, "demo", "--seconds", "280"]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as demo:
        try:
            link = next(line.split()[1] for line in demo.stdout if line.startswith("Open"))
            url, token = link.split("#token=")
            headers = {"Authorization": f"Bearer {token}"}
            with httpx.Client(base_url=url, headers=headers, trust_env=False) as http:

                def patients_with(*kinds):
                    time.sleep(0.5)
                    patients = http.get("/v1/patients").json()["items"]
                    raised = {alert["kind"] for one in patients for alert in one["alerts"]}
                    return raised.issuperset(kinds) and patients

                kinds = "limit", "sensor_fault", "load_changed"
                patients = eventually(lambda: patients_with(*kinds), 240)
        finally:
            demo.terminate()
            demo.communicate()
    assert [one["name"].split(":")[0] for one in patients] == ["Synthetic"] * 4
    changes = [alert for one in patients for alert in one["alerts"] if alert["factor"]]
    assert [(one["device"], one["sensors"]) for one in changes] == [("demo-left", [8])]
    assert max(sum(bool(steps) for steps in one["recent_steps"]) for one in patients) >= 13
    assert demo.returncode == 0


def test_strides_that_a_plan_leaves_without_samples_are_shown_as_such():
    command = [SOLEBASE, "demo", "--seconds", "120", "--transport", "http"]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as demo:
        try:
            link = next(line.split()[1] for line in demo.stdout if line.startswith("Open"))
            url, token = link.split("#token=")
            headers = {"Authorization": f"Bearer {token}"}
            next(line for line in demo.stdout if line.startswith("Sparse"))
            with httpx.Client(base_url=url, headers=headers, trust_env=False) as http:
                nothing = {"type": "plan", "schedule": [[]]}
                eventually(
                    lambda: http.post("/v1/devices/demo-left/commands", json=nothing).is_success
                )
            row = next((line for line in demo.stdout if " 0 of " in line), "")
        finally:
            demo.terminate()
            demo.communicate()
    assert ("no samples" in row, demo.returncode) == (True, 0)
