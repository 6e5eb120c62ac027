import json

import numpy as np
import pytest

from pipelines.heart.synthetic import Heart
from rigs.beats import annotated_beats


def write(path, values, start_s=0):
    rows = np.column_stack([start_s + np.arange(len(values)) / 250, values])
    np.savetxt(path, rows, "%.3f", ",", header="time_s,value", comments="")
    return path


def test_a_steady_record_is_slept_through_for_three_quarters_and_few_beats_are_missed(cli, data):
    path = data / "mitdb" / "100"
    result = json.loads(cli("heart", "replay", path, "--json")[1])
    seen_s = np.array([beat["time_s"] for beat in result["beats"] if not beat["guessed"]])
    near = np.abs(seen_s[:, None] - annotated_beats(path)) < 0.1
    assert np.diff(result["awake"]).sum() <= 0.25 * 650_000 / 360
    assert near.any(axis=0).mean() >= 0.98
    assert near.any(axis=1).mean() >= 0.995


def test_times_are_on_the_tables_own_clock(cli, tmp_path):
    values, true_s = Heart().record(20, 250)
    path = write(tmp_path / "ecg.csv", values, start_s=500)
    result = json.loads(cli("heart", "replay", path, "--omega", 0, "--json")[1])
    assert result["awake"] == [[500, 520]]
    assert [beat["time_s"] for beat in result["beats"]] == pytest.approx(500 + true_s, abs=0.003)


def test_the_table_gives_the_rate_and_the_warning(cli, tmp_path):
    values, _ = Heart(75, breathing=0, jitter=0).record(20, 250)
    status, output, _ = cli("heart", "replay", write(tmp_path / "[red] ecg.csv", values))
    assert status == 0
    assert all(text in output for text in ("[red] ecg.csv", "75.0 bpm", "cannot watch"))


def test_a_flat_line_is_flagged_and_has_no_rate(cli, tmp_path):
    path = write(tmp_path / "flat.csv", np.full(2500, 0.25))
    result = json.loads(cli("heart", "replay", path, "--json")[1])
    assert (result["beats"], result["summary"]["heart_rate_bpm"]) == ([], None)
    assert result["troubles"][-1]["kinds"] == ["flat"]


@pytest.mark.parametrize("omega", ["1.5", "-1", "nan"])
def test_a_tolerance_out_of_range_is_refused(cli, omega):
    status, _, errors = cli("heart", "replay", "ecg.csv", "--omega", omega)
    assert status == 2
    assert "--omega must be" in errors
