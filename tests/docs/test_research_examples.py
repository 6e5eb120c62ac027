"""The examples of the research pages, run on the public recordings."""

import json
import re

import numpy as np
import pytest

from pipelines.recordings.waveforms import read_waveform
from rigs import dsads
from tests.conftest import ROOT
from tests.docs.examples import Manual, Terminal

manual = Manual("docs/research/*.md", "docs/development/validation.md")


@pytest.fixture
def terminal(tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    return Terminal(tmp_path)


@pytest.fixture
def with_walk(terminal, data):
    """A format is recognised by its content, so a short gaitpdb walk can stand for walk.asc."""
    (terminal.folder / "walk.asc").symlink_to(data / "gaitpdb" / "JuCo02_01.txt")
    return terminal


@pytest.fixture
def with_ecg(terminal, data):
    """Record 100, with a header that ends it after two minutes."""
    (folder := terminal.folder / "mitdb").mkdir()
    (folder / "100.dat").symlink_to(data / "mitdb" / "100.dat")
    header = (data / "mitdb" / "100.hea").read_text()
    (folder / "100.hea").write_text(header.replace("650000", str(120 * 360), 1))
    return terminal


@manual.runs("planners.md", "plan.model.schedule")
def test_a_thinner_schedule_is_part_of_the_plans(blocks, terminal):
    terminal.run(*blocks)
    thin, whole = (
        {(frame, sensor) for frame, sensors in enumerate(schedule) for sensor in sensors}
        for schedule in (terminal.names["schedule"], terminal.names["plan"].schedule)
    )
    assert len(thin) == 40
    assert thin < whole
    assert 0 < terminal.names["error"] < 1


@manual.runs("planners.md", "solebase evaluate")
def test_planners_are_scored_with_the_fields_that_the_page_names(blocks, with_walk):
    evaluated = json.loads(with_walk.run(*blocks)[0])
    named = {"schedule", "sample_share", "energy", "share_with_audits", "escalated_share"}
    assert named | {"scores", "strides"} <= set(evaluated)
    assert set(evaluated["scores"]["mean_peak"]) == {"strides", "mean", "rmse", "coverage"}
    assert (with_walk.folder / "trade-off.png").read_bytes().startswith(b"\x89PNG")


@manual.runs("energy.md", "EnergyModel(")
def test_the_most_samples_drain_half_a_battery_in_16_hours(blocks, terminal):
    terminal.run(*blocks)
    names = terminal.names
    # 400 mAh at 3.7 V, and the 35.8 mW of the page's table for 5 of 99 sensors.
    assert names["hours"] == pytest.approx(400 * 3.7 / 35.8, rel=0.01)
    assert names["model"].energy(names["most"]).battery_hours / 2 == pytest.approx(16, rel=0.02)


@manual.runs("energy.md", "--platform")
def test_a_platform_file_gives_modelled_energies(blocks, with_walk):
    energy = json.loads(with_walk.run(*blocks)[0])["energy"]
    assert energy["modelled"]
    assert energy["saving"] == pytest.approx(1 - energy["power_mw"] / energy["full_power_mw"], 0.01)


@manual.runs("harvesting.md", "Insole(")
def test_a_timing_table_harvests_from_a_later_stance(blocks, terminal):
    terminal.run(*blocks)
    assert terminal.names["net_mj"] > 0
    assert len(terminal.names["for_the_shoe"].generators) == 20


@manual.runs("harvesting.md", "solebase harvest")
def test_no_method_harvests_more_than_perfect_timing(blocks, terminal, data):
    (terminal.folder / "walk.asc").symlink_to(data / "pedar" / "walk_50hz_orthotic.asc")
    report = json.loads(terminal.run(*blocks)[0])
    assert report["mechanical_mj"] > report["perfect_mj"] >= max(report["methods"].values()) > 0


@manual.runs("networks.md", "solebase rates")
def test_the_example_network_gets_a_fair_rate_for_every_node(blocks, terminal):
    rates = json.loads(terminal.run(*blocks)[0])["rates"]
    nodes = json.loads((ROOT / "docs" / "examples" / "network.json").read_text())["nodes"]
    assert set(rates) == {node["id"] for node in nodes}
    assert min(rates.values()) > 0


def test_the_pages_network_has_the_constraint_that_the_page_derives(terminal):
    (terminal.folder / "two.json").write_text(manual.find("networks.md", "sink", ["json"]).code)
    rates = json.loads(terminal.command("solebase rates two.json --objective fair --json"))["rates"]
    assert rates["N1"] + 2 * rates["N2"] == pytest.approx(1, abs=1e-3)


@manual.runs("activity.md", "solebase activity evaluate")
def test_activities_are_told_by_each_method(blocks, terminal, data):
    dsads.write_person(data / "dsads", 4, terminal.folder)
    methods = json.loads(terminal.run(*blocks)[0])["methods"]
    assert list(methods) == ["equal", "allocated", "plain_tree", "power_tree"]
    assert min(method["accuracy"] for method in methods.values()) > 0.85


@manual.runs("compression.md", "solebase compress replay")
def test_an_ecg_is_rebuilt_despite_lost_packets(blocks, with_ecg):
    with_ecg.run(*blocks)
    true, rebuilt = (
        read_waveform(with_ecg.folder / name).values[60 * 360 :]
        for name in ("mitdb/100", "recovered.csv")
    )
    assert 10 * np.log10(true.var() / np.mean((rebuilt - true) ** 2)) > 20


@manual.runs("compression.md", "solebase compress tone")
def test_a_tone_is_detected(blocks, terminal):
    time_s = np.arange(4 * 1024) / 1024
    sound = np.sin(2 * np.pi * 450 * time_s) + np.random.default_rng(0).normal(0, 0.1, len(time_s))
    rows = (f"{at:.8f},{value:.4f}\n" for at, value in zip(time_s, sound, strict=True))
    (terminal.folder / "sound.csv").write_text("time_s,value\n" + "".join(rows))
    assert re.search(r"\b4 of 4\b", terminal.run(*blocks)[0])


@manual.runs("heart.md", "solebase heart replay")
def test_the_ecg_sensor_sleeps_through_most_of_a_steady_rhythm(blocks, with_ecg):
    report = json.loads(with_ecg.run(*blocks)[0])
    assert report["awake_share"] < 0.5
    assert 70 < report["summary"]["heart_rate_bpm"] < 80


@manual.runs("watermark.md", "solebase watermark embed")
def test_a_copy_is_marked_traced_and_verified(blocks, with_walk):
    with_walk.run(*blocks)
    detect = "solebase watermark detect north.csv --recipient 'North Lab' --recipient 'South Lab'"
    recipients = json.loads(with_walk.command(f"{detect} --json"))["recipients"]
    assert [one["name"] for one in recipients if one["found"]] == ["North Lab"]


def test_every_example_is_run():
    assert manual.unaccounted() == []
