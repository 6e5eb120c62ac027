import numpy as np
import pytest

from pipelines.faults.baseline import learn_baseline, load_of
from pipelines.faults.crosscheck import neighbours_of
from pipelines.faults.isolation import FaultHypothesis, FullObservation
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker


def assessed(gains, *, alike):
    """Judge 12 strides whose sensors bear these shares of their load in the 30 before."""
    strides = Walker(ULTRAFLEX_8).strides("left")
    fields = [next(strides)[1] for _ in range(42)]
    baseline, every = learn_baseline(fields[:30], ULTRAFLEX_8), np.ones(8, dtype=bool)
    later = np.array([load_of(field * gains) for field in fields[30:]])
    near = neighbours_of(ULTRAFLEX_8)
    hypothesis = FaultHypothesis(baseline, None, near, baseline.loads, later, every, every)
    full_strides = [FullObservation(list(loads), {}, alike) for loads in later[-3:]]
    return hypothesis.assess(full_strides, stepped=True)


@pytest.mark.parametrize("alike", [True, False])
def test_a_step_at_one_sensor_alone_is_a_change_even_if_the_gaits_timing_has_drifted(alike):
    (change,) = assessed([1, 1, 1, 1, 1, 0.5, 1, 1], alike=alike).changes
    assert change.factors == {5: pytest.approx(0.5, abs=0.05)}


def test_a_step_at_three_sensors_is_another_gait_only_if_the_timing_differs_too():
    gains = [1, 1, 1, 1, 1, 1.6, 1.6, 1.6]
    (change,) = assessed(gains, alike=True).changes
    assert sorted(change.factors) == [5, 6, 7]
    other_gait = assessed(gains, alike=False)
    assert (other_gait.changes, other_gait.widespread) == ((), True)
