import math

import numpy as np
import pytest

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.layout import Layout, Sensor
from pipelines.gait.metrics import MetricCalculator, unit_of
from pipelines.gait.stride import Contact, Estimate, Estimates, timing

WORKED = np.array(
    [
        [100, 20, 0, 0, 0, 0, 0, 0],
        [200, 50, 10, 30, 0, 20, 0, 0],
        [50, 40, 15, 60, 8, 90, 21, 0],
        [0, 0, 0, 10, 0, 70, 160, 12],
    ],
    dtype=float,
)


def measured(field, layout=ULTRAFLEX_8):
    calculator = MetricCalculator(layout, 10.0)
    return dict(zip(calculator.names, calculator.measure(field), strict=True))


def test_every_metric_of_a_worked_example():
    assert measured(WORKED) == pytest.approx(
        {
            "mean_peak": (200 + 50 + 15 + 60 + 8 + 90 + 160 + 12) / 8,
            "lateral_difference": (50 + 60 + 90) / 3 - (15 + 8 + 160) / 3,
            # Sensors 2 and 7 are never touched, and exactly 20 N is not above the threshold.
            "heel_to_toe_s": (0.2 + 0.2) / 2 - (0.0 + 0.1) / 2,
            "peak": 200,
            "heel_peak": 200,
            "heel_pti": (100 + 200 + 50) / 10,
            "heel_contact_s": 0.3,
            "midfoot_peak": 60,
            "midfoot_pti": (30 + 60 + 10) / 10,
            "midfoot_contact_s": 0.2,
            "forefoot_peak": 160,
            "forefoot_pti": (20 + 90 + 160) / 10,
            "forefoot_contact_s": 0.2,
        }
    )


def test_a_toe_walker_has_no_heel_to_toe_time():
    on_toes = WORKED * [0, 0, 0, 1, 1, 1, 1, 1]
    assert math.isnan(measured(on_toes)["heel_to_toe_s"])
    assert measured(on_toes)["heel_peak"] == 0


def test_a_layout_gets_metrics_for_its_own_regions_and_none_for_those_it_lacks():
    metrics = measured(np.array([[5.0], [7.0]]), Layout("toe", "kPa", 1, (Sensor(0, 1, "hallux"),)))
    assert (metrics["hallux_peak"], metrics["hallux_pti"]) == (7, 1.2)
    assert all(math.isnan(metrics[name]) for name in ("heel_peak", "lateral_difference"))


def test_many_stances_at_once_measure_as_each_alone():
    calculator = MetricCalculator(ULTRAFLEX_8, 100.0)
    fields = np.random.default_rng(0).uniform(0, 25, (6, 5, 8))
    np.testing.assert_allclose(
        calculator.measure(fields), [calculator.measure(one) for one in fields]
    )


def test_a_metric_without_a_value_is_null_as_a_whole():
    estimates = Estimates(*np.array([[1.0, np.nan], [0.5, np.nan], [2.0, np.nan]]))
    assert estimates.named(["a", "b"]) == {"a": Estimate(1.0, 0.5, 2.0), "b": None}


def test_stride_and_swing_end_at_this_strike():
    metrics = timing(Contact(11.1, 0.6), previous=Contact(10.0, 0.7))
    assert [metrics[name].value for name in ("stance_s", "stride_s", "swing_s")] == [0.6, 1.1, 0.4]


@pytest.mark.parametrize("previous", [None, Contact(5.0, 0.7), Contact(10.9, 0.7)])
def test_there_is_no_stride_time_after_a_gap_a_pause_or_an_overlap(previous):
    metrics = timing(Contact(11.1, 0.6), previous)
    assert (metrics["stride_s"], metrics["swing_s"]) == (None, None)


def test_units_follow_the_readings():
    assert [unit_of(m, "kPa") for m in ("peak", "heel_pti", "swing_s")] == ["kPa", "kPa·s", "s"]
