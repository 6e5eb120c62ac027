import json

import pytest

from api.cli.documents import read_document
from pipelines.harvesting.parameters import Harvester
from tests.conftest import ROOT

pytestmark = pytest.mark.slow

QUICK = ("--layout", "ultraflex-8", "--foot", "left", "--sensor-area-mm2", 1000)


def test_on_a_pedar_walk_the_better_predictor_is_near_perfect_and_above_the_median(cli, data):
    walk = data / "pedar" / "walk_50hz_long.asc"
    status, output, _ = cli("harvest", walk, "--foot", "left", "--train", 9, "--json")
    report = json.loads(output)
    methods = report["methods"]
    assert (status, report["modelled"], report["strides"]) == (0, True, 9)
    assert max(methods["kernel"], methods["cox"]) >= methods["median"] > 0
    assert max(methods["kernel"], methods["cox"]) >= 0.85 * report["perfect_mj"]
    for stride in report["scored"]:
        assert stride["mechanical_mj"] >= stride["perfect_mj"] >= max(stride["methods"].values())
    # docs/research/energy.md has 30.3 mW for one sensor at 50 Hz.
    assert report["needed_mj"] == pytest.approx(30.3 * report["stride_s"], rel=0.01)
    assert len(report["placement"]) == len(report["table"]["generators"]) > 50


def test_the_report_says_that_it_is_modelled_and_draws_the_sole(cli, walk_csv, tmp_path):
    plot = tmp_path / "sole.svg"
    status, output, _ = cli("harvest", walk_csv, *QUICK, "--train", 34, "--plot", plot)
    text = " ".join(output.split())
    assert status == 0
    assert "[bold] walk.csv, left foot (modelled, not measured)" in text
    assert "Scored on 6 strides not learned from" in text
    assert "60 to 120 mJ" in text
    assert "When to charge" in plot.read_text()
    assert list(tmp_path.iterdir()) == [plot]


def test_generators_that_never_repay_their_switches_are_not_placed(cli, walk_csv, tmp_path):
    (file := tmp_path / "dear.json").write_text('{"switching_uj": 1e6}')
    status, output, _ = cli("harvest", walk_csv, *QUICK, "--harvester", file, "--folds", 2)
    assert status == 0
    assert "Scored on 40 strides" in output
    assert "No place yields enough" in output


@pytest.mark.parametrize(
    ("options", "document", "complaint"),
    [
        ([], "{}", "its sensor areas are missing"),
        (["--sensor-area-mm2", "nan"], "{}", "--sensor-area-mm2 must be from"),
        ([], '{"sensor_area_mm2": 900}', "Give --foot left or --foot right"),
        ([], '{"radius": 4}', "Did you mean 'radius_mm'?"),
        ([], '{"radius_mm": 2}', "driver_radius_mm is 2.5, which leaves no film"),
        (["--plot", "sole.gif"], "{}", "the name must end in"),
    ],
)
def test_a_mistake_gets_one_line(cli, walk_csv, tmp_path, options, document, complaint):
    (file := tmp_path / "harvester.json").write_text(document)
    arguments = ("--layout", "ultraflex-8", "--harvester", file, *options)
    status, output, errors = cli("harvest", walk_csv, *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert complaint in errors


def test_the_example_file_holds_the_defaults_and_the_manual_names_each():
    assert read_document(ROOT / "docs" / "examples" / "harvester.json", Harvester) == Harvester()
    manual = (ROOT / "docs" / "research" / "harvesting.md").read_text()
    assert [name for name in Harvester.__struct_fields__ if f"`{name}`" not in manual] == []
