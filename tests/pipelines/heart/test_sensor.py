"""The sensor, alone and with its gateway, on synthetic hearts whose beats are known."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.heart import synthetic
from pipelines.heart.replay import replay
from pipelines.heart.report import NEVER_SLEEP, summarise
from pipelines.heart.sensor import EcgSensor
from pipelines.heart.synthetic import Heart
from pipelines.recordings.waveforms import read_waveform
from pipelines.signal_quality import SignalLimits
from rigs.beats import annotated_beats, score

RATE_HZ = 250
LIMITS = SignalLimits(RATE_HZ, 0.005, (-5.0, 5.0))
STEADY, STEADY_BEATS = Heart().record(60, RATE_HZ)
EVENTFUL, _ = Heart(early=lambda number, _: number in (14, 22)).record(30, RATE_HZ)
EVENTFUL[5500:5600] = np.nan


def seen(reports):
    return np.array([one.time_s for one in reports if one.is_beat and not one.guessed])


def awake_share(result, from_s, to_s):
    return np.diff(np.clip(result.awake, from_s, to_s)).sum() / (to_s - from_s)


@pytest.mark.parametrize("rate_hz", [100, 128, 360, 1000])
def test_a_steady_heart_is_slept_between_and_timed_to_2_ms_at_any_rate(rate_hz):
    values, true_s = Heart().record(25, rate_hz)
    result = replay(values, SignalLimits(rate_hz))
    assert seen(result.reports) == pytest.approx(true_s[true_s < 24.9], abs=0.002)
    assert awake_share(result, 10, 25) < 0.25


@pytest.mark.parametrize(
    "heart",
    [
        Heart(35),
        Heart(180, breathing=0.005, jitter=0.005),
        Heart(60, synthetic.TALL_T),
        Heart(shape=synthetic.BIPHASIC),
        Heart(shape=synthetic.WIDE),
        Heart(170, synthetic.VENTRICULAR),
        Heart(95, synthetic.WITHOUT_P, jitter=0.2),
        Heart(noise_mv=0.08),
        Heart(wander_mv=2),
        Heart(noise_mv=0, wander_mv=0),
    ],
    ids=[
        "35",
        "180",
        "tall T",
        "RS",
        "wide",
        "fast wide",
        "fibrillation",
        "noise",
        "wander",
        "pure",
    ],
)
def test_hard_shapes_and_rhythms_lose_few_beats_and_gain_none(heart):
    values, true_s = heart.record(30, RATE_HZ)
    found = score(replay(values, SignalLimits(RATE_HZ)), true_s)
    assert found.missed < 0.04
    assert found.false == 0


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (200, 1024)])
def test_unit_polarity_and_offset_change_nothing(gain, offset):
    plain, other = (
        replay(one, SignalLimits(RATE_HZ)) for one in (EVENTFUL, gain * EVENTFUL + offset)
    )
    assert other.awake == plain.awake
    assert seen(other.reports) == pytest.approx(seen(plain.reports))


@settings(max_examples=6)
@given(st.lists(st.integers(0, len(EVENTFUL)), max_size=200))
def test_the_size_of_the_pieces_changes_nothing(cuts):
    whole, pieced = EcgSensor(LIMITS, 0.9), EcgSensor(LIMITS, 0.9)
    reports = [one for piece in np.split(EVENTFUL, sorted(cuts)) for one in pieced.feed(piece)]
    assert reports == whole.feed(EVENTFUL)
    assert pieced.take_spans(final=True) == whole.take_spans(final=True)


@pytest.mark.parametrize("filler", [np.nan, 4.0])
def test_no_sample_outside_the_spans_or_at_their_ends_is_looked_at(filler):
    result = replay(EVENTFUL, LIMITS)
    masked = np.full(len(EVENTFUL), filler)
    for start, stop in np.round(np.array(result.awake) * RATE_HZ).astype(int):
        masked[start + 1 : stop - 1] = EVENTFUL[start + 1 : stop - 1]
    assert (masked != EVENTFUL).mean() > 0.25
    assert replay(masked, LIMITS) == result


@pytest.mark.parametrize("samples", [1, 3001, 4444, 6000])
def test_a_recording_cut_short_gives_the_same_beginning(samples):
    whole, cut = replay(EVENTFUL, LIMITS), replay(EVENTFUL[:samples], LIMITS)
    end_s = samples / RATE_HZ
    assert cut.reports == whole.reports[: len(cut.reports)]
    assert len(cut.reports) >= sum(one.time_s < end_s - 1 for one in whole.reports)
    assert cut.awake == [(start, min(stop, end_s)) for start, stop in whole.awake if start < end_s]


def test_reports_account_for_the_time_awake_and_carry_the_true_samples():
    result = replay(STEADY, LIMITS)
    spent_s = sum(stop - start for start, stop in result.awake)
    assert sum(one.awake_s for one in result.reports) == pytest.approx(spent_s, abs=0.1)
    for beat in result.reports:
        first = round(beat.qrs_from_s * RATE_HZ)
        assert beat.qrs == tuple(STEADY[first : first + len(beat.qrs)])
        assert 0.07 <= len(beat.qrs) / RATE_HZ <= 0.1
        assert (first + np.argmax(beat.qrs)) / RATE_HZ == pytest.approx(beat.time_s, abs=0.005)
        assert any(start <= beat.qrs_from_s and beat.time_s < stop for start, stop in result.awake)


def test_never_sleep_ends_a_sleep_that_is_under_way():
    sensor = EcgSensor(LIMITS, 0.9)
    now = round((STEADY_BEATS[20] + 0.3) * RATE_HZ)
    sensor.feed(STEADY[:now])
    assert sensor.take_spans()[-1][1] < now / RATE_HZ - 0.2
    sensor.omega = NEVER_SLEEP
    sensor.feed(STEADY[now:])
    assert sensor.take_spans(final=True) == [pytest.approx((now / RATE_HZ, 60), abs=0.01)]


def test_a_beat_slept_through_is_guessed_and_gives_no_interval():
    values, true_s = Heart(early=lambda number, _: number == 25).record(30, RATE_HZ)
    reports = replay(values, LIMITS).reports
    assert [at for at, one in enumerate(reports) if one.guessed] == [25]
    assert true_s[24] < reports[25].time_s < true_s[26]
    assert [one.interval_s is None for one in reports[24:28]] == [False, True, True, False]


def test_bigeminy_is_caught_though_no_command_comes():
    values, true_s = Heart(early=lambda n, s: s > 20 and n % 2 == 0).record(60, RATE_HZ)
    assert len(true_s) - len(seen(replay(values, LIMITS, omega=0.9).reports)) <= 2


def test_a_validation_finds_beats_that_leave_no_sign():
    heart = Heart(60, early=lambda _, time_s: time_s > 15, interpolated=True)
    values, true_s = heart.record(100, RATE_HZ)
    found_s = seen(replay(values, LIMITS).reports)
    assert found_s[(found_s > 80) & (found_s < 99)] == pytest.approx(
        true_s[(true_s > 80) & (true_s < 99)], abs=0.05
    )


def test_it_stays_awake_through_an_irregular_spell_and_sleeps_after_it():
    heart = Heart(80, early=lambda number, time_s: 30 < time_s < 70 and number % 3 == 0)
    result = replay(heart.record(200, 100)[0], SignalLimits(100))
    assert awake_share(result, 55, 70) == pytest.approx(1)
    assert awake_share(result, 170, 200) < 0.3


@pytest.mark.parametrize("gain", [0.2, 3.5])
def test_a_step_in_size_is_followed(gain):
    values = STEADY * np.where(np.arange(len(STEADY)) > 30.3 * RATE_HZ, gain, 1)
    found = score(replay(values, LIMITS), STEADY_BEATS)
    assert found.missed < 0.03
    assert found.false == 0


NOISE = np.random.default_rng(1).normal(size=12 * RATE_HZ)
TROUBLES = [
    ("flat", lambda values: 0.0),
    ("flat", lambda values: 2.0),
    ("gap", lambda values: np.nan),
    ("gap", lambda values: np.inf),
    ("clipped", lambda values: np.clip(20 * values, -5, 5)),
    ("lead_off", lambda values: 5.0),
    ("lead_off", lambda values: 0.5 * NOISE),
    ("lead_off", lambda values: np.sin(2 * np.pi * 50 / RATE_HZ * np.arange(len(values)))),
    ("no_beat", lambda values: 0.01 * NOISE.cumsum()),
]


@pytest.mark.parametrize(
    ("kind", "spoil", "from_s"),
    [*((*one, 11.3) for one in TROUBLES), *((*one, 0) for one in TROUBLES[::2])],
)
def test_an_artefact_is_flagged_throughout_gives_no_beat_and_passes(kind, spoil, from_s):
    values, to_s = STEADY[: 30 * RATE_HZ].copy(), from_s + 12
    spoilt = slice(round(from_s * RATE_HZ), round(to_s * RATE_HZ))
    values[spoilt] = spoil(values[spoilt])
    reports = replay(values, LIMITS).reports
    during = [one for one in reports if from_s + 0.5 < one.time_s < to_s - 0.5]
    assert not any(one.is_beat for one in during)
    assert sum(kind in one.troubles for one in during) >= 6
    assert not any(one.guessed for one in reports)
    assert all(before.time_s < after.time_s for before, after in pairwise(reports))
    found_s, true_s = (
        one[(one > to_s + 1) & (one < 29.5)] for one in (seen(reports), STEADY_BEATS)
    )
    assert found_s == pytest.approx(true_s, abs=0.01)


def test_noise_in_the_band_of_a_beat_gives_no_heart_rate():
    noise = np.convolve(np.random.default_rng(2).normal(size=60 * RATE_HZ), np.hanning(12))
    assert summarise(replay(noise, SignalLimits(RATE_HZ)).reports).heart_rate_bpm is None


@pytest.mark.parametrize("name", ["119", "208"])
def test_few_of_many_real_early_beats_are_missed(data, name):
    waveform, true_s = read_waveform(data / "mitdb" / name), annotated_beats(data / "mitdb" / name)
    found = score(replay(waveform.values[: 100 * 360], waveform.limits), true_s[true_s < 100])
    assert found.missed <= 0.05
    assert found.false <= 0.01


def test_a_rate_too_low_for_a_qrs_complex_is_refused():
    with pytest.raises(InputError, match="not 25"):
        EcgSensor(SignalLimits(25))
