import numpy as np
import pytest

from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import Layout, Sensor
from pipelines.gait.metrics import calculator_for
from pipelines.sampling import baselines
from pipelines.sampling.baselines import BASELINES, every_nth, interpolate, rotation_mask
from pipelines.sampling.schedule import Readings

CALCULATOR = calculator_for(ULTRAFLEX_8, 50.0)


def level(load):
    return np.full((10, 8), float(load))


def rebuilt(field, layout, share):
    mask = rotation_mask(layout, len(field), share)
    return interpolate(Readings(mask, field[mask]), layout)


@pytest.mark.parametrize(("layout", "share"), [(ULTRAFLEX_8, 0.134), (PEDAR_99, 0.027)])
def test_a_rotation_spreads_its_share_evenly_over_sensors_and_frames(layout, share):
    mask = rotation_mask(layout, 70, share)
    assert mask.sum() == round(share * mask.size)
    assert np.ptp(mask.sum(axis=0)) == np.ptp(mask.sum(axis=1)) == 1


def test_a_peak_between_two_readings_is_found():
    arch = 100 * np.sin(np.pi * np.arange(1, 65) / 65)
    field = np.tile(arch[:, None], 8)
    assert rebuilt(field, ULTRAFLEX_8, 1 / 8).max(axis=0) == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("most_knots", [2000, 30])
def test_sensors_that_were_never_read_follow_their_neighbours(monkeypatch, most_knots):
    monkeypatch.setattr(baselines, "MOST_KNOTS", most_knots)
    slope = 50 + np.arange(60)[:, None] + PEDAR_99.positions @ [40, 100]
    assert rebuilt(slope, PEDAR_99, 0.01) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("share", [0.01, 0.25])
def test_sensors_in_one_place_or_a_single_reading_can_be_interpolated(share):
    heaped = Layout("heaped", "N", 20, (Sensor(0, 0.1, "heel", "centre"),) * 8)
    assert rebuilt(level(70), heaped, share) == pytest.approx(70, rel=1e-3)


def test_every_nth_stride_is_exact_and_the_others_hold_the_median_of_the_full_ones():
    strides = list(
        every_nth([level(10), level(20)], map(level, range(100, 106)), CALCULATOR, 1 / 3)
    )
    assert [stride.samples for stride in strides] == [0, 80, 0, 0, 80, 0]
    assert [stride.metrics[0] for stride in strides] == [15, 101, 20, 20, 104, 60.5]


@pytest.mark.parametrize("baseline", BASELINES.values())
def test_no_baseline_looks_ahead(walked, baseline):
    trained, scored, others = walked(3), walked(9)[3:], walked(3, seed=1)
    first, second = (
        [stride.metrics for stride in baseline(trained, fields, CALCULATOR, 0.3)][:3]
        for fields in (scored, [*scored[:3], *others])
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("baseline", BASELINES.values())
def test_with_every_sample_a_baseline_is_exact(walked, baseline):
    *trained, field = walked(4)
    (stride,) = baseline(trained, [field], CALCULATOR, 1.0)
    np.testing.assert_array_equal(stride.metrics, CALCULATOR.measure(field))
