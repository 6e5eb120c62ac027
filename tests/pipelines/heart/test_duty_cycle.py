import msgspec
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipelines.heart.duty_cycle import DutyCycle
from pipelines.heart.report import MOST_OMEGA, NEVER_SLEEP, BeatReport, HeartSummary


def beats(intervals_s, from_s=0.0):
    times_s = from_s + np.cumsum(intervals_s)
    return [
        BeatReport(float(time_s), 0.1, interval_s=float(interval_s), expected_s=0.8)
        for time_s, interval_s in zip(times_s, intervals_s, strict=True)
    ]


def scattered(spread, count=600):
    return beats(0.8 * np.random.default_rng(0).normal(1, spread, count))


def steered(reports, rhythm=None):
    rhythm = rhythm or DutyCycle()
    return rhythm, [omega for one in reports if (omega := rhythm.take(one)) is not None]


def test_the_less_steady_the_rhythm_the_shorter_the_sleep():
    steady, swinging, irregular = (steered(scattered(one))[0].omega for one in (0.02, 0.07, 0.2))
    assert 0.9 <= steady <= 0.96
    assert 0.8 <= swinging <= 0.88
    assert irregular == NEVER_SLEEP


def test_commands_are_few():
    assert 1 <= len(steered(scattered(0.03))[1]) <= 8


def test_rare_guesses_are_borne_and_frequent_ones_end_sleep():
    def guessing(every):
        return [
            BeatReport(one.time_s, 1.0, guessed=True) if at % every == every - 1 else one
            for at, one in enumerate(scattered(0.02))
        ]

    assert NEVER_SLEEP not in steered(guessing(60))[1]
    assert steered(guessing(15))[0].omega == NEVER_SLEEP


def test_the_rate_is_that_of_the_latest_beats():
    assert steered(beats([1.0] * 30 + [0.5] * 8))[0].summary().heart_rate_bpm == 120


def test_no_difference_is_taken_across_lost_reports():
    reports = beats([1.0] * 20 + [0.8] * 20)
    summary = steered(reports[:18] + reports[22:])[0].summary()
    assert (summary.intervals, summary.rmssd_ms) == (36, 0)


def test_a_late_report_changes_nothing():
    reports = scattered(0.02, 40)
    assert steered([*reports, reports[7], reports[-1]]) == steered(reports)


def test_an_artefact_ends_the_heart_rate_until_there_are_new_beats():
    rhythm, _ = steered([*beats([1.0] * 30), BeatReport(31.0, 1.0, troubles=("flat",))])
    assert rhythm.summary() == HeartSummary()
    assert steered(beats([0.6] * 3, 40), rhythm)[0].summary().heart_rate_bpm == 100


def test_the_state_is_small_and_goes_on_the_same_after_it_is_stored():
    reports = scattered(0.03)
    stored = msgspec.msgpack.encode(steered(reports[:300])[0])
    assert len(stored) < 700
    resumed, _ = steered(reports[300:], msgspec.msgpack.decode(stored, type=DutyCycle))
    assert resumed == steered(reports)[0]


SECONDS = st.none() | st.floats() | st.floats(0, 3)


@given(st.lists(st.tuples(st.booleans(), SECONDS, SECONDS), min_size=12, max_size=30))
def test_nonsense_from_a_device_gives_no_nonsense_back(rows):
    rhythm, commands = steered(BeatReport(float(at), 0.1, *row) for at, row in enumerate(rows))
    assert all(NEVER_SLEEP <= omega <= MOST_OMEGA for omega in commands)
    assert 20 <= (rhythm.summary().heart_rate_bpm or 60) <= 300
