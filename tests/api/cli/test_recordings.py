"""Each format through each command that reads recordings."""

import csv
import json

import numpy as np
import pytest

from pipelines.gait.insoles import MOTICON_16, STAPPONE_12
from pipelines.gait.layout import FEET
from rigs.daemon import TOKEN
from tests.pipelines.recordings import samples

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder with five strides of each foot in each format, and a file that is no recording."""
    folder = tmp_path_factory.mktemp("study")
    grids = {foot: samples.grids(foot, strides=5) for foot in FEET}
    holed = samples.walk(MOTICON_16, 5)
    holed["left"][80:83], holed["right"][:, 6] = np.nan, 0
    files = {
        "moticon.txt": samples.moticon(holed),
        "stappone.csv": samples.stappone(samples.walk(STAPPONE_12, 5, 62.5)),
        "tekscan/L.asf": samples.tekscan(grids["left"]),
        "tekscan/R.asf": samples.tekscan(grids["right"], "Walk01R.fsx"),
        "xsensor.csv": samples.xsensor(grids),
        "README": "Walks of March.",
    }
    (folder / "tekscan").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


EACH = pytest.mark.parametrize("name", ["moticon.txt", "stappone.csv", "tekscan", "xsensor.csv"])


def printed(cli, *arguments):
    status, output, errors = cli(*arguments, "--json")
    assert status == 0, errors
    return json.loads(output)


@EACH
def test_each_format_is_analysed_and_evaluated(cli, study, name):
    result = printed(cli, "analyze", study / name)
    assert [stride["foot"] for stride in result["strides"]] == [*FEET] * 5
    assert [walk["steps"] for walk in result["walks"]] == [10]
    (scored,) = printed(cli, "evaluate", study / name, "--foot", "right")["strides"]
    assert scored["truth"]["peak"] == result["strides"][-1]["metrics"]["peak"]["value"]
    compared = printed(cli, "compare", study / name, "--planner", "cica", "-k", 1)
    assert list(compared["feet"]) == list(FEET)


@EACH
def test_a_converted_file_gives_the_same_strides_and_flags(cli, study, tmp_path, name):
    (written,) = printed(cli, "convert", study / name, "--out", tmp_path / "a.csv")["files"]
    assert (tmp_path / "a.csv").read_text().startswith("time_s,left_0,left_1,")
    layout = [] if written["layout"].endswith(".json") else ["--layout", written["layout"]]
    again = printed(cli, "analyze", tmp_path / "a.csv", *layout)
    assert again["strides"] == printed(cli, "analyze", study / name)["strides"]


def test_inspect_says_what_was_recognised(cli, study):
    found = printed(cli, "inspect", study / "moticon.txt")
    facts = [found[name] for name in ("format", "layout", "rate_hz", "unit")]
    assert facts == ["Moticon", "moticon-16", 100, "kPa"]
    state = [(foot["lost_frames"], foot["idle_sensors"]) for foot in found["feet"].values()]
    assert state == [(3, []), (0, [6])]
    assert "Idle on the right: 6." in cli("inspect", study / "moticon.txt")[1]


def test_inspect_needs_no_layout_but_says_which_would_fit(cli, walk_csv):
    status, output, _ = cli("inspect", walk_csv)
    assert (status, "Give --layout: ultraflex-8" in output) == (0, True)


@pytest.mark.parametrize("command", ["analyze", "inspect", "convert"])
def test_a_bad_file_among_several_gets_its_line_and_stops_nothing(cli, study, tmp_path, command):
    (tmp_path / "bad.csv").write_bytes(b"")
    arguments = [command, tmp_path / "bad.csv", study]
    arguments += ["--out", tmp_path / "converted"] * (command == "convert")
    status, output, errors = cli(*arguments, "--json")
    assert (status, "bad.csv: the file is empty." in errors, "README" in errors) == (2, True, True)
    assert ["error" in one for one in json.loads(output)["files"]] == [False] * 4 + [True]
    assert sum("───" in line for line in cli(*arguments)[1].splitlines()) == 1  # One table.


def test_strides_go_to_one_csv_in_which_a_files_name_stays_text(cli, study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=1+1\x1b[31m").write_bytes((study / "moticon.txt").read_bytes())
    _, output, errors = cli("analyze", "=1+1\x1b[31m", study / "stappone.csv", "--out", "all.csv")
    with (tmp_path / "all.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert "\x1b" not in output + errors
    assert [(row["unit"], row["flags"]) for row in rows[::10]] == [("kPa", "lost_frames"), ("", "")]
    assert (len(rows), rows[0]["file"]) == (20, "'=1+1\ufffd[31m")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["convert", "moticon.txt", "--out", "moticon.txt"], "is the recording itself"),
        (["convert", "moticon.txt", "--out", "absent/a.csv"], "No such file"),
        (["convert", "tekscan", "xsensor.csv", "--out", "a.csv"], "Give --out a folder"),
        (["evaluate", "tekscan", "xsensor.csv"], "more than one recording"),
        (["evaluate", "tekscan/L.asf", "--train", 5], "At least 3 are needed"),
        (["analyze", "tekscan/L.asf", "--foot", "right"], "holds no right foot"),
    ],
)
def test_a_mistake_is_named(cli, study, monkeypatch, arguments, message):
    monkeypatch.chdir(study)
    status, output, errors = cli(*arguments)
    assert (status, output, message in errors.splitlines()[-1]) == (2, "", True)


def test_a_foot_that_never_steps_is_left_out_of_planning(cli, tmp_path):
    feet = samples.walk(strides=6)
    feet["left"][:] = 0
    (tmp_path / "a.csv").write_text(samples.own_csv(feet))
    given = [tmp_path / "a.csv", "--layout", "ultraflex-8", "--planner", "cica"]
    assert list(printed(cli, "compare", *given, "-k", 1)["feet"]) == ["right"]
    assert printed(cli, "evaluate", *given)["strides"][0]["foot"] == "right"


def test_the_unit_can_be_given(cli, walk_csv):
    given = ["inspect", walk_csv, "--layout", "ultraflex-8"]
    plain, in_psi = printed(cli, *given), printed(cli, *given, "--unit", "psi")
    assert in_psi["unit"] == "kPa"
    assert in_psi["feet"]["left"]["peak"] == pytest.approx(6.894757 * plain["feet"]["left"]["peak"])


def test_a_plan_for_over_955_cells_is_learned_and_followed(cli, gateway, tmp_path):
    frames = samples.grids("left", (62, 22), strides=12, rate_hz=25)
    assert 955 <= np.count_nonzero(~np.isnan(frames[0])) <= 1024
    (tmp_path / "L.asf").write_text(samples.tekscan(frames, rate_hz=25))
    score = printed(cli, "evaluate", tmp_path / "L.asf", "-k", 3)["scores"]["mean_peak"]
    assert score["rmse"] < 0.03 * score["mean"]
    where = ["--gateway", gateway.url, "--token", TOKEN]
    replay = ["replay", tmp_path / "L.asf", *where, "--speed", 0, "--calibration-strides", 6]
    (shoe,) = printed(cli, *replay)["devices"]
    assert (shoe["acked"], shoe["sparse"] > 0) == (12, True)
