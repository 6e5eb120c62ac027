"""Estimates from any readings at all. test_contract.py holds what every planner promises."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.metrics import full_calculator_for
from pipelines.gait.walker import Walker
from pipelines.sampling.field.model import infer_all
from pipelines.sampling.field.planner import learn
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import AnyModel, dump_model
from pipelines.sampling.schedule import Readings, read_all
from pipelines.serialization import load

pytestmark = pytest.mark.filterwarnings("error")

TASK = Task(ULTRAFLEX_8, 50.0)


@pytest.fixture(scope="module")
def plan(walked):
    return learn(walked(20), TASK)


@pytest.fixture(scope="module")
def unseen(walked):
    return walked(80)[20:]


@pytest.fixture(scope="module")
def pedar(walked):
    *trained, unseen = walked(11, PEDAR_99)
    return learn(trained, Task(PEDAR_99, 50.0)), unseen


def width(model, field, schedule):
    _, low, high = model.estimate(Readings.taken(field, schedule))
    return high - low


@given(
    frames=st.integers(1, 80) | st.just(1000),
    share=st.sampled_from([0, 0.02, 0.3, 0.98, 1]),
    bounds=st.sampled_from([(0, 0), (0, 400), (-400, 400), (-9, -1), (-(2**31), 2**31 - 1)]),
    seed=st.integers(0, 99),
)
def test_any_readings_give_ordered_finite_estimates(plan, frames, share, bounds, seed):
    random = np.random.default_rng(seed)
    mask = random.random((frames, 8)) < share
    readings = Readings(mask, random.uniform(*bounds, mask.sum()))
    value, low, high = estimates = plan.model.estimate(readings)
    known = np.isfinite(estimates).all(axis=0)
    assert np.delete(known, 2).all()
    assert known[2] or np.isnan(value[2])
    assert ((low <= value) & (value <= high))[known].all()
    assert (np.delete(low, [1, 2]) >= 0).all()
    field = plan.model.rebuild(readings)
    np.testing.assert_array_equal(field[mask], readings.values)
    assert (field[~mask] >= 0).all()


@pytest.mark.parametrize("offset", [0, -500])
def test_a_stance_gets_the_same_numbers_in_any_company(plan, unseen, offset):
    others = [field for _, field in islice(Walker(ULTRAFLEX_8, 50.0, 7).strides("left"), 30)]
    other, calculator = learn(others[:12], TASK), full_calculator_for(ULTRAFLEX_8, 50.0)
    fields = [*unseen[:20], unseen[0].repeat(3, axis=0), unseen[1][:1], *others]
    stances = [
        (one.model, Readings.taken(field + offset, schedule, full_from))
        for field in fields
        for one, schedule, full_from in (
            (plan, plan.schedule, None),
            (other, ((0, 1, 2),), len(field) // 2),
        )
    ]
    together = infer_all(stances, calculator)
    for (model, readings), found in zip(stances, together, strict=True):
        alone = structs.replace(model).infer(readings, calculator)
        np.testing.assert_array_equal(found.field, alone.field)
        np.testing.assert_allclose(found.estimates, alone.estimates, rtol=0, atol=1e-9)


def test_with_everything_read_the_intervals_have_no_width(plan, unseen):
    for column in plan.model.estimate(Readings.taken(unseen[0], read_all(8))):
        np.testing.assert_allclose(column, TASK.calculator.measure(unseen[0]), atol=1e-9)


def test_a_peak_is_never_put_below_a_reading(plan, unseen):
    for field in unseen:
        readings = Readings.taken(field, plan.schedule)
        assert plan.model.estimate(readings).low[3] >= readings.values.max()


def test_fewer_samples_give_wider_intervals(plan, unseen):
    widths = [
        np.mean([width(plan.model, field, plan.model.schedule(samples))[0] for field in unseen])
        for samples in (0, 5, 15, None)
    ]
    assert widths == sorted(widths, reverse=True)


def test_an_unusual_stride_is_followed_and_gets_a_wider_interval(plan, unseen):
    limp = unseen[0] * np.array([0.4, 0.4, 1.3, 0.5, 1.8, 0.5, 1.6, 1.0])
    value, low, high = plan.model.estimate(Readings.taken(limp, plan.schedule))
    assert value[1] == pytest.approx(TASK.calculator.measure(limp)[1], rel=0.1)
    assert (high - low)[1] > 1.5 * width(plan.model, unseen[0], plan.schedule)[1]


@pytest.mark.parametrize("factor", [0.6, 1.4])
@pytest.mark.parametrize("sensors", [[0], [5], [6, 7], [4, 5, 6, 7]])
def test_a_change_of_load_is_followed_with_no_new_plan(plan, unseen, sensors, factor):
    peaks = [TASK.calculator.names.index(f"{region}_peak") for region in ULTRAFLEX_8.regions]
    for field in unseen[:5]:
        changed = field.copy()
        changed[:, sensors] *= factor
        value = plan.model.estimate(Readings.taken(changed, plan.schedule)).value
        np.testing.assert_allclose(value[peaks], TASK.calculator.measure(changed)[peaks], rtol=0.05)


def test_a_scaled_model_expects_that_many_times_each_sensors_load(plan, unseen):
    gains = np.array([1, 1.5, 1, 0.5, 1, 0, 2, 1])
    nothing = Readings(np.zeros(unseen[0].shape, dtype=bool), np.zeros(0))
    usual = plan.model.rebuild(nothing)
    scaled = plan.model.scaled(gains)
    np.testing.assert_allclose(scaled.rebuild(nothing), gains * usual, atol=0.01 * usual.max())
    assert scaled.rebuild(nothing)[usual < 1].max() < 2
    np.testing.assert_array_equal(plan.model.rebuild(nothing), usual)
    changed = gains * unseen[0]
    estimates = scaled.estimate(Readings.taken(changed, plan.schedule))
    assert estimates.value[0] == pytest.approx(TASK.calculator.measure(changed)[0], rel=0.02)


def test_a_missing_sensor_widens_only_its_own_region(plan, unseen):
    widths = dict(
        zip(TASK.calculator.names, width(plan.model, unseen[0], (tuple(range(1, 8)),)), strict=True)
    )
    assert widths["heel_peak"] > 10
    assert widths["forefoot_peak"] == 0


def test_a_loaded_model_gives_the_very_same_numbers(plan, unseen):
    loaded = load(dump_model(plan.model), AnyModel)
    readings = Readings.taken(unseen[0], plan.schedule)
    np.testing.assert_array_equal(loaded.estimate(readings), plan.model.estimate(readings))
    assert loaded.schedule() == plan.schedule


@pytest.mark.parametrize("factor", [2.0**-20, 2.0**20])
def test_the_unit_of_the_readings_does_not_matter(plan, walked, unseen, factor):
    task = Task(structs.replace(ULTRAFLEX_8, threshold=20 * factor), 50.0)
    scaled = learn([factor * field for field in walked(20)], task)
    assert scaled.schedule == plan.schedule
    ours = np.array(scaled.model.estimate(Readings.taken(factor * unseen[0], plan.schedule)))
    usual = np.array(plan.model.estimate(Readings.taken(unseen[0], plan.schedule)))
    np.testing.assert_allclose(ours[:, :3], usual[:, :3] * [factor, factor, 1], rtol=1e-4)


@pytest.mark.parametrize("stretch", [1, 25])
def test_99_sensors_that_turn_to_full_sampling_are_read_more_closely(pedar, stretch):
    plan, field = pedar[0], pedar[1].repeat(stretch, axis=0)
    sparse, escalated = (
        np.abs(plan.model.rebuild(Readings.taken(field, plan.schedule, full_from)) - field).mean()
        for full_from in (None, 3)
    )
    assert escalated < sparse / 5


def test_a_model_of_99_sensors_is_small(pedar):
    assert len(dump_model(pedar[0].model)) < 300_000
