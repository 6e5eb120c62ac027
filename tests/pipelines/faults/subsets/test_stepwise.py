import numpy as np
import pytest

from pipelines.faults.subsets.regression import Table
from pipelines.faults.subsets.stepwise import Goal, select


def members_for(loads, tolerance, seed=(), barred=()):
    """Return the members of sensor 0's estimator."""
    sensors = np.arange(loads.shape[1])
    allowed = np.isin(sensors, barred, invert=True)
    return sorted(select(Table(loads), 0, allowed, np.isin(sensors, seed), Goal(tolerance)).members)


@pytest.fixture
def summed():
    """Sensor 0 is a large part of sensor 3 and a small part of sensor 7. The rest is noise."""
    loads = np.random.default_rng(0).normal(100, 20, (60, 30))
    loads[:, 0] = 0.8 * loads[:, 3] + 0.2 * loads[:, 7]
    return loads


@pytest.mark.parametrize(("tolerance", "expected"), [(0.5, [3]), (0.1, [3]), (0.03, [3, 7])])
def test_it_takes_no_more_sensors_than_the_tolerance_needs(summed, tolerance, expected):
    assert members_for(summed, tolerance) == expected


def test_a_barred_sensor_is_not_used(summed):
    assert 3 not in members_for(summed, 0.03, barred=[3])


def test_a_sensor_that_is_read_anyway_is_preferred_while_it_will_do(summed):
    summed[:, 9] = summed[:, 3] + np.random.default_rng(1).normal(0, 5, 60)
    assert members_for(summed, 0.2, seed=[9]) == [9]
    assert members_for(summed, 0.03, seed=[9]) == [3, 7]


def test_the_f_test_drops_a_member_that_later_ones_make_useless():
    random = np.random.default_rng(0)
    first, second = random.normal(50, 10, (2, 200))
    total, rough = first + second + random.normal(0, [[1], [5]], (2, 200))
    loads = np.column_stack([total, first, second, rough])
    assert members_for(loads, 0.5) == [3]
    assert members_for(loads, 0.02) == [1, 2]
