import numpy as np
import pytest

from pipelines.heart.wake_policy import RrPredictor


def predictions(intervals_s):
    forecast = RrPredictor()
    return np.array([(forecast.take(one), forecast.expected_s)[1] for one in intervals_s])


def test_breathing_is_predicted_far_better_than_by_the_last_interval():
    intervals_s = 1 + 0.08 * np.sin(1.4 * np.arange(300))
    errors_s = predictions(intervals_s)[:-1] - intervals_s[1:]
    assert errors_s[-100:].std() < 0.2 * np.diff(intervals_s).std()


def test_an_early_beat_and_its_pause_do_not_mislead():
    assert predictions([0.8] * 10 + [0.45, 1.15, 0.8]) == pytest.approx(0.8)


def test_a_new_rate_is_taken_up_within_five_beats():
    assert predictions([0.8] * 20 + [0.4] * 5)[-1] == pytest.approx(0.4)
