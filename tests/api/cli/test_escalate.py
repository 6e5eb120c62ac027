import json

import msgspec
import numpy as np
import pytest

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.recordings.files import write_recording
from pipelines.recordings.recording import Recording

pytestmark = pytest.mark.slow

STUMBLE = 5
"""Of the ten scored strides, this one lands on its toes and bears more weight."""


@pytest.fixture
def evaluate(cli, tmp_path):
    walker = Walker(ULTRAFLEX_8)
    frames = walker.walk("left", 30)
    strides = walker.strides("left")
    start, field = [next(strides) for _ in range(30)][20 + STUMBLE]
    frames[start : start + len(field)] = 1.3 * field[::-1]
    time_s = np.arange(len(frames)) / 100
    path = tmp_path / "walk.csv"
    write_recording(Recording(ULTRAFLEX_8, 100, time_s, {"left": frames}, time_s < 0), path)

    def evaluate(*arguments, layout="ultraflex-8"):
        status, printed, _ = cli("evaluate", path, "--layout", layout, "--train", 20, *arguments)
        assert status == 0
        return json.loads(printed) if "--json" in arguments else printed

    return evaluate


def error(report):
    stride = report["strides"][STUMBLE]
    return abs(stride["metrics"]["mean_peak"]["value"] - stride["truth"]["mean_peak"])


@pytest.mark.parametrize("planner", ["field", "cica"])
def test_a_stumble_is_escalated_and_read_better_under_the_same_schedule(evaluate, planner):
    plain = evaluate("--planner", planner, "--json")
    checked = evaluate("--planner", planner, "--json", "--escalate")

    assert checked.keys() == plain.keys()
    assert checked["schedule"] == plain["schedule"]
    assert checked["strides"][STUMBLE]["source"] == "escalated"
    assert error(checked) < 0.4 * error(plain)
    for ours, theirs in zip(checked["strides"], plain["strides"], strict=True):
        assert ours == theirs or ours["source"] == "escalated"


def test_escalated_samples_count_in_the_share_and_the_power(evaluate):
    plain, checked = evaluate("--json"), evaluate("--json", "--escalate")
    strides = checked["strides"]
    available = sum(8 * 100 * stride["stance_s"] for stride in strides)

    assert plain["escalated_share"] == 0
    assert checked["escalated_share"] == sum(s["source"] == "escalated" for s in strides) / 10
    assert checked["sample_share"] == pytest.approx(sum(s["samples"] for s in strides) / available)
    assert checked["sample_share"] > plain["sample_share"]
    assert checked["energy"]["power_mw"] > plain["energy"]["power_mw"]


def test_a_costly_sensor_that_only_escalation_reads_is_paid_for(evaluate, tmp_path):
    layout = msgspec.to_builtins(ULTRAFLEX_8)
    layout["sensors"][3]["cost"] = 1000
    (path := tmp_path / "costly.json").write_text(json.dumps(layout), encoding="utf-8")
    plain = evaluate("--json", layout=path)["energy"]["parts"]
    checked = evaluate("--json", "--escalate", layout=path)["energy"]["parts"]
    assert checked["sensing_mw"] > 20 * plain["sensing_mw"]


def test_the_table_gives_the_share_escalated(evaluate):
    assert "The checks escalated" in evaluate("--escalate")
    assert "escalated" not in evaluate()
