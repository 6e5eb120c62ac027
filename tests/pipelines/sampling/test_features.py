import numpy as np
import pytest

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.layout import Layout, Sensor
from pipelines.gait.metrics import MetricCalculator
from pipelines.sampling.features import features_of, features_read, needs
from pipelines.sampling.schedule import Readings

CALCULATOR = MetricCalculator(
    Layout("pair", "N", 20, (Sensor(0, 0.1, "heel"), Sensor(0, 0.9, "forefoot"))), 10
)


def test_a_worked_example():
    field = np.array([[0, 30, 50, 10, 0], [0, 5, 5, 5, 0]], dtype=float).T
    found = features_of(field, CALCULATOR, ["maximum", "onset", "release", "integral"])
    np.testing.assert_allclose(found, [[50, 0.1, 0.3, 9], [5, 0.5, 0.5, 1.5]])


def test_a_short_gap_is_bridged_and_a_long_one_loses_the_sensor():
    field = np.full((20, 2), 40.0)
    mask = np.ones((20, 2), dtype=bool)
    mask[5:7, 0] = mask[5:8, 1] = False
    found = features_read(Readings(mask, field[mask]), CALCULATOR, [0, 1], ["integral"])
    np.testing.assert_allclose(found, [[80], [np.nan]])


@pytest.mark.parametrize(
    ("metrics", "expected"),
    [
        (["lateral_difference"], {"maximum": [1, 2, 3, 4, 5, 6]}),
        (["heel_to_toe_s"], {"onset": [0, 1, 2, 5, 6, 7]}),
        (["heel_peak", "midfoot_peak"], {"maximum": [0, 1, 2, 3, 4]}),
        (["forefoot_pti"], {"integral": [5, 6, 7]}),
        (["midfoot_contact_s"], {"onset": [3, 4], "release": [3, 4]}),
    ],
)
def test_each_metric_needs_its_own_features_and_sensors(metrics, expected):
    assert {f: s.tolist() for f, s in needs(metrics, ULTRAFLEX_8).items()} == expected


def test_a_metric_that_the_layout_cannot_give_needs_nothing():
    assert needs(["lateral_difference", "midfoot_pti"], CALCULATOR.layout) == {}
