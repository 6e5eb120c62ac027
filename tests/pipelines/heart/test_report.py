import pytest

from pipelines.heart.report import BeatReport, HeartSummary, summarise, summarise_intervals


def test_a_worked_example():
    # Around 800 ms, the squares sum to 15,000. Six steps are of 50 ms, three of 100, two of 0.
    summary = summarise_intervals([0.8, 0.85, 0.75, 0.8] * 3)
    assert (summary.intervals, summary.heart_rate_bpm) == (12, 75)
    assert summary.sdnn_ms == pytest.approx((15_000 / 11) ** 0.5, abs=0.01)
    assert summary.rmssd_ms == pytest.approx((45_000 / 11) ** 0.5, abs=0.01)
    assert summary.pnn50 == pytest.approx(3 / 11, abs=1e-4)


def test_too_few_intervals_give_no_statistic():
    assert summarise_intervals([]) == HeartSummary()
    assert summarise_intervals([1.0] * 2) == HeartSummary(2)
    assert summarise_intervals([1.0] * 9) == HeartSummary(9, 60)


@pytest.mark.parametrize("odd", [None, 0.0, 0.1, 9.0, float("nan")])
def test_no_difference_is_taken_across_a_break(odd):
    summary = summarise_intervals([1.0] * 6 + [odd] + [0.5] * 6)
    assert (summary.intervals, summary.heart_rate_bpm, summary.rmssd_ms) == (12, 80, 0)


@pytest.mark.parametrize("odd", [{"guessed": True}, {"troubles": ("gap",)}])
def test_guesses_and_artefacts_are_left_out_whatever_they_claim(odd):
    before = [BeatReport(float(at), 0.1, interval_s=1.0) for at in range(1, 8)]
    after = [BeatReport(7.4 + at, 0.1, interval_s=1.0) for at in range(1, 8)]
    summary = summarise([*before, BeatReport(7.4, 0.1, interval_s=0.4, **odd), *after])
    assert summary == HeartSummary(14, 60, 0, 0, 0)
