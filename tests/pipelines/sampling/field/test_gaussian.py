"""The structured algebra, against the dense formulas of a textbook."""

import numpy as np
import pytest

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.sampling.field.conditioning import Observed, conditional_means
from pipelines.sampling.field.gaussian import Gaussian
from pipelines.sampling.field.prior import fit_prior
from pipelines.sampling.field.variance import VarianceTracker
from pipelines.sampling.plan import Task

FRAMES = 30
CELLS = np.arange(FRAMES * 8)
READ = CELLS[::7]


@pytest.fixture(scope="module")
def calibration(walked):
    return fit_prior(walked(12), ULTRAFLEX_8)


@pytest.fixture(scope="module")
def gaussian(calibration):
    return Gaussian(calibration.prior, ULTRAFLEX_8, FRAMES)


@pytest.fixture(scope="module")
def dense(gaussian):
    return gaussian.at(CELLS).between() + np.diag(gaussian.noise.ravel() ** 2)


def test_multiplying_by_the_covariance_agrees_with_its_entries(gaussian):
    identity = np.eye(len(CELLS), dtype=np.float32).reshape(FRAMES, 8, -1)
    product = gaussian.times_covariance(identity).reshape(len(CELLS), -1)
    np.testing.assert_allclose(product, gaussian.at(CELLS).between(), atol=1e-6)


def test_variances_are_the_diagonal(gaussian, dense):
    np.testing.assert_allclose(gaussian.at(CELLS).variance(), dense.diagonal(), rtol=1e-5)


def test_draws_have_the_covariance(gaussian, dense):
    draws = (gaussian.draws(4000) + gaussian.noise_draws(4000)).reshape(len(CELLS), -1)
    times_covariance = np.sqrt(dense.diagonal())
    assert (
        np.abs((np.cov(draws) - dense) / np.outer(times_covariance, times_covariance)).max() < 0.1
    )


def test_the_expected_stance_is_the_gaussian_conditional(calibration, gaussian, dense):
    mean = gaussian.mean.ravel()
    residuals = np.random.default_rng(0).normal(0, 0.05, len(READ))
    inverse = np.linalg.inv(dense[np.ix_(READ, READ)])
    observed = Observed(calibration.prior, FRAMES, READ, mean[READ] + residuals)
    ((expected, distance),) = conditional_means([observed], ULTRAFLEX_8)
    unread = np.setdiff1d(CELLS, READ)
    textbook = mean + dense[:, READ] @ inverse @ residuals
    np.testing.assert_allclose(expected.ravel()[unread], textbook[unread], atol=1e-4)
    assert distance == pytest.approx(residuals @ inverse @ residuals, rel=1e-4)


def test_residual_samples_have_the_conditional_variance(gaussian, dense):
    explained = dense[:, READ] @ np.linalg.solve(dense[np.ix_(READ, READ)], dense[READ])
    variance = gaussian.conditional_draws(READ, 4000)[1].var(axis=-1).ravel()
    unread = np.setdiff1d(CELLS, READ)
    np.testing.assert_allclose(variance[unread], (dense - explained).diagonal()[unread], rtol=0.12)


def test_the_tracked_variance_does_not_depend_on_the_order_of_its_samples(calibration):
    def after(cells):
        forecast = VarianceTracker(calibration, Task(ULTRAFLEX_8, 50.0), FRAMES, CELLS, len(cells))
        for cell in cells:
            forecast.take(cell)
        return forecast.error()

    assert after(READ) == pytest.approx(after(READ[::-1]), rel=1e-3)
    assert after(READ) < after(READ[:5]) < after([]) == 1
