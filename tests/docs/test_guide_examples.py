"""The examples of the README and the guides, run from the pages against a real gateway."""

import csv
import json
import re
import shutil

import numpy as np
import pytest

from pipelines.recordings.files import read_layout
from rigs.daemon import Daemon, eventually
from tests.conftest import ROOT
from tests.docs.examples import Manual, Terminal
from tests.receiver import receiver

manual = Manual("README.md", "docs/guide/*.md")
manual.pages.remove(ROOT / "docs/guide/python.md")  # test_python_examples.py runs that.
manual.pages.remove(ROOT / "docs/guide/fhir.md")  # tests/gateway/fhir runs that.
manual.cannot_run("README.md", "make demo", because="It installs packages, and runs these tests.")
manual.cannot_run("getting-started.md", "make demo", because="It installs packages.")

START = manual.take("getting-started.md", "solebase serve", "Test walker")
OWN_SHOE = manual.take("getting-started.md", "shoe.py")
HOT_SPOT = manual.take("getting-started.md", "--hot-spot")
LIMIT = manual.take("alerts.md", '"limits"', "order=newest")
SHARING = manual.take("exports.md", "/copies", "is_genuine")

# What stands in for each file that the pages name. A format is recognised by its content.
FILES = {
    "walk.asc": "gaitpdb/JuCo02_01.txt",
    "GaCo02_01.txt": "gaitpdb/GaCo02_01.txt",
    "study/normal.txt": "moticon/normal.txt",
    "study/slow.txt": "moticon/slow.txt",
    "mitdb": "mitdb",
}
STRIDES = {"left": 37, "right": 36}  # In walk.asc.


def with_files(folder, data):
    (folder / "study").mkdir()
    (folder / "docs").symlink_to(ROOT / "docs")
    for name, source in FILES.items():
        (folder / name).symlink_to(data / source)
    return folder


@pytest.fixture
def offline(tmp_path, data):
    """A terminal with the files, and no gateway."""
    return Terminal(with_files(tmp_path, data))


@pytest.fixture(scope="module")
def terminal(tmp_path_factory, data):
    """A terminal in which "Getting started" has started a gateway and added its patient."""
    folder = with_files(tmp_path_factory.mktemp("guide"), data)
    with Daemon(folder) as daemon:
        terminal = Terminal(folder, daemon)
        terminal.run(*START)
        yield terminal


@pytest.fixture(scope="module")
def own_shoe(terminal):
    """The strides that "Getting started" reads of shoe-1."""
    return json.loads(terminal.run(*OWN_SHOE)[-1])["items"]


@pytest.fixture(scope="module")
def hot_spot(terminal):
    """The alert that "Getting started" raises."""
    terminal.run(*HOT_SPOT)
    (alert,) = eventually(lambda: alerts(terminal, "p-001", "load_changed"))
    return alert


def alerts(terminal, patient, kind):
    return terminal.gateway.get(f"/v1/alerts?patient={patient}&kind={kind}")["items"]


def device_in(output):
    return re.search(r"GET /v1/devices/([^/]+)/", output)[1]


def test_every_example_is_run_or_listed_with_a_reason():
    assert manual.unaccounted() == []


def test_an_example_that_no_test_runs_is_noticed():
    assert len(Manual("README.md").unaccounted()) == 2


def test_an_example_that_the_gateway_refuses_fails(terminal):
    with pytest.raises(AssertionError, match="404"):
        terminal.command('curl -H "$AUTH" http://127.0.0.1:8080/v1/patients/nobody')


@manual.runs("footwear.md", "solebase contrast", "p-007")
def test_two_files_and_two_labels_give_one_comparison(blocks, terminal):
    printed, *_, served = terminal.run(*blocks)
    hallux = json.loads(served)["feet"]["left"]["hallux_peak"]
    assert re.search(rf"Hallux +~?{hallux['before']:.0f} ", printed)
    assert "Difference" in (terminal.folder / "comparison.html").read_text()


@manual.runs("README.md", "solebase analyze")
def test_the_readme_takes_a_file_through_the_gateway(blocks, terminal):
    analyzed, evaluated, _, _, replayed = terminal.run(*blocks)
    assert all(f"{foot}, {count} strides" in analyzed for foot, count in STRIDES.items())
    assert "left foot: field at k = 1" in evaluated
    strides = terminal.gateway.items(device_in(replayed), "strides")
    assert len(strides) == STRIDES["left"]
    assert "sparse" in {stride["source"] for stride in strides}


@manual.runs("getting-started.md", "solebase inspect")
def test_your_own_file_is_inspected_analyzed_reported_and_evaluated(blocks, offline):
    inspected, analyzed, _, evaluated = offline.run(*blocks)
    assert re.search(r"unit +N\nrate +100 Hz", inspected)
    assert "Cadence" in analyzed
    assert "Cadence" in (offline.folder / "walk.html").read_text()
    assert f"Trained on {int(0.8 * STRIDES['left'])} strides" in evaluated


def test_the_example_shoe_calibrates_and_then_sends_an_eighth_of_its_samples(own_shoe):
    assert len(own_shoe) == 50
    assert {stride["source"] for stride in own_shoe[:20]} == {"full"}
    sparse = [stride for stride in own_shoe if stride["source"] == "sparse"]
    assert sparse
    assert all(stride["samples"] <= round(100 * stride["stance_s"]) for stride in sparse)


def test_the_hot_spot_raises_an_alert_on_the_left_forefoot(hot_spot):
    evidence = hot_spot["evidence"]
    assert (evidence["foot"], evidence["region"]) == ("left", "forefoot")
    assert evidence["sensors"] == [5, 6]
    assert evidence["factor"] == pytest.approx(1.5, abs=0.15)


@manual.runs("alerts.md", "/verdict")
def test_a_verdict_ends_the_alert(blocks, terminal, hot_spot):
    terminal.variables["SHOE"] = hot_spot["device"]
    (answer,) = terminal.run(*blocks)
    (change,) = json.loads(answer)["load_changes"]
    assert (change["sensors"], change["unsettled"]) == ([5, 6], [])
    eventually(lambda: terminal.gateway.get(f"/v1/alerts/{hot_spot['id']}")["state"] == "ended")


@pytest.mark.usefixtures("own_shoe")
@manual.runs("clinicians.md", "/assignments", "/recordings", "--site")
def test_a_patient_gets_a_shoe_an_upload_a_limit_and_a_traceable_copy(blocks, terminal):
    (admit, upload, site), (limit, history), (share, signature) = blocks, LIMIT, SHARING
    gateway = terminal.gateway
    terminal.run(admit, signature)
    assert gateway.get("/v1/devices/shoe-1")["patient"] == "p-002"

    terminal.command("solebase convert study/normal.txt --out walk.csv")
    terminal.run(upload)
    (walk,) = eventually(lambda: gateway.get("/v1/patients/p-002/walks")["items"])
    assert walk["time_uncertain"]

    with receiver() as (url, heard):
        webhook = gateway.http.post("/v1/webhooks", json={"url": url}).raise_for_status().json()
        terminal.run(limit)
        headers, body = heard.get(timeout=90)
        gateway.http.delete(f"/v1/webhooks/{webhook['id']}").raise_for_status()
    (alert,) = eventually(lambda: alerts(terminal, "p-002", "limit"))
    assert (alert["evidence"]["foot"], alert["evidence"]["metric"]) == ("right", "forefoot_peak")
    listed = json.loads(terminal.run(history)[0])["items"]
    assert [one["history"][0]["what"] for one in listed if one["id"] == alert["id"]] == ["raised"]
    is_genuine = terminal.names["is_genuine"]
    assert is_genuine(webhook["secret"], headers, body.encode())
    assert not is_genuine(webhook["secret"], headers, body.encode() + b" ")

    terminal.variables["WALK"] = str(walk["id"])
    _, traced = terminal.run(share)
    (match,) = json.loads(traced)["matches"]
    assert (match["recipient"], match["identical"]) == ("Gait lab", True)

    assert "Old ulcer" in terminal.run(site)[-1]
    (walk,) = gateway.get("/v1/patients/p-002/walks")["items"]
    assert walk["feet"]["right"]["metrics"]["old_ulcer_peak"]["value"] > 0


@manual.runs("alerts.md", "--limit")
def test_a_file_is_checked_against_limits(blocks, offline):
    (printed,) = offline.run(*blocks)
    assert "Limit not checked: Hallux peak above 200 kPa." in printed  # It is in newtons.
    assert "Left stance time below 0.5 s" in printed


@manual.runs("alerts.md", "--sustained")
def test_a_file_is_checked_for_sustained_pressure(blocks, offline):
    (printed,) = offline.run(*blocks)
    assert "Heel above 40 kPa for 15 min (left): not checked." in printed  # It is in newtons.


@manual.runs("recordings.md", "solebase compare")
def test_the_commands_that_study_a_file(blocks, offline):
    inspected, _, _, _, compared = offline.run(*blocks)
    assert (offline.folder / "walk.png").read_bytes().startswith(b"\x89PNG")
    assert "gaitpdb" in inspected
    with (offline.folder / "strides.csv").open(encoding="utf-8-sig") as table:
        assert len({row["file"] for row in csv.DictReader(table)}) == 2
    assert (offline.folder / "walk.csv").read_text().startswith("time_s,left_0,")
    assert "rotation" in compared


def test_the_example_layout_is_read(tmp_path):
    path = tmp_path / "mine.json"
    path.write_text(manual.find("recordings.md", "three-point", ["json"]).code)
    layout = read_layout(str(path))
    assert (layout.name, layout.size) == ("three-point", 3)


@manual.runs("sensors.md", "activity live", "hip-1")
def test_a_motion_sensor_is_trained_and_another_registered(blocks, terminal, data):
    played_as = write_motion(terminal.folder, data)
    played, registered = terminal.run(*blocks)
    windows = terminal.gateway.items(device_in(played), "windows")
    named = [window["result"]["activity"] for window in windows]
    assert np.mean(np.array(named) == played_as) > 0.8
    assert len(json.loads(registered)["sensors"]) == 2


def write_motion(folder, data):
    """Write train.csv and test.csv, from one real person. Return each test window's activity."""
    activities = {"sitting": 0, "walking": 8, "running": 11}
    with np.load(data / "dsads" / "p1.npz") as person:
        acceleration = person["acc"][:, :, :100, 0] * person["acc_scale"]
    for name, segments in (("train.csv", slice(0, 12)), ("test.csv", slice(12, 24))):
        rows = [
            [activity, *frame]
            for activity, number in activities.items()
            for frame in acceleration[number, segments].reshape(-1, 3)
        ]
        with (folder / name).open("w", newline="") as table:
            writer = csv.writer(table)
            writer.writerow(["time_s", "activity", "hip_acc_x", "hip_acc_y", "hip_acc_z"])
            writer.writerows([at / 25, *row] for at, row in enumerate(rows))
    return np.repeat(list(activities), 12)


@manual.runs("sensors.md", "heart live", "patch-1")
def test_heart_sensors_give_a_rate_and_a_rebuilt_trace(blocks, terminal):
    gateway = terminal.gateway
    _, compressed, patch, strap = terminal.run(*blocks)
    minutes = gateway.get("/v1/patients/p-001/heart")["minutes"]
    # The record's own annotations have 74 beats in its first minute.
    assert sum(minute["beats"] for minute in minutes) == pytest.approx(74, abs=2)
    trace = f"/v1/devices/{device_in(compressed)}/trace"
    eventually(lambda: "rebuilt" in {piece["source"] for piece in gateway.get(trace)["pieces"]})
    assert [json.loads(one)["mode"] for one in (patch, strap)] == ["compressed", "strap"]


@manual.runs("calibration.md", "solebase calibrate", "fsr-1")
def test_a_curve_is_fitted_and_given_to_a_shoe(blocks, terminal):
    *_, fitted, registered = terminal.run(*blocks)
    assert "loads held out" in fitted
    assert json.loads(registered)["curve"][-1] == pytest.approx([3716, 150 * 9.80665], rel=0.001)


ARDUINO = """
#include <cmath>
#include <iostream>
enum { A0, A1, A2 };
unsigned long now = 0;
unsigned long millis() { return now; }
void delay(int ms) { now += ms; }
int analogRead(int pin) {  // A stance of 0.6 s each second, rolling from heel to toe.
  double part = (now % 1000 - 300.0 - 100 * pin) / 400;
  return 3 + (0 < part && part < 1 ? 700 * sin(M_PI * part) : 0);
}
struct {
  void begin(int) {}
  template <class T> void print(T value) { std::cout << value; }
  void println() { std::cout << "\\r\\n"; }
} Serial;
#include "sketch.ino"
int main() { for (setup(); now < 6200;) loop(); }
"""


@manual.runs("getting-started.md", "solebase connect /dev")
def test_the_sketch_gives_live_strides(blocks, terminal, tmp_path):
    if not shutil.which("g++"):
        pytest.skip("needs g++: apt-get install g++")
    (tmp_path / "sketch.ino").write_text(manual.find("getting-started.md", "loop()", ["cpp"]).code)
    (tmp_path / "board.cpp").write_text(ARDUINO)
    terminal.command(f"cd {tmp_path} && g++ -Wall -Werror board.cpp -o board && ./board > lines")
    connect = blocks[0].code.strip().replace("/dev/ttyUSB0", str(tmp_path / "lines"))
    terminal.command(f"{connect} --id sketch --state-dir {tmp_path}")
    strides = terminal.gateway.items("sketch-left", "strides")
    assert [stride["unit"] for stride in strides] == [""] * 6
    assert [s["metrics"]["peak"]["value"] for s in strides] == pytest.approx([700] * 6, rel=0.01)
    assert strides[-1]["metrics"]["stride_s"]["value"] == 1
    terminal.gateway.http.delete("/v1/devices/sketch-left/assignments/current").raise_for_status()


@manual.runs("weight-bearing.md", "prescriptions", "solebase analyze")
def test_a_band_is_prescribed_and_a_file_is_held_against_one(blocks, terminal):
    patient, analyzed = terminal.run(*blocks)
    assert [check["cause"] for check in json.loads(patient)["limit_checks"]] == ["no_insole"] * 2
    assert "every step against the band" in analyzed
