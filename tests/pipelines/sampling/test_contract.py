"""What every planner promises. A new one is tested here as soon as it is in PLANNERS."""

from functools import cache

import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import Layout, Sensor
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import PLANNERS, AnyModel, dump_model, learn
from pipelines.sampling.schedule import Readings, check_schedule, mask_of
from pipelines.serialization import load

pytestmark = [pytest.mark.parametrize("planner", PLANNERS), pytest.mark.filterwarnings("error")]

TASK = Task(ULTRAFLEX_8, 50.0, k=2)


@pytest.fixture(scope="module")
def unseen(walked):
    return walked(100)[30:]


@pytest.fixture(scope="module")
def plan_of(walked):
    return cache(lambda planner: learn(planner, walked(30), TASK))


def sensors_of(plan):
    return {sensor for epoch in plan.schedule for sensor in epoch}


def estimate(plan, field):
    return plan.model.estimate(Readings.taken(field, plan.schedule))


def assert_sound(plan, task, field):
    """The shoe can follow the plan, and each metric that the field has is estimated."""
    check_schedule(plan.schedule, task.layout.size)
    assert 1 <= max(map(len, plan.schedule)) <= task.k
    assert not sensors_of(plan) & task.broken
    estimates = estimate(plan, field)
    assert_ordered(estimates, np.isfinite(task.calculator.measure(field)))
    return estimates


def assert_ordered(estimates, expected):
    value, low, high = (column[expected] for column in estimates)
    assert np.isfinite([value, low, high]).all()
    assert (low <= value).all()
    assert (value <= high).all()


def test_a_plan_is_valid_and_names_its_planner(planner, plan_of, unseen):
    assert_sound(plan_of(planner), TASK, unseen[0])
    assert plan_of(planner).planner == planner


def test_it_beats_guessing_the_mean(planner, plan_of, unseen):
    truths = np.array([TASK.calculator.measure(field) for field in unseen])
    values = np.array([estimate(plan_of(planner), field).value for field in unseen])
    left = np.sqrt(((values - truths) ** 2).mean(axis=0)) / truths.std(axis=0)
    assert left[:3].mean() < 0.85


def test_its_intervals_hold_about_nine_times_in_ten(planner, plan_of, unseen):
    held = []
    for field in unseen:
        _, low, high = estimate(plan_of(planner), field)
        truth = TASK.calculator.measure(field)
        held.append(((low <= truth) & (truth <= high))[:3])
    assert 0.78 <= np.mean(held) <= 0.99


def test_the_same_strides_give_the_same_plan_and_are_left_alone(planner, plan_of, walked):
    stances = walked(30)
    for stance in stances:
        stance.flags.writeable = False
    again = learn(planner, stances, TASK)
    assert again.schedule == plan_of(planner).schedule
    np.testing.assert_array_equal(
        estimate(again, stances[0]), estimate(plan_of(planner), stances[0])
    )


def test_a_stored_model_gives_the_same_estimates(planner, plan_of, unseen):
    plan = plan_of(planner)
    loaded = load(dump_model(plan.model), AnyModel)
    for schedule in (plan.schedule, plan.without([min(sensors_of(plan))]).schedule):
        readings = Readings.taken(unseen[0], schedule)
        np.testing.assert_allclose(loaded.estimate(readings), plan.model.estimate(readings))


@pytest.mark.parametrize("frames", [1, 2, 15, 257, 1000])
def test_it_reads_a_stance_of_any_length(planner, plan_of, unseen, frames):
    field = unseen[0][((np.arange(frames) + 0.5) / frames * len(unseen[0])).astype(int)]
    assert_ordered(estimate(plan_of(planner), field), [0, 1, 3])


@pytest.mark.parametrize("full_from", [0, 1, 12, 500])
def test_it_reads_a_stance_that_turned_to_full_sampling(planner, plan_of, unseen, full_from):
    plan, field = plan_of(planner), unseen[0]
    estimates = plan.model.estimate(Readings.taken(field, plan.schedule, full_from))
    assert_ordered(estimates, slice(None))
    assert estimates.value[0] == pytest.approx(field.max(axis=0).mean(), rel=0.15)


def test_a_missing_sensor_is_not_read_as_unloaded(planner, plan_of, unseen):
    plan = plan_of(planner)
    for sensor in sensors_of(plan):
        errors = []
        for field in unseen[:10]:
            estimates = estimate(plan.without([sensor]), field)
            assert_ordered(estimates, slice(None))
            errors.append(estimates.value[0] / field.max(axis=0).mean() - 1)
        assert abs(np.mean(errors)) < 0.04


def test_a_missing_frame_is_not_read_as_unloaded(planner, plan_of, unseen):
    plan, field = plan_of(planner), unseen[0]
    whole = estimate(plan, field).value[0]
    for frame in range(len(field)):
        mask = mask_of(plan.schedule, *field.shape)
        mask[frame] = False
        assert plan.model.estimate(Readings(mask, field[mask])).value[0] == pytest.approx(
            whole, rel=0.04
        )


def test_with_nothing_read_it_gives_the_usual_stride_with_wider_intervals(planner, plan_of, unseen):
    plan = plan_of(planner)
    blind, seeing = estimate(plan.without(range(8)), unseen[0]), estimate(plan, unseen[0])
    usual = np.mean([field.max(axis=0).mean() for field in unseen])
    assert blind.value[0] == pytest.approx(usual, rel=0.1)
    assert (blind.high - blind.low)[0] > (seeing.high - seeing.low)[0]


@pytest.mark.parametrize("broken", [{0}, {0, 1, 2, 5}, {0, 1, 2, 3, 4, 6, 7}])
def test_broken_sensors_are_never_scheduled(planner, walked, unseen, broken):
    task = Task(ULTRAFLEX_8, 50.0, k=2, broken=frozenset(broken))
    assert_sound(learn(planner, walked(10), task), task, unseen[0])


def test_impossible_tasks_are_refused(planner, walked):
    for task, count, complaint in [
        (TASK, 2, "at least 3 strides"),
        (Task(ULTRAFLEX_8, 50.0, k=9), 5, "from 1 to 8"),
        (Task(ULTRAFLEX_8, 50.0, broken=frozenset(range(8))), 5, "none is left"),
        (Task(ULTRAFLEX_8, 50.0, tolerate=8), 5, "tolerate"),
    ]:
        with pytest.raises(InputError, match=complaint):
            learn(planner, walked(count), task)


ODD_STRIDES = {
    "only three": lambda fields: fields[:3],
    "identical": lambda fields: [fields[0]] * 6,
    "one frame each": lambda fields: [field[15:16] for field in fields],
    "one of a single frame": lambda fields: [*fields, fields[0][15:16]],
    "one unloaded": lambda fields: [*fields, 0 * fields[0]],
    "half the sensors never load": lambda fields: [f * (np.arange(8) % 2) for f in fields],
    "the heel never loads": lambda fields: [f * (np.arange(8) > 2) for f in fields],
    "constant": lambda fields: [np.full_like(field, 100.1) for field in fields],
    "longer than a schedule": lambda fields: [field.repeat(20, axis=0) for field in fields[:4]],
}


@pytest.mark.parametrize("odd", ODD_STRIDES)
def test_odd_strides_give_a_valid_plan(planner, walked, odd):
    stances = ODD_STRIDES[odd](walked(8))
    estimates = assert_sound(learn(planner, stances, TASK), TASK, stances[0])
    assert estimates.value[0] == pytest.approx(stances[0].max(axis=0).mean(), rel=0.3)


ODD_LAYOUTS = {
    "one sensor": Layout("one", "N", 20, (Sensor(0, 0.1, "heel"),)),
    "no heel": Layout("front", "N", 20, ULTRAFLEX_8.sensors[3:]),
    "all in one place": Layout("stack", "N", 20, (Sensor(0, 0.7, "ball"),) * 3),
}


@pytest.mark.parametrize("odd", ODD_LAYOUTS)
def test_odd_layouts_give_a_valid_plan_and_no_made_up_metric(planner, walked, odd):
    task = Task(ODD_LAYOUTS[odd], 50.0)
    stances = walked(8, task.layout)
    estimates = assert_sound(learn(planner, stances, task), task, stances[0])
    assert estimates.named(task.calculator.names)["heel_to_toe_s"] is None


@pytest.mark.parametrize(("layout", "k"), [(ULTRAFLEX_8, 8), (PEDAR_99, 5)], ids=["all", "pedar"])
def test_large_tasks_give_a_valid_plan(planner, walked, layout, k):
    task = Task(layout, 25.0, k)
    stances = walked(9, layout, 25.0)
    assert_sound(learn(planner, stances[:8], task), task, stances[8])


def test_it_plans_for_any_of_the_metrics(planner, walked, unseen):
    task = Task(ULTRAFLEX_8, 50.0, metrics=("heel_pti", "forefoot_contact_s", "peak"))
    assert_sound(learn(planner, walked(10), task), task, unseen[0])
