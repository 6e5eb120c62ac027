"""Bad starts, from which a shoe must recover with nobody's help."""

import numpy as np
import pytest

from pipelines.recordings.files import read_recording
from rigs.bad_starts import STARTS
from tests.insoles import Walk

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("start", STARTS)
def test_a_real_foot_is_right_again_within_80_strides_of_a_bad_calibration(data, start):
    stances = [s.field for s in read_recording(data / "gaitpdb" / "GaCo02_01.txt").stances("left")]
    walk = Walk(source=iter(stances[-20:] + stances), calibrated=False)
    walk.go(20, gait=STARTS[start])
    last = walk.go(95)[-15:]
    assert walk.loop.controller.state.quality.broken == ()
    assert walk.error(last) < 0.03
    assert sum(stride.source == "sparse" for stride in last) >= 10


def test_dragging_the_foot_blames_no_sensor():
    walk = Walk()
    walk.go(30, gait=STARTS["dragging steps"])
    assert walk.faults == []


def test_saturated_sensors_get_a_warning_and_no_plan_until_they_work():
    walk = Walk(calibrated=False)
    strides = walk.go(30, gait=STARTS["all sensors saturated"])
    (refused,) = walk.told("calibration_refused")
    assert "saturated" in refused.reason
    assert walk.loop.history.plans == {}
    assert all("clipped" in stride.flags for stride in strides)
    last = walk.go(25)[-1]
    assert (walk.loop.controller.state.calibration.problem, last.source) == (None, "sparse")
    assert "clipped" not in last.flags


def clip(field):
    return np.minimum(field, 190.0)


def test_clipped_strides_are_flagged_whether_full_or_sparse():
    walk = Walk(calibrated=False)
    strides = walk.go(50, gait=clip)
    assert all("clipped" in stride.flags for stride in strides)
    assert {stride.source for stride in strides} == {"full", "sparse"}
    assert (len(walk.told("sensors_clipped")), walk.faults) == (1, [])


def test_clipping_that_begins_between_validation_strides_is_found_and_ends():
    walk = Walk()
    assert not any("clipped" in stride.flags for stride in walk.go(45))
    assert all("clipped" in stride.flags for stride in walk.go(10, gait=clip))
    assert not any("clipped" in stride.flags for stride in walk.strides[:67])
    assert not any("clipped" in stride.flags for stride in walk.go(40)[3:])
    assert not walk.loop.controller.state.quality.clipping.often


def test_a_shoe_on_the_other_foot_has_no_fault_and_is_learned(data):
    recording = read_recording(data / "gaitpdb" / "GaCo02_01.txt")
    left, right = ([stance.field for stance in recording.stances(f)] for f in ("left", "right"))
    walk = Walk(source=iter(left[:30] + right))
    last = walk.go(88)[-20:]
    assert (walk.faults, len(walk.loop.history.wearer_models)) == ([], 2)
    assert walk.error(last) < 0.02
