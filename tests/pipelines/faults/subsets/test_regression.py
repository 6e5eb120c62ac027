import numpy as np
import pytest
from scipy import linalg, stats

from pipelines.faults.subsets.regression import Regression, Table


def squared_error(loads, sensor, members):
    design = np.column_stack([np.ones(len(loads)), loads[:, members]])
    return linalg.lstsq(design, loads[:, sensor])[1]


def test_one_member_gives_scipys_slope_and_p_value(loads_of):
    loads = loads_of(12, 2, noise=6)
    fit, line = Regression(Table(loads), 0, [1]), stats.linregress(loads[:, 1], loads[:, 0])
    assert fit.weights[0] * loads[:, 0].mean() / loads[:, 1].mean() == pytest.approx(line.slope)
    assert fit.p_values()[0] == pytest.approx(line.pvalue)


def test_the_p_values_are_those_of_nested_fits(loads_of):
    loads, members = loads_of(15, 4, causes=2), [1, 2, 3]
    whole = squared_error(loads, 0, members)
    without = np.array([squared_error(loads, 0, np.delete(members, at)) for at in range(3)])
    expected = stats.f.sf((without - whole) / (whole / 11), 1, 11)
    np.testing.assert_allclose(Regression(Table(loads), 0, members).p_values(), expected)


@pytest.mark.parametrize("members", [[], [4], [2, 7]])
def test_the_best_addition_is_the_one_found_by_trying_all(loads_of, members):
    loads = loads_of(20, 12, causes=3)
    others = set(range(1, 12)) - set(members)
    expected = min(others, key=lambda other: squared_error(loads, 0, [*members, other]))
    assert Regression(Table(loads), 0, members).best_addition(np.arange(12) > 0) == expected


def test_a_copy_of_a_member_is_never_added(loads_of):
    loads = loads_of(10, 2)[:, [0, 1, 1]] * [1, 1, 3]
    assert Regression(Table(loads), 0, [1]).best_addition(np.arange(3) > 0) is None
