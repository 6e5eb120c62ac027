"""The whole loop of the real controller and the reference shoe, on the synthetic walker."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.gait.insoles import PEDAR_99
from pipelines.recordings.files import read_recording
from tests.insoles import Walk, fields

pytestmark = pytest.mark.slow


def width(stride):
    return stride.metrics["mean_peak"].high - stride.metrics["mean_peak"].low


@pytest.mark.parametrize("cross_check", ["field", "subsets"])
@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("dead:5", "dead"),
        ("stuck:5:120", "stuck"),
        ("gain:5:0.5", "gain"),
        ("gain:5:1.6", "gain"),
        ("offset:5:60", "offset"),
        ("drift:5:4@22", "offset"),
        ("noise:5:40", "noise"),
    ],
)
def test_each_kind_of_fault_is_suspected_looked_at_in_full_and_named(fault, kind, cross_check):
    walk = Walk(cross_check=cross_check, estimate_gain_faults=kind == "gain")
    strides = walk.go(22, fault)
    (suspected, *_), (confirmed,) = walk.told("sensor_suspect"), walk.told("sensor_fault")
    assert (suspected.sensor, confirmed.sensor, confirmed.fault) == (5, 5, kind)
    between = strides[suspected.seq - 23 : confirmed.seq - 22]
    assert [stride.source for stride in between].count("full") >= 3


def test_after_a_fault_the_sensor_is_left_out_estimated_flagged_and_doubted():
    walk = Walk()
    before = [stride for stride in walk.go(10) if stride.source == "sparse"]
    after = walk.go(30, "dead:6", restarting=True)
    assert walk.scheduled == {0, 1, 2, 3, 4, 5, 7}
    assert all("sensor_fault" in stride.flags for stride in after)  # Those before the verdict too.
    assert walk.error(after) < 0.03
    sparse = [stride for stride in after[-15:] if stride.source == "sparse"]
    assert np.median([*map(width, sparse)]) > 1.5 * np.median([*map(width, before)])
    assert all(width(stride) > 0 for stride in after if stride.source == "full")


@pytest.mark.parametrize("fault", ["dead:1", "gain:1:0.6"])
def test_a_sensor_is_taken_back_when_it_works_and_not_before(fault):
    walk = Walk(estimate_gain_faults="gain" in fault)
    walk.go(40, fault)
    assert walk.told("sensor_recovered") == []
    last = walk.go(45)[-1]
    assert [event.sensor for event in walk.told("sensor_recovered")] == [1]
    assert (1 in walk.scheduled, "sensor_fault" in last.flags) == (True, False)


@pytest.mark.parametrize("faults", [("dead:0", "stuck:6:90"), ("gain:0:0.5", "gain:6:0.5")])
def test_two_faults_at_once_are_both_named(faults):
    walk = Walk(estimate_gain_faults="gain" in faults[0])
    strides = walk.go(30, *faults)
    assert [sensor for sensor, _ in walk.faults] == [0, 6]
    assert walk.error(strides[-10:]) < 0.04
    assert walk.told("too_few_sensors") == []


def test_too_few_sensors_are_reported_and_none_at_all_gives_no_metrics():
    walk = Walk()
    strides = walk.go(15, *(f"dead:{sensor}" for sensor in (0, 2, 3, 5, 7)))
    assert (len(walk.told("too_few_sensors")), "too_few_sensors" in strides[-1].flags) == (1, True)
    last = walk.go(15, *(f"dead:{sensor}" for sensor in range(8)))[-1]
    assert (len(walk.faults), last.metrics["mean_peak"]) == (8, None)


def test_a_sensor_that_never_loads_is_not_broken_until_it_reads_something():
    walk = Walk(source=(field * [1, 1, 1, 1, 0, 1, 1, 1] for field in fields()))
    walk.go(50)
    assert walk.told("sensor_suspect") == []
    walk.go(40, "stuck:4:200")
    assert walk.faults == [(4, "stuck")]


@pytest.mark.parametrize(
    ("gains", "events"),
    [
        ([1.35] * 8, ["gait_changed"]),
        ([0.5, 0.5, 0.5, 1, 1, 1.4, 1.4, 1.4], ["load_changed"] * 2),
        ([0, 0, 0, 0.5, 0.5, 1.8, 1.8, 1.8], ["gait_changed"]),
        ([1, 1.4, 0.6, 1.4, 0.6, 1.4, 0.6, 1], ["gait_changed"]),
    ],
    ids=["a rucksack", "a sore heel", "on tiptoe", "on the outer edge"],
)
def test_a_change_of_gait_is_no_fault_and_is_learned(gains, events):
    walk = Walk()
    walk.go(10)
    strides = walk.go(110, gait=lambda field: field * gains)
    assert walk.faults == []
    assert [one.kind for one in walk.told("gait_changed") + walk.told("load_changed")] == events
    assert walk.error(strides[-20:]) < 0.01
    assert sum(stride.source == "full" for stride in strides[-20:]) <= 4


def test_a_new_calibration_does_not_learn_a_fault_as_normal():
    walk = Walk(estimate_gain_faults=True)
    walk.go(12, "gain:5:0.5")
    walk.loop.commit(walk.loop.controller.recalibrate(walk.loop.now))
    walk.loop.settle()
    strides = walk.go(50, "gain:5:0.5")
    assert len(walk.loop.history.wearer_models) == 3
    assert (walk.told("sensor_recovered"), 5 in walk.scheduled) == ([], False)
    assert walk.error(strides[-20:]) < 0.03


def test_a_fault_that_begins_with_a_new_calibration_is_not_learned_either():
    walk = Walk()
    walk.loop.commit(walk.loop.controller.recalibrate(walk.loop.now))
    walk.loop.settle()
    strides = walk.go(40, "dead:5")
    assert walk.faults == [(5, "dead")]
    assert walk.error(strides[-15:]) < 0.03


@pytest.mark.parametrize(("fault", "kind"), [("dead:0", "dead"), ("gain:0:0.5", "gain")])
@pytest.mark.parametrize("healthy", [8, 15])
def test_a_sensor_that_breaks_during_the_first_calibration_is_not_learned(fault, kind, healthy):
    walk = Walk(calibrated=False, estimate_gain_faults=kind == "gain")
    walk.go(healthy)
    strides = walk.go(40, fault)
    assert walk.faults == [(0, kind)]
    assert walk.error(strides) < 0.03
    walk.go(60)
    assert (len(walk.told("sensor_recovered")), len(walk.faults)) == (1, 1)


def test_a_sensor_that_is_stuck_from_the_start_is_named_once():
    walk = Walk(calibrated=False)
    walk.go(60, "stuck:0:100")
    assert (walk.faults, walk.told("sensor_cleared")) == ([(0, "stuck")], [])


def test_noise_taints_the_strides_since_the_last_clean_full_one():
    assert all("sensor_fault" in stride.flags for stride in Walk().go(30, "noise:4:15"))


def test_a_sensor_that_comes_back_after_a_calibration_without_it_is_learned():
    def sore(field):
        return field * [0.6, 0.6, 0.6, 1, 1, 1.3, 1.3, 1.3]

    walk = Walk()
    walk.go(12, "dead:0")
    walk.go(70, "dead:0", gait=sore)
    strides = walk.go(120, gait=sore)
    assert (walk.faults, 0 in walk.scheduled) == ([(0, "dead")], True)
    assert walk.error(strides[-30:]) < 0.01


def test_a_calibration_that_fails_leaves_the_last_one_and_the_watch_in_force():
    walk = Walk()
    walk.loop.commit(walk.loop.controller.recalibrate(walk.loop.now, forget_faults=True))
    walk.loop.settle()
    walk.go(20, gait=lambda field: field / 100)
    walk.go(15, "dead:5")
    assert (len(walk.told("plan_failed")), walk.faults) == (1, [(5, "dead")])
    assert 5 not in walk.scheduled


def test_after_a_repair_the_faults_can_be_forgotten():
    walk = Walk()
    walk.go(12, "dead:5")
    walk.loop.commit(walk.loop.controller.recalibrate(walk.loop.now, forget_faults=True))
    walk.loop.settle()
    assert "sensor_fault" not in walk.go(25, "gain:5:0.5")[-1].flags
    assert 5 in walk.scheduled


def test_a_planner_of_fixed_sensors_fails_over_too():
    walk = Walk(planner="cica", k=2)
    broken = min(walk.scheduled)
    strides = walk.go(25, f"dead:{broken}")
    assert (walk.faults, broken in walk.scheduled) == ([(broken, "dead")], False)
    assert walk.error(strides) < 0.06


def test_among_99_sensors_a_read_one_and_an_unread_one_are_found():
    walk = Walk(PEDAR_99)
    read, unread = min(walk.scheduled), min(set(range(99)) - walk.scheduled)
    walk.go(35, f"stuck:{read}:70", f"dead:{unread}")
    assert walk.faults == sorted([(read, "stuck"), (unread, "dead")])


def stumbling(seed=0):
    """A gait that is odd in another way at each step."""
    random = np.random.default_rng(seed)
    return lambda field: field[::-1] * random.uniform(0.3, 1.9, 8)


def test_one_unusual_stride_is_flagged_and_a_run_is_asked_for_in_full():
    walk = Walk()
    walk.go(5)
    (odd,) = walk.go(1, gait=stumbling())
    assert (odd.flags, walk.told("outlier")[-1].seq) == (["outlier"], 28)
    assert {stride.source for stride in walk.go(2)} == {"sparse"}
    assert [s.source for s in walk.go(6, gait=stumbling())] == ["sparse"] * 3 + ["full"] * 3


def test_a_shoe_with_checks_reads_a_stumble_in_full_by_itself():
    walk = Walk(plain=False)
    (stride,) = walk.go(1, gait=stumbling())
    assert stride.source == "escalated"
    assert walk.error([stride]) < 0.02


@pytest.mark.parametrize("relearn", [True, False])
def test_a_long_rough_walk_stays_within_its_allowances_and_ends_with_checks(relearn):
    walk = Walk(plain=False, relearn=relearn)
    sources = [stride.source for stride in walk.go(400, gait=stumbling())]
    # What may be saved up or overdrawn, and then the share of each stride.
    assert sources.count("escalated") <= 24 + 0.12 * 400
    assert sources.count("full") <= 24 + 44 + 0.1 * 400
    assert walk.faults == []
    plans = walk.loop.history.plans.values()
    with_checks = "".join("y" if plan.checks else "n" for plan in plans)
    # Learned anew, the checks allow for the roughness. Otherwise they go, and come back.
    assert with_checks.endswith("y") if relearn else "yny" in with_checks.replace("nn", "n")


def test_validation_strides_measure_the_true_error_and_thin_out_while_it_is_small():
    walk = Walk()
    strides = walk.go(200)
    sparse = [at for at, stride in enumerate(strides) if stride.source == "sparse"]
    errors = [strides[at].metrics["mean_peak"].value - walk.truths[22 + at] for at in sparse]
    audited = walk.loop.controller.state.quality.validation.accuracy()["mean_peak"]
    assert 3 <= audited.strides <= 200 - len(sparse) <= 10
    assert audited.rmse == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.7)


MISHAPS = ["dead:2", "gain:6:0.5", "noise:0:50", "stuck:7:0.5", "offset:3:-80"]


@settings(max_examples=6)
@given(
    st.lists(
        st.tuples(st.integers(1, 12), st.sets(st.sampled_from(MISHAPS), max_size=2)), max_size=4
    )
)
def test_a_restart_after_every_stride_changes_nothing(legs):
    steady, restarted = Walk(), Walk()
    for strides, faults in legs:
        assert steady.go(strides, *faults) == restarted.go(strides, *faults, restarting=True)
    assert steady.loop.history.events == restarted.loop.history.events


def test_a_real_walk_has_no_fault_until_one_is_put_in(data):
    stances = read_recording(data / "gaitpdb" / "GaCo01_01.txt").stances("left")
    walk = Walk(source=(stance.field for stance in stances), estimate_gain_faults=True)
    walk.go(30)
    assert walk.faults == []
    walk.go(10, "gain:3:0.5")
    assert walk.faults == [(3, "gain")]
    assert walk.error(walk.go(30, "gain:3:0.5")) < 0.03
