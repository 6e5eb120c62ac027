import msgspec
import numpy as np
import pytest

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.metrics import calculator_for
from pipelines.gait.stride import Estimates
from pipelines.sampling.correction import Correction

CALCULATOR = calculator_for(ULTRAFLEX_8, 100.0)
COUNT = len(CALCULATOR.names)


def estimates(value=100.0, low=95.0, high=105.0):
    return Estimates(*np.full((COUNT, 3), (value, low, high)).T)


def after(truths, *, fair=True):
    correction = Correction()
    for truth in truths:
        correction.record(estimates(), np.full(COUNT, truth), CALCULATOR, fair=fair)
    return correction


def test_a_lasting_bias_is_mostly_removed_and_one_stride_moves_little():
    assert after([103] * 100).apply(estimates(), CALCULATOR).value == pytest.approx(102.5, abs=0.2)
    assert after([1000]).apply(estimates(), CALCULATOR).value.max() < 101.5


def test_strides_that_were_picked_for_being_odd_change_nothing():
    served = after([120] * 5, fair=False).apply(estimates(), CALCULATOR)
    np.testing.assert_array_equal(served, estimates())


@pytest.mark.parametrize("spread", [2.5, 7.0])
def test_intervals_that_are_too_wide_or_too_narrow_come_to_hold_nine_times_in_ten(spread):
    correction, held = Correction(), []
    for truth in np.random.default_rng(0).normal(100, spread, (300, COUNT)):
        _, low, high = correction.apply(estimates(), CALCULATOR)
        held.append((low <= truth) & (truth <= high))
        correction.record(estimates(), truth, CALCULATOR, fair=True)
    assert np.mean(held[100:]) == pytest.approx(0.9, abs=0.015)


def test_a_measured_value_stays_and_no_bound_falls_below_a_reading():
    correction = after([80] * 30)
    measured = estimates(100, 100, 100)
    np.testing.assert_array_equal(correction.apply(measured, CALCULATOR), measured)
    value, low, high = correction.apply(estimates(100, 99, 105), CALCULATOR)
    assert value.min() == low.min() == 99
    assert high.min() > 99


def test_the_highest_peak_is_never_below_a_regional_one():
    correction, truth = (
        Correction(),
        np.where(np.array(CALCULATOR.names) == "heel_peak", 104.0, 100.0),
    )
    for _ in range(20):
        correction.record(estimates(), truth, CALCULATOR, fair=True)
    served = correction.apply(estimates(), CALCULATOR).named(CALCULATOR.names)
    assert served["peak"].value == served["heel_peak"].value > 102


def test_only_differences_get_a_negative_bound():
    low = after([80, 120] * 10).apply(estimates(6, 1, 11), CALCULATOR).low
    assert [name for name, bound in zip(CALCULATOR.names, low, strict=True) if bound < 0] == [
        "lateral_difference",
        "heel_to_toe_s",
    ]


def test_a_metric_with_no_value_spoils_nothing_that_is_stored():
    correction = after([103, np.nan, 103])
    loaded = msgspec.json.decode(msgspec.json.encode(correction), type=Correction)
    assert loaded == correction
    assert (loaded.apply(estimates(), CALCULATOR).value > 100).all()
    assert np.isnan(loaded.apply(estimates(np.nan, np.nan, np.nan), CALCULATOR)).all()
