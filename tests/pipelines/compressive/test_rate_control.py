import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines import serialization
from pipelines.compressive.matrices import Matrix
from pipelines.compressive.rate_control import (
    SHARES,
    RateController,
    RateDecision,
    snr_db,
    true_snr_db,
    validate,
)

LINE = tuple(50 * share for share in SHARES)
"""20 dB takes 0.4 of the samples."""
STEADY = RateController().validated(LINE)


def test_the_snr_leaves_out_the_mean_and_the_gaps():
    true, found = np.array([99, 101, 99, 101, 500.0]), np.array([99.1, 101.1, 98.9, 100.9, np.nan])
    assert snr_db(true, found) == pytest.approx(20)
    assert snr_db(np.ones(4), np.ones(4)) is None


def test_the_count_holds_the_snr_with_little_to_spare():
    advice = STEADY.advise(1024, 20, cap=1024)
    assert 410 <= advice.count <= 430
    assert advice.snr_db == pytest.approx(50 * advice.count / 1024)
    assert not advice.short


def test_a_loss_of_a_fifth_takes_a_quarter_more():
    clear, lossy = (s.advise(1024, 20, 1024).count for s in (STEADY, STEADY.heard(8, 10)))
    assert lossy == pytest.approx(1.25 * clear, abs=2)


def test_the_cap_wins_and_says_so():
    assert STEADY.advise(1024, 20, cap=256) == RateDecision(256, 12.5, True)
    assert STEADY.advise(1024, 60, cap=2000) == RateDecision(1024, 50, True)


def test_a_count_that_serves_is_left_alone():
    counts = [STEADY.advise(1024, 20, 1024, current).count for current in (400, 440, 600)]
    assert counts[0] == counts[2] != counts[1] == 440


def test_one_poor_validation_raises_the_count_at_once_and_is_forgotten_after_eight():
    state, counts = STEADY.validated(tuple(db / 2 for db in LINE)), []
    for _ in range(9):
        counts.append(state.advise(1024, 20, 1024).count)
        state = state.validated(LINE)
    assert min(counts[:8]) >= 820
    assert counts[8] <= 430


@settings(max_examples=30)
@given(
    st.lists(st.tuples(*[st.floats(-10, 99)] * len(SHARES)), max_size=10),
    st.lists(st.integers(0, 8), max_size=20),
    st.floats(0, 120),
    st.integers(0, 2000),
)
def test_any_history_gives_a_count_that_can_be_sent_and_recovered(curves, heard, wanted, cap):
    state = RateController()
    for curve in curves:
        state = state.validated(curve)
    for arrived in heard:
        state = state.heard(arrived, 8)
    assert serialization.load(serialization.dump(state), RateController) == state
    count = state.advise(1024, wanted, cap).count
    assert 102 <= count <= max(102, min(cap, 1024))
    assert state.advise(1024, wanted, cap, count).count == count


def test_a_validations_decision_holds_for_later_windows(model, pulses):
    audited, *later = pulses[7200:][:3072].astype(int).reshape(6, 512)
    matrix = Matrix("projections", 0, 0, 512, 512)
    count = (
        RateController()
        .validated(validate(model, "learned", matrix, audited))
        .advise(512, 28, 512)
        .count
    )
    matrices = [Matrix("projections", 0, at, 512, count) for at in range(1, 6)]
    scores = [true_snr_db(model, "learned", *pair) for pair in zip(matrices, later, strict=True)]
    assert np.median(scores) == pytest.approx(28, abs=2)
    assert validate(model, "learned", matrix, np.zeros(512, dtype=int)) is None
