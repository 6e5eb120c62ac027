import numpy as np
import pytest

from pipelines.faults.crosscheck import gaussian_deviations, weigh

EVERY = np.ones(6, dtype=bool)


def loads(strides, seed):
    """Six sensors that share the wearer's weight and lean, with 2 % of their own."""
    random = np.random.default_rng(seed)
    weight, lean = random.normal(0, (0.1, 0.2), (strides, 2)).T[..., None]
    own = random.normal(0, 0.02, (strides, 6))
    return [200, 150, 90, 120, 60, 180] * np.exp(weight + lean * [1, -1, 1, -1, 1, -1] + own)


def test_the_others_predict_a_sensor_far_better_than_its_own_mean_does():
    later = loads(200, seed=1)
    shifts, spreads = gaussian_deviations(loads(50, seed=0), later, EVERY)
    assert (shifts.std(axis=0) < 0.3 * np.log(later).std(axis=0)).all()
    assert 0.4 < (shifts / spreads).std() < 1.5


@pytest.mark.parametrize("gain", [0.5, 0.7, 1.3])
def test_a_gain_is_measured_and_scores_highest_at_its_own_sensor(gain):
    evidence = weigh(gaussian_deviations, loads(50, 0), loads(10, 1) * [1, 1, gain, 1, 1, 1], EVERY)
    assert np.exp(evidence.shift[-1, 2]) == pytest.approx(gain, rel=0.06)
    assert evidence.score(0.12)[-1].argmax() == 2


def test_a_sensor_that_is_not_used_is_not_judged_and_sways_no_other():
    used = np.array([False, *EVERY[1:]])
    healthy, _ = gaussian_deviations(loads(30, 0), loads(3, 1), used)
    broken, _ = gaussian_deviations(loads(30, 0), loads(3, 1) * used, used)
    assert np.isnan(broken[:, 0]).all()
    np.testing.assert_array_equal(broken, healthy)


def test_a_stride_on_which_all_is_odd_counts_for_little():
    odd = loads(1, 1) * [0.3, 2, 1, 0.4, 1.8, 1]
    _, spreads = gaussian_deviations(loads(50, 0), np.vstack([loads(1, 1), odd]), EVERY)
    assert (spreads[1] > 4 * spreads[0]).all()
