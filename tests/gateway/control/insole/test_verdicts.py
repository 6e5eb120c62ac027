"""A person's verdict on a sensor, and the strides that follow it."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.control.insole.amendments import BATCH
from gateway.errors import ConflictError
from pipelines.errors import InputError
from tests.insoles import Walk

pytestmark = pytest.mark.slow

HIGH = "gain:5:1.8"


@pytest.fixture(scope="module")
def after_a_change():
    walk = Walk()
    walk.go(10)
    walk.go(70, HIGH)
    return walk


@pytest.fixture
def changed(after_a_change):
    """A shoe whose sensor 5 has read high for 70 strides, and has calibrated on that."""
    return after_a_change.fork()


def causes(walk):
    return [one.cause for one in walk.loop.controller.state.changes.standing(0)]


def peaks(strides):
    return [stride.metrics["forefoot_peak"].value for stride in strides]


def test_the_verdict_foot_settles_it_and_changes_no_stride(changed):
    before = changed.strides
    changed.verdict(5, "foot")
    assert (causes(changed), changed.faults, changed.strides) == (["foot"], [], before)
    changed.verdict(5, None)
    assert causes(changed) == [None]


def test_the_verdict_sensor_amends_every_stride_since_the_change_and_no_earlier_one(changed):
    before = changed.strides
    changed.verdict(5, "sensor")
    assert changed.faults == [(5, "gain")]
    assert changed.strides[:32] == before[:32]
    assert all("sensor_fault" in stride.flags for stride in changed.strides[32:])
    assert changed.error(changed.strides[32:]) < 0.02 < 0.08 < changed.error(before[32:])
    later = changed.go(30, HIGH)
    assert (5 in changed.scheduled, later[-1].source) == (False, "sparse")
    assert changed.error(later) < 0.02


def test_taking_it_back_gives_the_strides_their_measured_values_again(changed):
    before = peaks(changed.strides)
    changed.verdict(5, "sensor")
    changed.go(10, HIGH)
    changed.verdict(5, None)
    assert causes(changed) == [None]
    assert peaks(changed.strides[:102]) == pytest.approx(before, rel=0.01)
    assert abs(changed.misses("forefoot_peak", 10).mean()) < 0.08  # Sensor 5 was not read in these.
    assert not any("sensor_fault" in stride.flags for stride in changed.strides)
    changed.go(30, HIGH)
    assert np.abs(changed.misses("forefoot_peak", 30)).max() < 0.05
    assert (5 in changed.scheduled, len(changed.told("load_changed"))) == (True, 1)


def test_a_long_amendment_goes_a_batch_at_a_time_and_outlasts_restarts(changed):
    whole, loop = changed.fork(), changed.loop
    whole.verdict(5, "sensor")
    sizes = [len((outcome := loop.controller.verdict(5, "sensor", loop.now)).amended)]
    loop.commit(outcome)
    while loop.controller.amending:
        loop.restart()
        sizes.append(len((outcome := loop.controller.amend(loop.now)).amended))
        loop.commit(outcome)
    assert (sizes, changed.strides) == ([BATCH, BATCH, 70 - 2 * BATCH], whole.strides)


def test_strides_whose_samples_are_gone_are_counted_and_left(changed):
    packets, before = changed.loop.history.packets, changed.strides
    packets[32:36] = [replace(packet, payload=b"") for packet in packets[32:36]]
    changed.verdict(5, "sensor")
    assert [event.count for event in changed.told("amendment_incomplete")] == [4]
    assert changed.strides[:36] == before[:36]


def test_a_sensor_called_faulty_comes_back_only_when_a_person_says_it_is_repaired(changed):
    changed.verdict(5, "sensor")
    changed.go(40)
    assert (changed.told("sensor_recovered"), 5 in changed.scheduled) == ([], False)
    changed.loop.commit(changed.loop.controller.recalibrate(changed.loop.now, forget_faults=True))
    changed.go(30)
    assert (len(changed.told("load_changed")), causes(changed)) == (1, [])
    assert (5 in changed.scheduled, changed.strides[-1].source) == (True, "sparse")
    assert changed.error(changed.strides[32:]) < 0.02


def test_blaming_the_sensor_for_a_later_change_leaves_a_confirmed_callus(changed):
    changed.verdict(5, "foot")
    callus = changed.strides
    changed.go(45, "gain:5:0.9")
    changed.verdict(5, "sensor")
    assert (causes(changed), changed.strides[:102]) == (["foot", "sensor"], callus)
    later = peaks(changed.strides[102:] + changed.go(20, "gain:5:0.9"))
    assert np.mean(later) == pytest.approx(np.mean(peaks(callus[32:])), rel=0.08)
    changed.verdict(5, None)
    assert causes(changed) == ["foot", None]


def test_a_sensor_with_no_change_can_be_called_faulty_and_stays_so():
    walk = Walk()
    walk.verdict(2, "sensor")
    later = walk.go(40)
    assert not any("sensor_fault" in stride.flags for stride in walk.strides[:22])
    assert all("sensor_fault" in stride.flags for stride in later)
    assert walk.told("sensor_recovered") == []
    walk.verdict(2, None)
    assert not any("sensor_fault" in stride.flags for stride in walk.strides)
    assert 2 in walk.scheduled
    unread = [stride for stride in walk.strides[24:] if stride.source == "sparse"]
    assert {"load_uncertain" in stride.flags for stride in unread} == {True}


def test_the_verdict_foot_overrules_a_fault_as_under_a_cut_out():
    walk = Walk()
    walk.go(15, "dead:5")
    walk.verdict(5, "foot")
    walk.go(40, "dead:5")
    assert (walk.faults, walk.told("load_changed")) == ([(5, "dead")], [])
    assert np.abs(walk.misses("mean_peak", 55)).max() < 0.03
    walk.verdict(5, None)
    assert walk.loop.controller.state.quality.broken == (5,)
    assert all("sensor_fault" in stride.flags for stride in walk.strides[22:])


def test_a_sensor_under_a_cut_out_is_watched_again_once_it_bears_load():
    walk = Walk()
    walk.go(15, "dead:5")
    walk.verdict(5, "foot")
    walk.go(30, "dead:5")
    walk.go(60)
    assert [event.sensor for event in walk.told("load_changed")] == [5]
    assert walk.loop.controller.state.changes.overruled(0) == {}


@pytest.mark.parametrize(
    ("sensor", "cause", "error", "words"),
    [
        (8, "foot", InputError, "sensors 0 to 7"),
        (-1, "sensor", InputError, "sensors 0 to 7"),
        (2, "foot", ConflictError, "no change of load and no fault"),
        (5, None, ConflictError, "no verdict to take back"),
    ],
)
def test_a_verdict_that_cannot_hold_is_refused_and_changes_nothing(
    changed, sensor, cause, error, words
):
    before = msgspec.json.encode(changed.loop.controller.state)
    with pytest.raises(error, match=words):
        changed.verdict(sensor, cause)
    assert msgspec.json.encode(changed.loop.controller.state) == before


def test_a_later_fault_leaves_a_confirmed_hot_spot_and_so_does_taking_it_back(changed):
    changed.verdict(5, "foot")
    changed.go(20, HIGH)
    before = changed.strides
    changed.verdict(5, "sensor")
    assert (causes(changed), changed.strides) == (["foot", "sensor"], before)
    assert all("sensor_fault" in stride.flags for stride in changed.go(3, HIGH))
    changed.verdict(5, None)
    assert causes(changed) == ["foot"]


def test_taking_back_a_correction_returns_to_the_verdict_foot(changed):
    for cause, left in [("foot", "foot"), ("sensor", "sensor"), (None, "foot"), (None, None)]:
        changed.verdict(5, cause)
        assert causes(changed) == [left]


@pytest.mark.parametrize("earlier", [None, "foot"])
def test_a_verdict_on_a_fault_leaves_an_earlier_change_at_that_sensor_alone(changed, earlier):
    if earlier:
        changed.verdict(5, earlier)
    changed.go(15, "dead:5")
    changed.verdict(5, "foot")
    assert causes(changed) == [earlier, "foot"]
    changed.verdict(5, None)
    assert (causes(changed), changed.loop.controller.state.quality.broken) == ([earlier], (5,))


def test_a_repair_leaves_the_question_about_another_sensor_open(changed):
    changed.go(15, HIGH, "dead:1")
    assert changed.faults == [(1, "dead")]
    changed.loop.commit(changed.loop.controller.recalibrate(changed.loop.now, forget_faults=True))
    changed.go(30, HIGH)
    assert (causes(changed), len(changed.told("load_changed"))) == ([None], 1)
    assert np.abs(changed.misses("forefoot_peak", 30)).max() < 0.05


def test_a_question_outlasts_a_new_scale_and_its_verdict_keeps_each_stride_in_its_units(changed):
    changed.configure(scale=0.03)
    changed.go(30, HIGH)
    assert causes(changed) == [None]
    changed.verdict(5, "sensor")
    served = [stride.metrics["mean_peak"].value for stride in changed.strides]
    ratios = np.divide(served, changed.truths)
    assert ratios[32:102] == pytest.approx(1, rel=0.05)
    assert ratios[-5:] == pytest.approx(3, rel=0.05)


@pytest.fixture(scope="module")
def after_a_gain_fault():
    walk = Walk(estimate_gain_faults=True)
    walk.go(30, HIGH)
    assert (walk.faults, walk.told("load_changed")) == ([(5, "gain")], [])
    return walk


@pytest.mark.parametrize("cross_check", ["field", "off"])
def test_turning_the_setting_off_reopens_the_faults_of_gain(after_a_gain_fault, cross_check):
    walk = after_a_gain_fault.fork()
    walk.configure(estimate_gain_faults=False, cross_check=cross_check)
    assert [event.sensor for event in walk.told("load_changed")] == [5]
    assert abs(walk.misses("forefoot_peak", 30).mean()) < 0.06


def test_a_fault_of_gain_that_a_person_has_confirmed_is_not_reopened(after_a_gain_fault):
    walk = after_a_gain_fault.fork()
    walk.verdict(5, "sensor")
    walk.configure(estimate_gain_faults=False)
    assert (walk.told("load_changed"), walk.loop.controller.state.quality.broken) == ([], (5,))
    assert walk.error(walk.strides[22:]) < 0.03
    walk.verdict(5, None)
    assert causes(walk) == [None]
    assert abs(walk.misses("forefoot_peak", 30).mean()) < 0.06


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.sampled_from(["foot", "sensor", None]), st.integers(0, 3)), max_size=4)
)
def test_only_the_last_verdict_that_stands_counts(after_a_change, verdicts):
    walk, given = after_a_change.fork(), [None]
    for cause, strides in verdicts:
        if cause or given[-1]:
            walk.verdict(5, cause)
            if cause is None:
                given.pop()
            elif cause != given[-1]:
                given = [None, "foot"] if cause == "foot" else [*given, cause]
        walk.go(strides, HIGH)
    last = given[-1]
    assert causes(walk) == [last]
    since = walk.strides[32:]
    assert {"sensor_fault" in stride.flags for stride in since} == {last == "sensor"}
    if last == "sensor":
        assert walk.error(since) < 0.025
    else:
        assert np.sqrt((walk.misses("mean_peak", len(since)) ** 2).mean()) < 0.025
