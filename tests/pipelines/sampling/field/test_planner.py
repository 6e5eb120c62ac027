from collections import Counter
from itertools import chain

import numpy as np
import pytest

from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.metrics import HEADLINE
from pipelines.recordings.files import read_recording
from pipelines.sampling.evaluation import error_ratios, evaluate, score, split
from pipelines.sampling.field.planner import learn
from pipelines.sampling.plan import Task
from rigs.people import TUNING, person_of

pytestmark = pytest.mark.slow


def test_thinner_schedules_are_nested_and_foresee_more_error(walked):
    plan = learn(walked(10), Task(ULTRAFLEX_8, 50.0, k=2))
    model = plan.model
    assert len(model.errors) == len(model.order) + 1 == 2 * len(plan.schedule) + 1
    assert model.errors[0] == 1
    assert (np.diff(model.errors) <= 0).all()
    for samples in range(len(model.order)):
        thin, richer = model.schedule(samples), model.schedule(samples + 1)
        assert sum(map(len, thin)) == samples
        assert all(set(few) <= set(more) for few, more in zip(thin, richer, strict=True))


@pytest.mark.parametrize("k", [30, 99])
def test_a_large_k_fills_every_slot(walked, k):
    plan = learn(walked(3, PEDAR_99, 25.0), Task(PEDAR_99, 25.0, k))
    assert {len(sensors) for sensors in plan.schedule} == {k}
    assert len(plan.model.errors) == k * len(plan.schedule) + 1


def test_costly_sensors_stay_within_the_power_limit(walked, priced):
    layout = priced(1, 1.5, 1, 3, 1, 2, 1, 4)
    schedule = learn(walked(10), Task(layout, 50.0, k=3)).schedule
    assert max(layout.costs[list(sensors)].sum() for sensors in schedule) == 3
    assert 7 not in chain(*schedule)


@pytest.mark.parametrize("metric", ["heel_pti", "heel_peak", "heel_contact_s"])
def test_samples_go_to_the_metric_that_is_asked_for(walked, metric):
    def heel_samples(metrics):
        schedule = learn(walked(10), Task(ULTRAFLEX_8, 50.0, metrics=metrics)).schedule
        counts = Counter(chain(*schedule))
        return counts[0] + counts[1] + counts[2]

    assert heel_samples((metric,)) > heel_samples((metric.replace("heel", "forefoot"),))


def test_a_stance_longer_than_any_schedule_has_every_sensor_read_in_turn(walked):
    schedule = learn(walked(3, rate_hz=500.0), Task(ULTRAFLEX_8, 500.0)).schedule
    assert len(schedule) == 256
    assert all(len(set(chain(*schedule[at : at + 16]))) == 8 for at in range(240))


@pytest.fixture(scope="module")
def real(data):
    """The strides of `field` and `cica` for eight feet on which nothing was tuned."""
    feet = []
    for name in ("GaCo02_01", "GaPt03_01", "GaPt14_01", "JuPt01_01"):
        path = data / "gaitpdb" / f"{name}.txt"
        assert person_of(path) not in TUNING
        walk = read_recording(path)
        for foot in walk.feet:
            task, halves = Task(walk.layout, walk.rate_hz), split(walk.stances(foot), 20)
            feet.append([evaluate(planner, task, *halves).strides for planner in ("field", "cica")])
    return feet


def test_on_real_walks_it_has_a_fraction_of_the_error_of_fixed_sensors(real):
    ratios = [list(error_ratios(ours, theirs).values()) for ours, theirs in real]
    assert np.exp(np.log(ratios).mean()) < 0.18


@pytest.mark.parametrize("metric", HEADLINE)
def test_on_real_walks_its_intervals_hold_nine_times_in_ten(real, metric):
    assert 0.85 <= score(chain(*(ours for ours, _ in real)), metric).coverage <= 0.95
