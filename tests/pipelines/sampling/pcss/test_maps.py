import numpy as np
import pytest
from scipy import stats

from pipelines.sampling.pcss.maps import at_least, explained, find_fits, fit_lines


@pytest.mark.parametrize("count", [5, 20, 200])
def test_a_fit_is_the_lower_end_of_a_one_sigma_interval_on_the_correlation(count):
    x, noise = np.random.default_rng(0).normal(size=(2, count))
    y = 0.2 * noise - x
    bound = stats.pearsonr(x, y).confidence_interval(2 * stats.norm.cdf(1) - 1).high
    assert explained(stats.zscore(x)[:, None], stats.zscore(y)[:, None]) == pytest.approx(bound**2)


def test_a_target_is_predicted_by_itself_and_by_readable_echoes_within_reach():
    fields = np.random.default_rng(0).normal(size=(30, 6, 3))
    for epoch, sensor in [(1, 1), (5, 1), (2, 2)]:
        fields[:, epoch, sensor] = 3 - 2 * fields[:, 2, 0]
    fits = find_fits(fields, np.array([True, True, False]), np.array([2]), np.array([0]), reach=2)
    assert np.argwhere(at_least(fits, 0.9).toarray().reshape(6, 3)).tolist() == [[1, 1], [2, 0]]
    assert np.argwhere(at_least(fits, 1.0).toarray().reshape(6, 3)).tolist() == [[2, 0]]


def test_lines_are_least_squares_and_flat_for_a_predictor_that_never_varies():
    x, y = np.random.default_rng(0).normal(size=(2, 12))
    slopes, intercepts = fit_lines(np.column_stack([x, np.full(12, 0.1)]), y[:, None])
    np.testing.assert_allclose([slopes[0], intercepts[0]], np.polyfit(x, y, 1))
    np.testing.assert_allclose([slopes[1], intercepts[1]], [0, y.mean()])
