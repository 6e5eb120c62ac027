from itertools import combinations
from statistics import geometric_mean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.gait.insoles import MOTICON_16, ULTRAFLEX_8
from pipelines.gait.layout import Layout, Sensor
from pipelines.recordings.files import read_recording
from pipelines.sampling.evaluation import error_ratios, evaluate, split
from pipelines.sampling.pcss.planner import learn
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import check_task
from pipelines.sampling.schedule import Readings, mask_of
from rigs.people import TUNING, person_of

pytestmark = pytest.mark.slow


def targets_of(plan, field):
    samples = plan.model.grid.thinned(Readings.taken(field, plan.schedule).scattered(np.nan))
    return plan.model.maps.predict(samples.ravel())


def twinned(count, seed):
    """Stances of four pairs of sensors. The two in a pair move as one, and the pairs freely."""
    random = np.random.default_rng(seed)
    bumps = np.exp(-(((np.arange(40)[:, None] - np.repeat([6, 15, 24, 33], 2)) / 3) ** 2))
    return [bumps * random.uniform(100, 300, 4).repeat(2) * ([1, 0.7] * 4) for _ in range(count)]


@pytest.mark.parametrize(("k", "tolerate"), [(1, 1), (2, 1), (1, 2), (2, 2)])
def test_no_set_of_tolerated_failures_uncovers_a_target_or_breaks_the_limit(walked, k, tolerate):
    stances = walked(20, MOTICON_16)
    plan = learn(stances, Task(MOTICON_16, 50, k, tolerate))
    for failed in combinations(range(16), tolerate):
        mended = plan.without(failed)
        mask = mask_of(mended.schedule, len(mended.schedule), 16)
        assert not mask[:, failed].any()
        assert mask.sum(axis=1).max() <= k
        assert np.isfinite(targets_of(mended, max(stances, key=len))).all()


@pytest.mark.parametrize("stand_ins", [True, False], ids=["stand-ins", "same schedule"])
def test_back_ups_make_up_for_a_lost_sensor(stand_ins):
    def worst_error(tolerate):
        plan = learn(twinned(30, 0), Task(ULTRAFLEX_8, 50, 2, tolerate, metrics=("mean_peak",)))
        errors = []
        for lost in range(8):
            schedule = plan.without([lost]).schedule if stand_ins else plan.schedule
            for field in twinned(5, 1):
                mask = mask_of(schedule, *field.shape) & (np.arange(8) != lost)
                value = plan.model.estimate(Readings(mask, field[mask])).value[0]
                errors.append(abs(value / field.max(axis=0).mean() - 1))
        return max(errors)

    assert worst_error(tolerate=1) < 0.02 < 0.05 < worst_error(tolerate=0)


def test_a_broken_sensor_is_still_covered_through_its_twin():
    task = Task(ULTRAFLEX_8, 50, broken=frozenset({0, 2, 4, 6}), metrics=("peak",))
    plan = learn(twinned(30, 0), task)
    (field,) = twinned(1, 1)
    value = plan.model.estimate(Readings.taken(field, plan.schedule)).value[0]
    assert value == pytest.approx(field.max(axis=0).mean(), rel=0.02)


def test_the_choice_of_metrics_decides_when_it_reads(walked):
    def mean_epoch(metric):
        plan = learn(walked(20), Task(ULTRAFLEX_8, 50, metrics=(metric,)))
        return np.mean([epoch for epoch, sensors in enumerate(plan.schedule) if sensors])

    stance = len(walked(1)[0])
    assert mean_epoch("heel_peak") < 0.35 * stance < 0.6 * stance < mean_epoch("forefoot_peak")


@given(
    costs=st.lists(st.sampled_from([1, 1, 1.5, 2]), min_size=8, max_size=8),
    lengths=st.lists(st.integers(1, 12), min_size=3, max_size=6),
    k=st.integers(1, 8),
    tolerate=st.integers(0, 2),
    broken=st.frozensets(st.integers(0, 7), max_size=5),
    loaded=st.sampled_from([0.05, 0.5, 1]),
)
def test_any_task_that_is_accepted_gets_a_plan_within_its_power(
    priced, costs, lengths, k, tolerate, broken, loaded
):
    task = Task(priced(*costs), 50, k, tolerate, broken)
    try:
        check_task("pcss", task)
    except InputError:
        return
    random = np.random.default_rng(lengths)
    stances = [random.uniform(0, 99, (n, 8)) * (random.random((n, 8)) < loaded) for n in lengths]
    plan = learn(stances, task)
    for failed in [(), *combinations(range(8), tolerate)]:
        mended = plan.without(failed)
        mask = mask_of(mended.schedule, len(mended.schedule), 8)
        assert 0 < (mask @ costs).max() <= k
        assert not mask[:, list(broken)].any()
        assert np.isfinite(targets_of(mended, max(stances, key=len))).all()


def test_it_plans_for_a_thousand_sensors(walked):
    cells = tuple(
        Sensor((at % 15 - 7) / 50, at // 15 / 64, "heel" if at < 300 else "forefoot")
        for at in range(955)
    )
    task = Task(Layout("grid", "kPa", 20, cells), 25, k=2)
    *stances, field = walked(11, task.layout, 25)
    plan = learn(stances, task)
    value = plan.model.estimate(Readings.taken(field, plan.schedule)).value[0]
    assert value == pytest.approx(field.max(axis=0).mean(), rel=0.05)


def test_on_real_walks_it_gains_at_least_the_thesis_s_tenth_over_fixed_sensors(data):
    ratios = []
    for name in ("GaCo02_01", "GaPt03_01", "JuCo04_01"):
        path = data / "gaitpdb" / f"{name}.txt"
        assert person_of(path) not in TUNING
        recording = read_recording(path)
        trained, scored = split(recording.stances("left"), 0.8)
        task = Task(recording.layout, recording.rate_hz)
        ours, theirs = (evaluate(p, task, trained, scored).strides for p in ("pcss", "cica"))
        ratios += error_ratios(ours, theirs).values()
    assert geometric_mean(ratios) < 0.9
