import numpy as np
import pytest

from pipelines.sampling.field.intervals import lifts_of
from pipelines.sampling.field.planner import learn
from pipelines.sampling.plan import Task
from pipelines.sampling.schedule import Readings
from rigs import people

NAMES = ("mean_peak", "heel_to_toe_s", "heel_peak", "midfoot_peak")
VALUES = np.tile([100.0, 0.2, 200.0, np.nan], (20, 1))
SCATTER = np.resize([0.01, -0.01], (20, 1))


def test_peaks_are_raised_by_what_they_lack_and_nothing_else_is():
    lifts = lifts_of(VALUES, VALUES * (1.03 + SCATTER), NAMES)
    assert lifts[0] == pytest.approx(0.03, abs=1e-4)
    assert 0.01 < lifts[2] < 0.03
    assert lifts[1] == lifts[3] == 0


def test_a_bias_that_may_be_chance_is_left():
    assert lifts_of(VALUES, VALUES * (1.002 + SCATTER), NAMES)[0] == 0
    assert not lifts_of(VALUES[:4], 1.03 * VALUES[:4], NAMES).any()


def test_one_stumble_is_no_bias():
    truths = VALUES * (1 + SCATTER)
    truths[0] *= 2
    assert np.abs(lifts_of(VALUES, truths, NAMES)).max() < 0.005


@pytest.mark.usefixtures("data")
def test_on_a_dense_sole_at_mixed_speeds_the_mean_peak_is_unbiased():
    errors = []
    for walk in people.feet_of("speeds", "held-out"):
        fields, task = [stance.field for stance in walk.stances], Task(walk.layout, walk.rate_hz)
        plan = learn(fields[:20], task)
        errors += [
            plan.model.estimate(Readings.taken(field, plan.schedule)).value[0]
            / field.max(axis=0).mean()
            - 1
            for field in fields[20:]
        ]
    assert abs(np.mean(errors)) < 0.01
