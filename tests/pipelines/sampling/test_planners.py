import msgspec
import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.layout import Layout, Sensor
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import PLANNERS, check_task, dump_model, learn

PAIR = Layout("pair", "N", 20, (Sensor(0, 0.7, "forefoot"), Sensor(0, 0.9, "forefoot", cost=2)))
DEAR = Layout("dear", "N", 20, (Sensor(0, 0.7, "forefoot", cost=2), Sensor(0, 0, "heel", cost=3)))


@pytest.mark.parametrize(
    ("planner", "task", "complaint"),
    [
        ("best", Task(PAIR, 50), "no planner 'best'. Choose from field, pcss, svd, cica"),
        ("cica", Task(PAIR, 50, k=0), "k is 0, but must be from 1 to 2"),
        ("cica", Task(PAIR, 50, broken=frozenset({2})), "Sensor 2 is marked broken"),
        ("cica", Task(DEAR, 50), "cheapest working sensor of dear costs 2. Raise k"),
        ("cica", Task(ULTRAFLEX_8, 50, tolerate=1), "cica cannot plan for failures. Use .*pcss"),
        ("pcss", Task(ULTRAFLEX_8, 50, tolerate=-1), "cannot be -1"),
        ("pcss", Task(ULTRAFLEX_8, 50, tolerate=3), "at most 2 failures"),
        ("pcss", Task(PAIR, 50, k=2, tolerate=2), "takes 3 sensors, and pair has 2"),
        ("pcss", Task(PAIR, 50, k=1, tolerate=1), "takes 2 sensors, and pair has 1"),
        ("svd", Task(PAIR, 50, metrics=()), "at least one metric"),
        ("svd", Task(PAIR, 50, metrics=("speed",)), "Cannot plan for 'speed'. Choose from mean"),
        ("svd", Task(PAIR, 50, metrics=("heel_peak",)), "pair lacks the sensors for heel_peak"),
    ],
)
def test_a_task_that_cannot_be_done_is_refused_with_the_reason(planner, task, complaint):
    with pytest.raises(InputError, match=complaint):
        check_task(planner, task)


def test_strides_with_no_load_are_refused():
    with pytest.raises(InputError, match="No sensor rose above 20 N"):
        learn("cica", [np.full((30, 8), 5.0)] * 5, Task(ULTRAFLEX_8, 50))


def test_a_model_is_stored_as_plain_data(walked):
    plan = learn("pcss", walked(5), Task(ULTRAFLEX_8, 50))
    stored = msgspec.msgpack.decode(dump_model(plan.model))
    assert stored["planner"] == "pcss"
    assert stored["ridge"]["margins"].keys() == {"dtype", "shape", "data"}


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("k", [1, 3, 4])
def test_no_frame_draws_more_power_than_k(walked, priced, planner, k):
    costs = (1, 1.1, 1.9, 2, 2, 3, 1, 5)
    plan = learn(planner, walked(12), Task(priced(*costs), 50, k))
    drawn = [sum(costs[sensor] for sensor in epoch) for epoch in plan.schedule]
    assert 0 < max(drawn) <= k + 1e-9


def test_costs_that_add_up_to_k_fit(priced):
    task = Task(priced(1.1, 2.2, 2.7, 9, 9, 9, 9, 9), 50, k=6)
    assert task.affordable([0, 1]) == [2]


def test_a_layout_file_cannot_make_a_sensor_cheaper_than_one():
    with pytest.raises(msgspec.ValidationError, match=">= 1"):
        msgspec.json.decode('{"x": 0, "y": 0, "region": "heel", "cost": 0.5}', type=Sensor)
