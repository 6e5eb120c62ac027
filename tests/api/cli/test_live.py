"""The commands that play recordings to emulated sensors, against a real gateway and broker."""

import json

import numpy as np
import pytest

from pipelines.energy.platform import HERMES
from pipelines.recordings.waveforms import read_waveform
from rigs.daemon import TOKEN, eventually
from rigs.dsads import ACTIVITIES, write_person
from tests.shoes import register


@pytest.fixture
def live(cli, gateway):
    def live(group, *arguments):
        where = "--gateway", gateway.url, "--token", TOKEN
        status, out, errors = cli(group, "live", *arguments, *where, "--json")
        assert status == 0, errors
        (device,) = json.loads(out)["devices"]
        return device

    return live


def test_a_real_persons_activities_are_classified_live_by_a_tree(live, gateway, data, tmp_path):
    train, test = write_person(data / "dsads", 1, tmp_path)
    sensor = live("activity", test, "--teach", train, "--method", "power_tree", "--speed", 0)
    windows = gateway.items(sensor["id"], "windows")
    told = [window["result"]["activity"] for window in windows]
    assert sensor["sent"] == sensor["acked"] == len(told) == 228
    assert np.mean(np.array(told) == np.repeat(ACTIVITIES, 12)) > 0.8
    drawn_mw = [window["result"]["power_mw"] for window in windows]
    assert np.mean(drawn_mw) < gateway.get(f"/v1/devices/{sensor['id']}")["full_power_mw"] / 10


def test_a_compressing_sensor_goes_sparse_over_a_lossy_link(live, gateway, data):
    how = "--seconds", 90, "--calibration-s", 15, "--speed", 15, "--loss", 0.1
    sensor = live("compress", data / "mitdb" / "101", *how)

    def thinned():
        """The last packets may still be on their way, and date the windows anew."""
        windows = gateway.items(sensor["id"], "windows")
        *_, latest = (w for w in windows[:-1] if len(w["result"]["packets"]) < w["result"]["parts"])
        trace = gateway.get(f"/v1/devices/{sensor['id']}/trace?since={latest['time']}")
        own = (piece for piece in trace["pieces"] if piece["time"] == latest["time"])
        return next(((latest, trace, piece) for piece in own), None)

    latest, trace, piece = eventually(thinned, 20)
    true = read_waveform(data / "mitdb" / "101").values[round(360 * latest["start_s"]) :][:1024]
    assert (piece["source"], trace["unit"]) == ("rebuilt", "mV")
    assert np.std(piece["values"] - true) < np.std(true) / 4


def test_a_record_shorter_than_a_window_is_refused(cli, data):
    status, _, errors = cli("compress", "live", data / "mitdb" / "100", "--seconds", 1)
    assert (status, "A window lasts 2.84 s" in errors) == (2, True)


def test_an_irregular_rhythm_keeps_the_ecg_awake_and_a_steady_one_does_not(live, gateway, data):
    awake = {}
    for record in ("100", "119"):
        sensor = live("heart", data / "mitdb" / record, "--seconds", 150, "--speed", 0)
        minutes = gateway.get(f"/v1/devices/{sensor['id']}/heart")["minutes"]
        assert 55 < minutes[1]["heart_rate_bpm"] < 80
        awake[record] = sum(minute["awake_s"] for minute in minutes) / 150
    assert awake["100"] < 0.4 < 0.7 < awake["119"]


def test_a_shoe_with_generators_is_sent_their_timing_and_its_battery_gains(gateway, data, tmp_path):
    (tmp_path / "harvester.json").write_text("{}")
    how = "--foot", "left", "--calibration-strides", "6", "--battery", "0.5"
    walk = data / "pedar" / "walk_50hz_long.asc"
    plain, harvesting = (
        json.loads(gateway.replay(walk, *how, *more).stdout)["devices"][0]
        for more in ([], ["--harvester", str(tmp_path / "harvester.json")])
    )
    assert gateway.items(plain["id"], "plans")[0]["timing"] is None
    assert gateway.items(harvesting["id"], "plans")[0]["timing"]["generators"]
    gained_mj = (harvesting["charge"] - plain["charge"]) * 3600 * HERMES.battery_mwh
    assert gained_mj == pytest.approx(harvesting["harvested_mj"], rel=0.05)
    assert harvesting["harvested_mj"] > 10 * (harvesting["sent"] - 6) > plain["harvested_mj"] == 0

    change = {"settings": {"harvester": {}}}
    refused = gateway.http.patch(f"/v1/devices/{register(gateway)['id']}", json=change)
    assert (refused.status_code, "sensor_area_mm2" in refused.json()["detail"]) == (422, True)
