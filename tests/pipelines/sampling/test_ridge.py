import numpy as np
import pytest
from scipy import stats

from pipelines.sampling.ridge import fit_ridge, standardised


def sample(count, features, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, features)) + random.normal(size=(count, 1))
    return x, x @ np.arange(2 * features).reshape(features, 2) + random.normal(size=(count, 2))


def test_the_penalty_shrinks_a_slope_by_n_over_n_plus_one():
    x = np.array([[-3.0], [0.0], [3.0]])
    ridge = fit_ridge(x, 10 + 2 * x)
    assert ridge.predict(np.array([4.0])) == pytest.approx(10 + 2 * 4 * 3 / 4)


def test_margins_come_from_fits_that_leave_each_stance_out():
    x, y = sample(12, 3)
    design = np.column_stack([np.ones(12), stats.zscore(x)])
    errors = []
    for out in range(12):
        a, b = np.delete(design, out, 0), np.delete(y, out, 0)
        errors.append(
            y[out] - design[out] @ np.linalg.solve(a.T @ a + np.diag([0, 1, 1, 1]), a.T @ b)
        )
    expected = stats.t.ppf(0.95, 11) * np.sqrt(np.mean(np.square(errors), axis=0))
    np.testing.assert_allclose(fit_ridge(x, y).margins, expected)


def test_intervals_hold_nine_times_in_ten():
    x, y = sample(3000, 3)
    ridge = fit_ridge(x[:300], y[:300])
    held = np.abs(ridge.predict(x[300:]) - y[300:]) <= ridge.margins
    assert held.mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(("count", "features"), [(40, 4), (5, 9)])
def test_a_missing_feature_gives_the_fit_that_never_had_it(count, features):
    x, y = sample(count, features)
    whole = fit_ridge(x, y)
    value, low, high = whole.estimate(np.array([np.nan, *x[0, 1:]]))
    np.testing.assert_allclose(value, fit_ridge(x[:, 1:], y).predict(x[0, 1:]))
    assert ((high - low) / 2 >= whole.margins).all()


def test_intervals_widen_with_leverage_and_never_narrow():
    x, y = sample(30, 3)
    ridge = fit_ridge(x, y)
    inverse = np.linalg.inv(stats.zscore(x).T @ stats.zscore(x) + np.eye(3))
    odd = np.array([5.0, -5.0, 0.0])

    def margins(standard):
        value, _, high = ridge.estimate(x.mean(axis=0) + standard * x.std(axis=0), by_leverage=True)
        return high - value

    def doubt(standard):
        return 1 + 1 / 30 + standard @ inverse @ standard

    np.testing.assert_allclose(margins(np.zeros(3)), ridge.margins)
    np.testing.assert_allclose(
        margins(2 * odd) / margins(odd), np.sqrt(doubt(2 * odd) / doubt(odd))
    )


def test_a_metric_never_seen_has_no_value_and_spoils_no_other():
    x, y = sample(10, 2)
    y[:, 1], y[3, 0] = np.nan, np.nan
    value, low, _ = fit_ridge(x, y).estimate(x[0])
    assert np.isnan(value[1])
    assert np.isfinite([value[0], low[0]]).all()


def test_a_column_that_varies_only_by_rounding_is_standardised_to_nothing():
    columns = np.array([[0.1 + 0.2, 1.0], [0.3, 3.0]])
    np.testing.assert_array_equal(standardised(columns), [[0, -1], [0, 1]])
