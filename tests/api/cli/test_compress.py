import json

import numpy as np
import pytest

RATE_HZ = 50
TIME_S = 5 + np.arange(75 * RATE_HZ) / RATE_HZ
WAVE = np.round(np.sin(3 * TIME_S) + 0.3 * np.sin(11 * TIME_S), 3)


def save(path, time_s, values):
    np.savetxt(path, np.c_[time_s, values], "%.6f", ",", header="time_s,[b]pulse", comments="")
    return path


@pytest.fixture
def record(tmp_path):
    return save(tmp_path / "wave.csv", TIME_S, WAVE)


def test_the_output_has_every_sample_and_the_report_its_true_snr(cli, record, tmp_path):
    out = tmp_path / "out.csv"
    command = ["compress", "replay", record, "--keep", 0.5, "--loss", 0.2, "--out", out, "--json"]
    status, printed, _ = cli(*command)
    report, written = json.loads(printed), out.read_text()
    time_s, found = np.loadtxt(out, delimiter=",", skiprows=1).T
    assert (status, written[:13]) == (0, "time_s,value\n")
    assert time_s == pytest.approx(TIME_S)
    assert found[:3000].tolist() == WAVE[:3000].tolist()
    snr_db = 10 * np.log10(WAVE[3000:].var() / np.mean((found - WAVE)[3000:] ** 2))
    assert report["snr_db"] == pytest.approx(snr_db, abs=0.1)
    assert snr_db > 40
    assert report["keep"] == pytest.approx(0.5, abs=0.02)
    assert 0 < report["loss"] < 0.4
    cli(*command)
    assert out.read_text() == written
    cli(*command, "--seed", 1)
    assert out.read_text() != written


def test_what_never_arrived_is_empty_and_marked(cli, record, tmp_path):
    out = tmp_path / "out.csv"
    _, printed, _ = cli("compress", "replay", record, "--loss", 1, "--out", out, "--json")
    report = json.loads(printed)
    assert (report["snr_db"], report["marked"]) == (None, [[65, 80]])
    assert [row[-1] for row in out.read_text().splitlines()[3001:]] == [","] * 750


def test_the_table_names_signal_faults_and_a_gap_stays_empty(cli, tmp_path):
    values, out = WAVE.copy(), tmp_path / "out.csv"
    values[3100:3150], values[3300:3500] = np.nan, values[3299]
    record = save(tmp_path / "wave.csv", TIME_S, values)
    status, printed, _ = cli(
        "compress", "replay", record, "--method", "union", "--basis", "dct", "--out", out
    )
    words = " ".join(printed.split())
    assert status == 0
    assert "[b]pulse: union (dct)" in words
    assert "gap 67.00 68.00 flat 71.9" in words
    assert (np.isnan(np.genfromtxt(out, delimiter=",")[1:, 1]) == np.isnan(values)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("replay --keep 40", "--keep"),
        ("replay --keep nan", "--keep"),
        ("replay --loss -1", "--loss"),
        ("replay --loss 0.2 --burst 0.5", "--burst"),
        ("replay --method magic", "--method"),
        ("replay --window 1000", "multiple of 256"),
        ("replay --packets 5", "packets"),
        ("replay --seed -1", "seed"),
        ("replay --calibration-s 100", "lasts 75 s"),
        ("replay --channel V5", "Give one of [b]pulse"),
        ("replay --out wave.csv", "the record itself"),
        ("replay --out missing/out.csv", "folder that exists"),
        ("tone --tone-hz 450", "--tone-hz"),
        ("tone --tone-hz 5 --samples-per-s 1", "--samples-per-s"),
    ],
)
def test_a_mistake_gets_one_line(cli, record, monkeypatch, arguments, message):
    monkeypatch.chdir(record.parent)
    status, printed, errors = cli("compress", *arguments.split(), record)
    assert (status, printed, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_a_tone_is_found_in_the_seconds_that_have_it(cli, tmp_path):
    time_s = np.arange(4096) / 1024
    values = np.random.default_rng(0).normal(0, 0.3, 4096)
    values[1024:2048] += np.sin(2 * np.pi * 450 * time_s[:1024])
    values[3072:] = np.nan
    command = ["compress", "tone", save(tmp_path / "sound.csv", time_s, values), "--tone-hz", 450]
    windows = json.loads(cli(*command, "--json")[1])["windows"]
    assert [window["present"] for window in windows] == [False, True, False, None]
    assert windows[1]["amplitude"] == pytest.approx(1, abs=0.2)
    assert "present 1.00 2.00" in " ".join(cli(*command)[1].split())
