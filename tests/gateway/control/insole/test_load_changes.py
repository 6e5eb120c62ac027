"""A healthy sensor under a foot whose load really changes, through the real controller."""

import numpy as np
import pytest

from gateway.control.controller import PlanRequest
from gateway.control.insole.load_changes import LoadChanges, Position
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.recordings.files import read_recording
from pipelines.sampling.schedule import mask_of
from tests.insoles import Walk, fields

pytestmark = pytest.mark.slow


def told(walk, kind="load_changed"):
    return [(event.sensors, event.region, event.factor) for event in walk.told(kind)]


def about(factor):
    return pytest.approx(factor, rel=0.08)


@pytest.mark.parametrize("cross_check", ["field", "subsets"])
@pytest.mark.parametrize("factor", [0.5, 0.65, 1.4])
def test_a_rise_or_fall_is_served_as_measured_and_reported_once(factor, cross_check):
    walk = Walk(cross_check=cross_check)
    strides = walk.go(50, f"gain:5:{factor}")
    assert told(walk) == [([5], "forefoot", about(factor))]
    assert (walk.faults, walk.told("gait_changed")) == ([], [])
    assert np.abs(walk.misses("forefoot_peak", 50)).max() < 0.05
    assert not any({"sensor_fault", "sensor_suspect"} & {*stride.flags} for stride in strides)
    assert (strides[-1].source, 5 in walk.scheduled) == ("sparse", True)


def test_the_event_says_where_by_how_much_and_what_it_may_be():
    walk = Walk()
    walk.go(15, "gain:6:2")
    (event,) = walk.told("load_changed")
    assert event.sensor == 6
    percent = round(100 * (event.factor - 1))
    assert f"medial forefoot (sensor 6) has risen by {percent} %" in event.reason
    assert "the foot, the footwear or the sensor" in event.reason


def test_neighbours_that_rise_while_the_others_make_up_for_it_are_one_change():
    walk = Walk()
    walk.go(20, gait=lambda field: field * [0.85, 0.85, 0.85, 0.85, 0.85, 1.35, 0.85, 1.35])
    assert told(walk) == [([5, 7], "forefoot", about(1.35))]


def test_a_sensor_that_rises_at_its_neighbours_cost_is_a_change():
    walk = Walk()
    walk.go(25, gait=lambda field: field * [1, 1, 1, 1, 1, 1.5, 0.85, 0.85])
    assert [event.sensor for event in walk.told("load_changed")] == [5]


def test_two_places_that_change_together_are_each_reported():
    walk = Walk()
    walk.go(20, "gain:0:0.5", "gain:6:1.6")
    assert sorted(told(walk)) == [([0], "heel", about(0.5)), ([6], "forefoot", about(1.6))]


def test_a_few_strides_are_no_lasting_change():
    walk = Walk()
    walk.go(4, "gain:5:1.6")
    walk.go(30)
    assert (told(walk), len(walk.told("sensor_cleared"))) == ([], 1)


def test_a_load_that_grows_slowly_is_reported_too():
    walk = Walk()
    for step in range(1, 24):
        walk.go(12, f"gain:5:{1.03**step:.3f}")
    assert walk.told("load_changed")[0].sensor == 5
    assert np.abs(walk.misses("forefoot_peak", 200)).max() < 0.05


def test_a_change_during_the_first_calibration_is_reported():
    walk = Walk(calibrated=False)
    walk.go(10)
    walk.go(45, "gain:5:2")
    assert told(walk) == [([5], "forefoot", about(2))]
    assert np.abs(walk.misses("forefoot_peak", 45)).max() < 0.05


def test_a_change_that_ends_closes_its_question():
    walk = Walk()
    walk.go(45, "gain:5:1.6")
    walk.go(45)
    assert [sensors for sensors, *_ in told(walk, "load_restored")] == [[5]]
    assert (len(told(walk)), walk.loop.controller.state.changes.groups(0)) == (1, [])
    assert np.abs(walk.misses("forefoot_peak", 45)).max() < 0.05


@pytest.mark.parametrize(("returns", "stays"), [(5, 7), (7, 5)])
def test_a_sensor_that_returns_leaves_its_neighbours_change_standing(returns, stays):
    walk, faults = Walk(), {5: "gain:5:1.7", 7: "gain:7:1.45"}
    walk.go(45, *faults.values())
    walk.go(45, faults[stays])
    assert [sensors for sensors, *_ in told(walk)] == [[5, 7]]
    assert [sensors for sensors, *_ in told(walk, "load_restored")] == [[returns]]
    (group,) = walk.loop.controller.state.changes.groups(0)
    assert [one.sensor for one in group] == [stays]
    assert np.abs(walk.misses("forefoot_peak", 45)).max() < 0.05


def test_a_slight_part_of_a_change_ends_with_the_rest():
    changes = LoadChanges()
    changes.add({5: 1.7, 7: 1.15}, Position(30), 0, ULTRAFLEX_8)
    (event,) = changes.add({5: 0.6}, Position(60), 0, ULTRAFLEX_8)
    assert (event.kind, event.sensors, changes.groups(0)) == ("load_restored", [5, 7], [])


def test_the_text_gives_the_same_percentage_as_the_factor():
    (event,) = LoadChanges().add({5: 0.765}, Position(30), 0, ULTRAFLEX_8)
    assert (event.factor, "fallen by 23 %" in event.reason) == (0.77, True)


def test_a_load_that_falls_only_part_of_the_way_is_not_called_restored():
    walk = Walk()
    walk.go(45, "gain:5:2")
    walk.go(45, "gain:5:1.35")
    assert told(walk, "load_restored") == []
    walk.go(45)
    assert (len(told(walk, "load_restored")), walk.loop.controller.state.changes.groups(0)) == (
        1,
        [],
    )


@pytest.mark.parametrize("healthy", [4, 8, 12, 16, 19])
def test_a_change_in_the_middle_of_a_new_calibration_is_reported(healthy):
    walk = Walk()
    walk.loop.commit(walk.loop.controller.recalibrate(walk.loop.now))
    walk.loop.settle()
    walk.go(healthy)
    walk.go(60, "gain:6:1.35")
    assert [(sensors, factor > 1.2) for sensors, _, factor in told(walk)] == [([6], True)]


def test_load_that_returns_after_a_confirmed_offloading_is_a_new_change():
    walk = Walk()
    walk.go(45, "gain:5:0.6")
    walk.verdict(5, "foot")
    walk.go(20)
    assert [factor for *_, factor in told(walk)] == [about(0.6), about(1 / 0.6)]


@pytest.mark.parametrize("held", ["by a setting", "by hand"])
def test_without_a_new_calibration_the_model_is_scaled_to_the_change(held):
    walk = Walk(PEDAR_99, relearn=held == "by hand")
    if held == "by hand":
        walk.loop.commit(walk.loop.controller.command(PlanRequest(plan=1), walk.loop.now))
    hot = unread(walk)
    walk.go(50, f"gain:{hot}:3")
    assert (len(walk.loop.history.wearer_models), len(told(walk))) == (1, 1)
    assert walk.strides[-1].source == "sparse"
    assert abs(walk.misses("forefoot_peak", 15).mean()) < 0.1


def unread(walk):
    """The forefoot sensor with the highest load among those that the plan never reads."""
    peaks = walk.loop.history.wearer_models[1].baseline.peak
    return max(set(PEDAR_99.in_region("forefoot").tolist()) - walk.scheduled, key=peaks.item)


def test_a_hot_spot_that_the_plan_never_reads_is_served_within_60_strides_at_worst():
    walk = Walk(PEDAR_99)
    hot = unread(walk)
    walk.go(20)
    while walk.go(1)[0].source != "full":  # It begins just after an audit, at the longest pause.
        pass
    strides = walk.go(100, f"gain:{hot}:2.2")
    assert told(walk) == [([hot], "forefoot", about(2.2))]
    assert np.abs(walk.misses("forefoot_peak", 41)).max() < 0.1
    assert mask_of(walk.loop.shoe.flash.schedule, 70, 99)[:, hot].any()
    # Nobody knows when it began, so the strides since the audit allow for it.
    unseen = list(zip(strides[:55], walk.sent[-100:], strict=False))
    assert all("load_uncertain" in stride.flags for stride, _ in unseen)
    assert np.mean([s.metrics["forefoot_peak"].high >= f[:, hot].max() for s, f in unseen]) > 0.7


def test_a_sensor_that_never_bore_load_may_become_a_hot_spot():
    walk = Walk(source=fields(), calibrated=False)
    walk.go(25, "gain:4:0")
    walk.go(60, "gain:4:4")
    assert ([event.sensor for event in walk.told("load_changed")], walk.faults) == ([4], [])
    assert np.abs(walk.misses("midfoot_peak", 20)).max() < 0.05


def test_the_next_wearer_inherits_no_change():
    walk = Walk()
    walk.go(15, "gain:5:1.6")
    walk.loop.commit(walk.loop.controller.hand_over(walk.loop.now))
    walk.loop.now += 1
    walk.go(35)
    assert walk.loop.controller.state.changes.groups(1) == []
    assert np.abs(walk.misses("forefoot_peak", 10)).max() < 0.05
    walk.loop.controller.erase(0)
    assert walk.loop.controller.state.changes.kept == []


@pytest.mark.parametrize(("sensor", "factor"), [(6, 1.4), (5, 0.65)])
def test_a_real_walk_shows_its_hot_spot_or_its_pad(data, sensor, factor):
    stances = read_recording(data / "gaitpdb" / "GaCo02_01.txt").stances("left")
    walk = Walk(source=(stance.field for stance in stances))
    walk.go(23)
    walk.go(55, f"gain:{sensor}:{factor}")
    assert told(walk) == [([sensor], "forefoot", about(factor))]
    assert walk.faults == []
    assert np.sqrt((walk.misses("forefoot_peak", 45) ** 2).mean()) < 0.03
