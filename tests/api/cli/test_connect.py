import json
import os
import secrets
import subprocess

import pytest

from api.cli.connect import bridges_in
from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from rigs.daemon import SOLEBASE, TOKEN, Daemon, environment, eventually
from rigs.serial_board import SerialBoard
from rigs.streams import printed

LINES = b"".join(printed(Walker(ULTRAFLEX_8).walk("left", 5), range(0, 10**6, 10)))
LEFT = ("--layout", "ultraflex-8", "--foot", "left")


@pytest.fixture
def name():
    return f"connected-{secrets.token_hex(4)}"


@pytest.fixture
def connect(cli, gateway, tmp_path):
    """Runs the command on a file of five strides."""
    (file := tmp_path / "lines.txt").write_bytes(LINES)

    def connect(*flags, token=TOKEN, source=file, state="state"):
        where = ("--gateway", gateway.url, "--state-dir", tmp_path / state)
        return cli("connect", source, *where, "--token", token, *flags)

    return connect


def registered(gateway, name, foot="left", **more):
    body = {"id": name, "foot": foot, "layout": "ultraflex-8", "rate_hz": 100, "scale": 0.25}
    return gateway.http.post("/v1/devices", json=body | more).raise_for_status().json()["token"]


def new_patient(gateway):
    patient = f"p-{secrets.token_hex(4)}"
    gateway.http.post("/v1/patients", json={"id": patient, "name": patient}).raise_for_status()
    return patient


def strides_of(gateway, patient):
    return len(gateway.http.get(f"/v1/patients/{patient}/strides.csv").text.splitlines()) - 1


def test_a_real_walk_on_standard_input_gives_the_strides_of_analyze(
    cli, gateway, data, tmp_path, name
):
    lines = (data / "gaitpdb" / "JuPt03_01.txt").read_bytes().splitlines(keepends=True)[:1800]
    (file := tmp_path / "walk.txt").write_bytes(b"".join(lines))
    command = [SOLEBASE, "connect", "-", "--gateway", gateway.url, "--id", name, "--json"]
    result = subprocess.run(
        [*command, "--layout", "ultraflex-8"],
        input=file.read_bytes(),
        env=environment(SOLEBASE_ADMIN_TOKEN=TOKEN, XDG_STATE_HOME=str(tmp_path)),
        capture_output=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    analyzed = json.loads(cli("analyze", file, "--json")[1])["strides"]
    for device, foot in zip(json.loads(result.stdout)["devices"], ("left", "right"), strict=True):
        true = [stride for stride in analyzed if stride["foot"] == foot]
        live = gateway.items(f"{name}-{foot}", "strides")
        assert device["sent"] == device["acked"] == len(live) == len(true) > 10
        for got, right in zip(live, true, strict=True):
            assert got["start_s"] == pytest.approx(right["start_s"], abs=0.001)
            for metric, value in right["metrics"].items():
                assert got["metrics"][metric] == (value and pytest.approx(value, abs=0.002))


def test_devices_are_taken_up_again_with_or_without_their_tokens_and_by_a_new_patient(
    connect, gateway, name
):
    first, second = new_patient(gateway), new_patient(gateway)
    for state, patient in (("a", first), ("a", first), ("b", second)):
        status, out, err = connect(*LEFT, "--id", name, "--patient", patient, state=state)
        assert status == 0, err
        assert f"Sending as {name}-left, worn by {patient}: 8 sensors in N at 100 Hz." in err
        assert out.split()[-6:] == [
            f"{name}-left",
            "100",
            f"{len(LINES.splitlines())}",
            "5",
            "5",
            "0",
        ]
    assert (strides_of(gateway, first), strides_of(gateway, second)) == (10, 5)


def test_a_devices_token_is_all_that_it_takes(connect, gateway, name):
    patient = new_patient(gateway)
    status, out, err = connect("--json", token=registered(gateway, name, "right", patient=patient))
    assert status == 0, err
    assert [(one["id"], one["foot"]) for one in json.loads(out)["devices"]] == [(name, "right")]
    strides = gateway.items(name, "strides")
    assert strides_of(gateway, patient) == 5
    peak = Walker(ULTRAFLEX_8).walk("left", 5).max()
    assert max(stride["metrics"]["peak"]["value"] for stride in strides) == peak


def test_counts_are_scaled_as_the_device_says_only_if_asked(connect, gateway, name):
    token = registered(gateway, name)
    assert "taken as N. For counts to be scaled, give --unit raw" in connect(token=token)[2]
    assert connect("--unit", "raw", token=token)[0] == 0
    peaks = [stride["metrics"]["peak"]["value"] for stride in gateway.items(name, "strides")]
    assert peaks[5:] == pytest.approx([peak / 4 for peak in peaks[:5]], abs=0.13)


def test_replay_walks_as_the_devices_whose_tokens_it_has(cli, gateway, walk_csv, name):
    tokens = {foot: registered(gateway, f"{name}-{foot}", foot) for foot in ("left", "right")}
    replay = ("replay", walk_csv, "--gateway", gateway.url, "--speed", 0, "--json", *LEFT[:2])
    status, out, err = cli(*replay, "--token", tokens["right"])
    assert status == 0, err
    [device] = json.loads(out)["devices"]
    assert (device["id"], device["acked"]) == (f"{name}-right", 40)
    assert device["sparse"] > 0
    assert "cannot assign" in cli(*replay, "--token", tokens["left"], "--patient", "p")[2]
    slow = registered(gateway, f"{name}-slow", rate_hz=50)
    assert "at 50 Hz, but the recording has 8" in cli(*replay, "--device-token", slow)[2]
    both = ("--device-token", slow, "--device-token", tokens["left"])
    assert "for the same foot" in cli(*replay, *both)[2]


def test_counts_with_no_curve_are_registered_with_no_unit(connect, gateway, name):
    assert connect(*LEFT, "--id", name, "--unit", "raw")[0] == 0
    assert {stride["unit"] for stride in gateway.items(f"{name}-left", "strides")} == {""}


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        ("/dev/ttyUSB77", LEFT, "Nothing is plugged in there"),
        (os.devnull, LEFT, "no serial port"),
        ("udp://127.0.0.1", LEFT, "udp://0.0.0.0:8888"),
        ("mqtt://user:secret@127.0.0.1:1", LEFT, "Give a topic"),
        ("tcp://127.0.0.1:1", LEFT, "SOURCE is a serial port"),
        ("ble://INS1", ("--driver", "moticon"), "does not work over Bluetooth"),
        (None, ("--layout", "ultraflex-8"), "Give --foot"),
        (None, ("--layout", "moticon-16", "--foot", "left"), "has 16 a foot"),
        (None, (*LEFT, "--id", "a/b"), "--id takes"),
        (None, (*LEFT, "--patient", "nobody"), "no patient"),
        (None, (*LEFT, "--rate-hz", "1"), "--rate-hz must be from 5"),
        (None, (*LEFT, "--token", "wrong"), "token is not valid"),
        (None, (*LEFT, "--gateway", "http://127.0.0.1:1"), "Cannot reach a gateway"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(connect, source, flags, message):
    status, out, err = connect(*flags, **({"source": source} if source else {}))
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]
    assert "secret" not in err


def test_another_insole_cannot_take_up_a_device(connect, gateway, name):
    registered(gateway, f"{name}-left", layout="moticon-16")
    status, _, err = connect(*LEFT, "--id", name)
    assert status == 2
    assert "moticon-16, and this one differs. Give another --id" in err


def test_input_with_no_frame_fails_and_says_why(connect, tmp_path):
    (file := tmp_path / "text").write_text("Hello\n" * 50)
    status, _, err = connect(*LEFT, source=file)
    assert status == 1
    assert "No stride came. 300 bytes came, but too few frames" in err


def test_serve_waits_for_its_bridges_port_and_keeps_a_handover_across_a_restart(tmp_path):
    setting = f"'{tmp_path}/tty USB' {' '.join(LEFT)} --id home --patient p-1"
    daemon = Daemon(tmp_path, SOLEBASE_CONNECT=setting)
    for wearer in ("p-1", "p-2"):
        with daemon:
            if wearer == "p-1":
                for patient in ("p-1", "p-2"):
                    daemon.http.post(
                        "/v1/patients", json={"id": patient, "name": patient}
                    ).raise_for_status()
            eventually(lambda: "Nothing is plugged in" in daemon.log.read_text())
            with SerialBoard(tmp_path / "tty USB") as board:
                eventually(lambda: "Reading /" in daemon.log.read_text())
                board.send(LINES)
                eventually(
                    lambda: [d["strides"] for d in daemon.get("/v1/devices")["items"]] == [5]
                )
            assert strides_of(daemon, wearer) == 5
            daemon.http.patch("/v1/devices/home-left", json={"patient": "p-2"}).raise_for_status()


def test_the_setting_holds_several_bridges_and_no_file():
    first, second = bridges_in(
        "mqtt://h/a/# --id a;\n COM3 --layout 'C:\\my soles\\l.json' --invert ;"
    )
    assert (first.source, first.name, second.source) == ("mqtt://h/a/#", "a", "COM3")
    assert (second.reading.layout, second.reading.invert) == ("C:\\my soles\\l.json", True)
    for setting, message in (
        ("-", "no file"),
        ("COM3 --gateway x", "--gateway"),
        ("'COM3", "quot"),
    ):
        with pytest.raises(InputError, match=f"The setting `connect`: .*{message}"):
            bridges_in(setting)
