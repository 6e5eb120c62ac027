from dataclasses import replace
from itertools import islice

import msgspec
import numpy as np
import pytest

from pipelines.gait.insoles import BUILT_IN, ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.outliers.checks import MOST_PROBES, Approach, Checks, follow
from pipelines.outliers.learning import learn_checks
from pipelines.recordings.files import read_recording
from pipelines.sampling.plan import Model, Plan, Task
from pipelines.sampling.planners import PLANNERS, learn
from pipelines.sampling.schedule import read_all
from rigs.escalation import SHIPPED, scores_of
from rigs.people import paths_of

IN_TURN = Plan(tuple((sensor,) for sensor in range(8)), Model(ULTRAFLEX_8, 50))


def walked(count, layout=ULTRAFLEX_8):
    return [field for _, field in islice(Walker(layout, 50).strides("left"), count)]


def tripped_share(checks, schedule, stances):
    trips = 0
    for field in stances:
        tripped_at, checks = follow(checks, schedule, field)
        trips += tripped_at is not None
    return trips / len(stances)


def fit_for_the_wire(checks):
    return msgspec.json.decode(msgspec.json.encode(checks), type=Checks) == checks


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(("layout", "k"), [("ultraflex-8", 1), ("pedar-99", 5)])
def test_any_plans_checks_pass_most_ordinary_steps_and_trip_on_a_light_one(planner, layout, k):
    stances = walked(120, BUILT_IN[layout])
    plan = learn(planner, stances[:20], Task(BUILT_IN[layout], 50, k))
    checks = learn_checks(stances[:20], plan)

    assert fit_for_the_wire(checks)
    assert 0 < len(checks.probes) <= MOST_PROBES
    assert all(p.sensor in plan.schedule[p.epoch % len(plan.schedule)] for p in checks.probes)
    assert tripped_share(checks, plan.schedule, stances[20:]) <= 0.15
    assert follow(checks, plan.schedule, 0.3 * stances[20]).full_from is not None


def test_a_step_that_lands_on_the_toes_trips_within_a_tenth_of_a_second():
    *trained, step = walked(21)
    assert follow(learn_checks(trained, IN_TURN), IN_TURN.schedule, step[::-1]).full_from <= 5


def test_a_turn_among_the_calibration_steps_does_not_pass_for_ordinary():
    *trained, step = walked(21)
    checks = learn_checks([*trained, step[::-1], trained[0][::-1]], IN_TURN)
    assert follow(checks, IN_TURN.schedule, step[::-1]).full_from <= 5


def test_a_gait_that_drifts_slowly_is_followed():
    stances = walked(120)
    lighter = [field * (1 - at / 200) for at, field in enumerate(stances[20:])]
    checks = learn_checks(stances[:20], IN_TURN)
    assert all(
        follow(checks, IN_TURN.schedule, field).full_from is not None for field in lighter[-10:]
    )
    assert tripped_share(checks, IN_TURN.schedule, lighter) <= 0.1


def test_a_probe_leans_on_the_earlier_reading_that_it_moves_with():
    random = np.random.default_rng(0)
    stances = [random.normal(200, 30, (10, 8)) for _ in range(200)]
    for field in stances:
        field[4, 4] = 600 - 2 * field[1, 1]
    probes = learn_checks(stances, IN_TURN).probes
    assert probes[4].source == 1
    assert probes[4].slope == pytest.approx(-2 * 0.6, rel=0.05)  # Shrunk by 0.4.
    assert [probe.slope for probe in probes if probe.epoch != 4] == [0] * 5


def test_swings_are_learned_in_frames_where_they_are_known():
    stances = walked(5)
    checks = learn_checks(stances, IN_TURN, [None, 0.38, 0.4, 0.42, 1.5])
    assert checks.swing.centre == 20.5
    usual = len(stances[0])
    assert follow(checks, IN_TURN.schedule, stances[0], Approach(usual, swing=21)).full_from is None
    assert follow(checks, IN_TURN.schedule, stances[0], Approach(usual, swing=10)).full_from == 0
    assert learn_checks(stances, IN_TURN, [None, 0.4]).swing is None


@pytest.mark.parametrize(
    "stances",
    [
        pytest.param(walked(3), id="three"),
        pytest.param(walked(1) * 5, id="identical"),
        pytest.param([field[10:11] for field in walked(3)], id="one frame"),
        pytest.param([*walked(4), np.ones((1, 8))], id="one of one frame"),
        pytest.param([field * (np.arange(8) > 3) for field in walked(5)], id="unloaded sensors"),
        pytest.param([np.zeros((30, 8))] * 3, id="no load"),
        pytest.param([field - 50 for field in walked(5)], id="negative readings"),
    ],
)
@pytest.mark.parametrize("schedule", [IN_TURN.schedule, ((), (0, 5), ()), ((),)])
def test_meagre_calibrations_give_valid_checks(stances, schedule):
    checks = learn_checks(stances, replace(IN_TURN, schedule=schedule))
    assert fit_for_the_wire(checks)
    assert follow(checks, schedule, 1.01 * stances[0]).full_from is None


def test_a_plan_that_reads_everything_has_nothing_to_check():
    assert learn_checks(walked(5), replace(IN_TURN, schedule=read_all(8))) == Checks()


def test_on_real_walks_the_error_of_unusual_strides_falls_by_60_percent(data):
    feet = []
    for path in [path for path in paths_of("gaitpdb", "held-out") if path.stem.endswith("_01")]:
        walk = read_recording(path, foot="left")
        outcomes = scores_of(walk.stances("left"), Task(walk.layout, walk.rate_hz))
        feet.append(next(outcome for variant, outcome in outcomes if variant == SHIPPED))
    plain = np.vstack([foot.plain_errors / foot.spreads for foot in feet])
    checked = np.vstack([foot.errors / foot.spreads for foot in feet])
    assert np.sqrt(np.nansum(checked**2) / np.nansum(plain**2)) <= 0.4
    assert np.concatenate([foot.escalated[~foot.unusual] for foot in feet]).mean() <= 0.1
