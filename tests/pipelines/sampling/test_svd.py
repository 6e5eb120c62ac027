import numpy as np
import pytest
from scipy import stats

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.sampling import svd
from pipelines.sampling.plan import Task


def algorithm_5(columns, chosen, candidate):
    """Lines 6 to 11 of the thesis's algorithm 5, one decomposition for each candidate."""
    subset = [*chosen, candidate]
    stressed = columns.copy()
    stressed[:, subset] *= svd.STRESS
    u, sigma, vt = np.linalg.svd(stressed, full_matrices=False)
    sigma[len(subset) :] = 0
    return (np.delete(u * sigma @ vt - columns, subset, axis=1) ** 2).sum()


@pytest.mark.parametrize("chosen", [[], [3], [7, 0, 4]])
@pytest.mark.parametrize(
    ("stances", "sensors", "tolerance"), [(40, 8, 1e-6), (10, 60, 1e-6), (80, 60, 1e-3)]
)
def test_each_candidate_scores_as_in_the_thesis(chosen, stances, sensors, tolerance):
    random = np.random.default_rng(0)
    shared = random.normal(size=(stances, 5)) @ random.normal(size=(5, sensors))
    columns = stats.zscore(shared + random.normal(size=(stances, sensors)))
    others = [sensor for sensor in range(sensors) if sensor not in chosen]
    expected = [algorithm_5(columns, chosen, sensor) for sensor in others]
    np.testing.assert_allclose(svd.unexplained(columns, chosen)[others], expected, rtol=tolerance)


def test_it_takes_one_sensor_from_each_group_that_moves_together():
    random = np.random.default_rng(0)
    group = np.array([0, 0, 0, 1, 1, 1, 2, 2])
    stances = [
        np.outer(np.hanning(20), random.uniform(100, 200, 3)[group] + random.normal(0, 1, 8))
        for _ in range(40)
    ]
    (sensors,) = svd.learn(stances, Task(ULTRAFLEX_8, 50, 3, metrics=("mean_peak",))).schedule
    assert group[list(sensors)].tolist() == [0, 1, 2]


def test_sensors_that_never_load_are_passed_over(walked):
    stances = [field * (np.arange(8) % 2) for field in walked(20)]
    assert svd.learn(stances, Task(ULTRAFLEX_8, 50, k=4)).schedule == ((1, 3, 5, 7),)


def test_a_larger_subset_holds_the_smaller(walked):
    subsets = [set(svd.learn(walked(20), Task(ULTRAFLEX_8, 50, k)).schedule[0]) for k in (1, 2, 5)]
    assert subsets[0] < subsets[1] < subsets[2]
