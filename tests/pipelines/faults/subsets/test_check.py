from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from pipelines.faults.subsets import learn_subsets
from pipelines.recordings.files import read_recording

ALL = np.full(8, True)
USUAL = np.full((1, 8), 100.0)


def test_a_pair_gives_the_textbook_prediction_interval(loads_of):
    loads, both, other = loads_of(12, 2), np.full(2, True), 115.0
    line = stats.linregress(loads[:, 1], loads[:, 0])
    estimate = line.intercept + line.slope * other
    squares = 12 * loads[:, 1].var()
    spread = line.stderr * np.sqrt(squares * 13 / 12 + (other - loads[:, 1].mean()) ** 2)
    observed = estimate + stats.t.ppf(0.95, 10) * spread * np.array([-1.001, -0.999, 0.999, 1.001])
    rows = np.column_stack([observed, np.full(4, other)])

    check = learn_subsets(loads, both)
    shifts, spreads = check.deviations(rows, both)
    np.testing.assert_allclose(shifts[:, 0], np.log(observed / estimate))
    np.testing.assert_allclose(spreads[:, 0], spread / estimate)
    assert check.faulty(rows, both)[:, 0].tolist() == [True, False, False, True]


@pytest.mark.parametrize("faults", [1, 2, 3])
def test_any_f_faults_that_do_not_collude_are_named_exactly(loads_of, faults):
    check = learn_subsets(loads_of(400, 8, noise=1), ALL, faults)
    for count in range(faults + 1):
        for broken in combinations(range(8), count):
            loads = USUAL.copy()
            loads[0, list(broken)] *= [0.0, 2.0, 0.7][:count]
            assert tuple(np.flatnonzero(check.faulty(loads, ALL))) == broken


def test_a_change_in_the_whole_gait_is_no_fault(loads_of):
    loads = loads_of(200, 8)
    harder = loads.mean(axis=0) + 5 * loads.std(axis=0)
    assert not learn_subsets(loads, ALL).faulty(harder[None], ALL).any()


def test_a_halved_sensor_is_shifted_by_log_2_and_a_dead_one_stays_finite(loads_of):
    loads = USUAL * [[0.5, *[1] * 7], [0, *[1] * 7]]
    (halved, dead), _ = learn_subsets(loads_of(100, 8), ALL).deviations(loads, ALL)
    np.testing.assert_allclose(halved, [np.log(0.5), *[0] * 7], atol=0.05)
    assert -10 < dead[0] < -2


def test_what_a_failed_sensor_reads_makes_no_difference_to_the_others(loads_of):
    check, working = learn_subsets(loads_of(20, 8), ALL), np.arange(8) > 1
    sound, wild = (
        np.array(check.deviations(np.where(working, USUAL, junk), working))[..., 2:]
        for junk in (100, np.nan)
    )
    assert np.isfinite(sound).all()
    np.testing.assert_array_equal(sound, wild)


def test_a_sensor_without_a_working_estimator_is_not_judged(loads_of):
    check, alone = learn_subsets(loads_of(20, 8), ALL), np.arange(8) == 0
    assert np.isnan(check.deviations(0 * USUAL, alone))[..., 0].all()
    assert not check.faulty(0 * USUAL, alone)[0, 0]


def test_a_constant_sensor_is_judged_but_one_that_never_loads_is_not(loads_of):
    loads = loads_of(20, 8)
    loads[:, :2] = 100.1, 0
    check = learn_subsets(loads, ALL)
    assert not np.isin(check.members, [0, 1]).any()
    assert np.flatnonzero(check.faulty(USUAL * [0.5, *[1] * 7], ALL)).tolist() == [0]


@pytest.mark.parametrize("stances", [5, 10, 20])
@pytest.mark.parametrize("causes", [0, 2])
def test_the_bounds_hold_though_few_stances_choose_among_many_sensors(loads_of, stances, causes):
    loads, every = loads_of(stances + 200, 99, causes, noise=6), np.full(99, True)
    check = learn_subsets(loads[:stances], every, faults=0)
    assert check.faulty(loads[stances:], every).mean() < 0.16


@given(st.data(), st.integers(1, 8), st.integers(1, 7), st.integers(0, 3))
def test_any_loads_give_disjoint_estimators_and_sound_numbers(drawn, stances, sensors, faults):
    elements = st.integers(0, 4000).map(lambda steps: steps / 10)
    loads = drawn.draw(arrays(float, (stances + 1, sensors), elements=elements))
    watched = drawn.draw(arrays(bool, sensors))
    check = learn_subsets(loads[1:], watched, faults)
    shifts, spreads = check.deviations(loads, np.full(sensors, True))
    for sensor in range(sensors):
        others = {s for s in np.flatnonzero(watched) if s != sensor and np.ptp(loads[1:, s])}
        judged = stances >= 3 and watched[sensor] and loads[1:, sensor].any()
        count = min(faults + 1, len(others)) if judged else 0
        members = check.members[sensor][check.members[sensor] >= 0].tolist()
        assert len(members) == len(others.intersection(members))
        assert np.isfinite(check.noise[sensor]).sum() == count
        assert (np.isfinite(shifts[:, sensor]) == bool(count)).all()
        assert ((spreads[:, sensor] > 0) == bool(count)).all()


def test_a_real_walk_has_under_8_percent_false_alarms_and_shows_a_dead_heel(data):
    walk = read_recording(min((data / "gaitpdb").glob("*_*.txt")))
    loads = np.array([stance.field.max(axis=0) for stance in walk.stances("left")])
    trained, tested = np.split(loads, [int(0.8 * len(loads))])
    check = learn_subsets(trained, ALL)
    assert check.faulty(tested, ALL).mean() < 0.08
    assert check.faulty(tested * (np.arange(8) > 0), ALL)[:, 0].mean() > 0.9
