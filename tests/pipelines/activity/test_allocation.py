from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import norm

from pipelines.activity.allocation import SampleAllocation, Splits, bhattacharyya, transitions_of
from pipelines.activity.body import SensorSet
from pipelines.activity.gaussians import Gaussians, sampling_variance, statistics

BODY = SensorSet.of([f"{place}_acc_x" for place in "abcd"], 25, 4)


def autoregressive(correlation, windows, seed=0):
    """Return windows of four AR(1) channels of variance 1."""
    noise = np.random.default_rng(seed).normal(size=(windows * 100, 4))
    series = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)
    return series.reshape(windows, 100, 4)


@pytest.mark.parametrize(("correlation", "count"), [(0, 25), (0.9, 12), (-0.6, 70), (0.5, 100)])
def test_the_variance_of_a_partial_mean_is_that_of_the_toeplitz_covariance(correlation, count):
    read = BODY.frames_read(count)
    weights = np.isin(range(100), read) / count - 1 / 100
    exact = weights @ toeplitz(correlation ** np.arange(100)) @ weights
    assert sampling_variance(np.array([correlation]), read) == pytest.approx([exact])


def test_the_model_foretells_the_statistics_of_a_few_frames():
    windows = autoregressive(0.6, 600)
    gaussians = Gaussians.fit(windows, np.zeros(600, int))
    assert gaussians.correlation == pytest.approx(0.6, abs=0.04)
    centre, variance = gaussians.expected(BODY, slice(4), 12)
    seen = statistics(windows[:, BODY.frames_read(12)], gaussians.quiet)
    assert centre[0] == pytest.approx(seen.mean(axis=0), abs=0.06)
    assert variance[0] == pytest.approx(seen.var(axis=0), rel=0.3)


def test_the_distance_is_that_of_the_integral():
    overlap, _ = quad(lambda x: np.sqrt(norm.pdf(x, 0, 1) * norm.pdf(x, 2, 3)), -30, 30)
    distance = bhattacharyya(np.array([[0.0], [2.0]]), np.array([[1.0], [9.0]]))
    assert distance == pytest.approx([-np.log(overlap)])


def test_the_bound_lies_above_the_true_error_of_two_gaussians():
    distance = bhattacharyya(np.array([[0.0], [2.0]]), np.ones((2, 1)))
    splits = Splits(np.array([0, 1]), np.array([[0, 1]]), np.array([[[0.0], distance]]))
    bound = splits.bound((1,), np.array([0.5, 0.5]))
    assert norm.cdf(-1) < bound == pytest.approx(np.exp(-0.5) / 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_fast_split_is_as_good_as_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    labels = np.repeat(range(5), 8)
    levels, gains = random.normal(0, 0.6, (5, 1, 4)), random.lognormal(0, 0.3, (5, 1, 4))
    windows = levels[labels] + gains[labels] * autoregressive(random.uniform(0, 0.8), 40, seed)
    splits = Splits.of(BODY, Gaussians.fit(windows, labels), 12)
    chances, budget = random.dirichlet(np.ones(5)), random.integers(12, 120)
    allowed = (counts for counts in product(splits.counts, repeat=4) if sum(counts) <= budget)
    lowest = min(splits.bound(counts, chances) for counts in allowed)
    found = splits.best(chances, budget)
    assert sum(found) <= budget
    assert splits.bound(found, chances) == pytest.approx(lowest)


def test_samples_go_to_the_sensor_that_tells_the_likely_activities_apart():
    labels = np.repeat(range(3), 20)
    levels = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0]])
    windows = levels[labels, None] + autoregressive(0, 60)
    splits = Splits.of(BODY, Gaussians.fit(windows, labels), 12)
    assert splits.best(np.array([0.5, 0.5, 1e-9]), 25) == (25, 0, 0, 0)
    assert splits.best(np.array([0.5, 1e-9, 0.5]), 25) == (0, 0, 25, 0)


def test_staying_is_likeliest_then_a_trained_change_and_no_change_is_impossible():
    chances = transitions_of(np.repeat(range(3), 5))
    assert chances.sum(axis=1) == pytest.approx(1)
    assert chances[0, 0] > chances[0, 1] > chances[0, 2] > 0


def test_an_allocation_alternates_with_equal_shares():
    allocation = SampleAllocation((8, 0), (4, 4), every=3)
    assert [allocation.counts_at(n)[1] for n in range(7)] == [4, 0, 0, 4, 0, 0, 4]
