import statistics
from itertools import accumulate, pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.gait.insoles import MOTICON_16, ULTRAFLEX_8
from pipelines.walks.footprint import footprint_of
from pipelines.walks.labels import caveats
from pipelines.walks.report_view import report_view_of
from pipelines.walks.steps import PAUSE_S, find_walks
from pipelines.walks.summary import Summary, combine, summarise
from tests.pipelines.walks.conftest import both, steps_of


def summary_of(steps):
    return summarise(steps, lambda _: None)


def test_a_worked_example():
    left = steps_of("left", range(20), stance_s=0.66, peak=120.0)
    right = steps_of("right", [at + 0.5 for at in range(20)], stance_s=0.54, peak=80.0, margin=4)
    summary = summary_of(both(left, right))
    assert (summary.steps, summary.steady_steps, summary.few_steps) == (40, 36, False)
    assert summary.walking_s == 20.04
    assert {name: figure.value for name, figure in summary.metrics.items()} == {
        "cadence_per_min": 120,
        "stride_cv_pct": 0,
        "double_support_s": 0.2,
        "double_support_pct": 20,
    }
    assert summary.feet["right"].metrics["swing_s"].value == 0.46
    assert summary.symmetry["stance_s"].value == 20
    peak = summary.symmetry["peak"]
    assert (peak.low, peak.value, peak.high) == pytest.approx(
        (7200 / 204, 40, 8800 / 196), abs=1e-3
    )
    assert (peak.estimated, summary.feet["left"].metrics["peak"].estimated) == (True, False)
    assert caveats(summary) == []


def test_the_first_and_last_strides_and_a_turn_are_left_out():
    strides_s = [1.0, 1.02, 0.98] * 3 + [1.6] + [1.0, 1.02, 0.98] * 3 + [1.3]
    peaks = [500.0, *[100.0] * 9, 500.0, *[100.0] * 9, 500.0]
    summary = summary_of(steps_of("left", list(accumulate([0.0, *strides_s])), peak=peaks))
    foot = summary.feet["left"]
    assert (foot.strides, foot.edges, foot.turns, foot.metrics["peak"].value) == (21, 2, 1, 100)
    expected = 100 * statistics.stdev([1.0, 1.02, 0.98] * 6)
    assert summary.metrics["stride_cv_pct"].value == pytest.approx(expected, abs=0.01)


def test_one_foot_gives_what_it_can_and_few_steps_are_said():
    summary = summary_of(steps_of("right", range(13)))
    assert (summary.steps, summary.steady_steps, summary.few_steps) == (26, 11, True)
    assert summary.metrics["cadence_per_min"].value == 120
    assert (summary.metrics["double_support_s"], summary.symmetry) == (None, {})
    assert [note[:20] for note in caveats(summary)] == [
        "Only 11 steady steps",
        "13 steps are inferre",
    ]
    assert not summary_of(steps_of("right", range(14))).few_steps


def test_a_lone_stride_has_no_statistic():
    summary = summary_of(steps_of("left", [0]))
    assert set(summary.metrics.values()) == set(summary.feet["left"].metrics.values()) == {None}


def test_a_day_has_the_mean_and_spread_of_all_its_steady_strides():
    peaks = [[0.0, 90.0, 100.0, 130.0, 0.0], [0.0, *[200.0, 210.0] * 4, 0.0]]
    day = combine([summary_of(steps_of("left", range(len(p)), peak=p)) for p in peaks])
    steady = [peak for walk in peaks for peak in walk[1:-1]]
    figure = day.feet["left"].metrics["peak"]
    assert (figure.value, figure.sd) == pytest.approx(
        (statistics.mean(steady), statistics.stdev(steady)), abs=1e-3
    )


def test_newtons_and_kilopascals_are_never_averaged():
    walks = [steps_of("left", range(9), peak=700.0, unit="N"), steps_of("left", range(20))]
    foot = combine([summary_of(walk) for walk in walks]).feet["left"]
    assert (foot.unit, foot.metrics["peak"].value, foot.strides) == ("kPa", 100, 29)


@given(st.lists(st.floats(0.7, 30), max_size=40))
def test_walks_hold_every_step_and_end_only_at_pauses(gaps):
    steps = steps_of("left", list(accumulate([0.0, *gaps])))
    walks = list(find_walks(steps))
    assert [step for walk in walks for step in walk] == steps
    pauses = sum(b.at_s - a.until_s > PAUSE_S for a, b in pairwise(steps))
    assert len(walks) == pauses + 1


def test_clipped_strides_are_counted_and_their_peaks_called_lower_bounds():
    right = steps_of("right", [at + 0.5 for at in range(20)])
    walk = summary_of(both(steps_of("left", range(20), flags=["clipped"]), right))
    day = combine([walk, walk, summary_of(steps_of("left", range(15)))])
    assert (day.feet["left"].clipped, day.feet["right"].clipped) == (40, 0)
    notes = report_view_of(day, {}).caveats
    (note,) = [note for note in notes if "lower bounds" in note]
    assert note.startswith("40 of 55 left strides")


def test_a_summary_that_was_stored_with_no_count_of_clipped_strides_loads():
    stored = msgspec.to_builtins(summary_of(steps_of("left", range(20))))
    del stored["feet"]["left"]["clipped"]
    assert msgspec.convert(stored, Summary).feet["left"].clipped == 0


def test_the_map_raises_its_rebuilt_peaks_to_the_strides_mean_peak_and_leaves_measured_ones():
    field, read = np.full((5, 16), 100.0), np.zeros((5, 16), dtype=bool)
    read[:, :8] = True
    steps = steps_of("left", range(20), peak=102.0, margin=3)
    footprint = summarise(steps, lambda _: (field, read)).feet["left"].footprint
    assert footprint.peaks == [100] * 8 + [104] * 8


def test_an_error_that_all_strides_share_stays_in_a_days_interval():
    walk = summary_of(steps_of("left", range(200), margin=4))
    figure = combine([walk] * 10).feet["left"].metrics["peak"]
    assert (figure.low, figure.high) == (96, 104)


def test_the_centre_of_pressure_runs_from_heel_to_toe():
    field = np.zeros((11, 8))
    field[:, 0], field[:, 7] = np.linspace(100, 0, 11), np.linspace(0, 100, 11)
    footprint = footprint_of([(field, field > 0)], ULTRAFLEX_8)
    assert footprint.peaks == [100, 0, 0, 0, 0, 0, 0, 100]
    assert np.array(footprint.cop_path) == pytest.approx(np.linspace((0, 0.1), (0, 0.9), 21))
    assert footprint_of([(np.zeros((5, 16)), np.ones((5, 16), bool))], MOTICON_16) is None
