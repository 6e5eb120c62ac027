"""The planner `svd` when it is asked to tolerate faults."""

from itertools import islice

import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.sampling.comparison import task_for
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import AnyModel, check_task, dump_model, learn
from pipelines.sampling.schedule import Readings
from pipelines.serialization import load

TASK = Task(PEDAR_99, 25.0, k=5, tolerate=2)


def walked(count, layout):
    return [field for _, field in islice(Walker(layout, 25.0).strides("left"), count)]


@pytest.fixture(scope="module")
def plan():
    return learn("svd", walked(40, PEDAR_99), TASK)


@pytest.fixture(scope="module")
def unseen():
    return walked(60, PEDAR_99)[40:]


def read(plan, field, gains):
    return Readings.taken(field * [gains.get(sensor, 1) for sensor in range(99)], plan.schedule)


def test_a_stored_model_names_two_faulty_sensors(plan, unseen):
    model, (first, second, *_) = load(dump_model(plan.model), AnyModel), plan.schedule[0]
    named = [model.faulty(read(plan, field, {first: 0, second: 2})) for field in unseen]
    assert named.count([first, second]) >= 18
    assert sum(not model.faulty(read(plan, field, {})) for field in unseen) >= 18


def test_a_dead_or_missing_sensor_leaves_the_metrics_near_the_truth(plan, unseen):
    truths = [field.max(axis=0).mean() for field in unseen]
    for sensor in plan.schedule[0]:
        dead = [read(plan, field, {sensor: 0}) for field in unseen]
        missing = [Readings.taken(field, plan.without([sensor]).schedule) for field in unseen]
        for strides in (dead, missing):
            values = [plan.model.estimate(readings).value[0] for readings in strides]
            np.testing.assert_allclose(values, truths, rtol=0.08)


@pytest.mark.parametrize("stances", [3, 20])
@pytest.mark.parametrize(("k", "tolerate"), [(3, 1), (4, 2), (6, 2), (8, 2)])
def test_it_reads_enough_working_sensors_and_no_more_than_k(stances, k, tolerate):
    task = Task(ULTRAFLEX_8, 25.0, k, tolerate, broken=frozenset({2}))
    (sensors,) = learn("svd", walked(stances, ULTRAFLEX_8), task).schedule
    assert tolerate + 2 <= len(sensors) <= k
    assert 2 not in sensors


def test_too_small_a_k_is_refused_before_any_stride_but_can_still_be_compared():
    task = Task(ULTRAFLEX_8, 25.0, k=3, tolerate=2)
    with pytest.raises(InputError, match="k of at least 4"):
        check_task("svd", task)
    assert task_for("svd", task).tolerate == 0


def test_strides_that_never_differ_are_refused():
    with pytest.raises(InputError, match="3 sensors whose load varies"):
        learn("svd", walked(1, ULTRAFLEX_8) * 5, Task(ULTRAFLEX_8, 25.0, k=3, tolerate=1))
