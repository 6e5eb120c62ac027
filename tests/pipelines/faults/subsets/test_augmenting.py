import numpy as np
import pytest

from pipelines.faults.subsets.augmenting import augment, fit_within
from pipelines.faults.subsets.regression import Table
from pipelines.faults.subsets.stepwise import Goal

ALL = np.full(12, True)


@pytest.fixture
def families(loads_of):
    """Sensors 0 to 3, 4 to 7 and 8 to 11 vary widely, and only with their own family."""
    return np.hstack([(loads_of(80, 4, noise=0.2, seed=seed) - 100) * 6 + 130 for seed in range(3)])


@pytest.mark.parametrize("faults", [0, 1, 2])
def test_each_family_gives_the_fewest_sensors_that_theorem_1_allows(families, faults):
    cover = augment(Table(families), [0, 4], ALL, faults, Goal(0.1))
    assert [sensor // 4 for sensor in cover.augmenting] == [0] * (faults + 1) + [1] * (faults + 1)


def test_sensing_sensors_check_each_other_and_share_what_is_added(families):
    cover = augment(Table(families), [0, 1], ALL, 1, Goal(0.1))
    (shared,) = cover.augmenting
    members = {sensor: [fit.members for fit in fits] for sensor, fits in cover.estimators.items()}
    assert members == {0: [[1], [shared]], 1: [[0], [shared]]}


def test_an_unreachable_tolerance_leaves_sensors_for_every_estimator(loads_of):
    cover = augment(Table(loads_of(300, 7, noise=6)), [0], np.full(7, True), 2, Goal(0.001))
    assert [len(fit.members) for fit in cover.estimators[0]] == [2, 2, 2]


@pytest.mark.parametrize(("limit", "covered"), [(3, 1), (5, 1), (6, 2), (8, 2), (9, 3)])
def test_a_budget_covers_a_family_for_every_three_sensors(families, limit, covered):
    read = fit_within(families, [0, 4, 8], ALL, np.ones(12), limit, faults=1)
    assert sorted(sensor // 4 for sensor in read) == sorted(3 * list(range(covered)))


def test_a_budget_below_one_sensor_and_its_estimators_covers_nothing(families):
    assert fit_within(families, [0, 4], ALL, np.ones(12), 2, faults=1) is None
