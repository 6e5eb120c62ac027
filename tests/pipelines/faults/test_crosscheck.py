import numpy as np
import pytest

from pipelines.faults.crosscheck import Reference, neighbours_of
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8

EVERY = np.ones(8, dtype=bool)
NEIGHBOURS = neighbours_of(ULTRAFLEX_8)
USUAL = np.array([200, 150, 90, 120, 60, 180, 140, 100])


def loads(strides, seed):
    """Eight sensors that share the wearer's weight and lean, with 2 % of their own."""
    random = np.random.default_rng(seed)
    weight, lean = random.normal(0, (0.04, 0.15), (strides, 2)).T[..., None]
    own = random.normal(0, 0.02, (strides, 8))
    return USUAL * np.exp(weight + lean * [0, 1, -1, 1, -1, 1, -1, 0] + own)


def gains(sensors, factor, *, made_up=False):
    inside = np.isin(range(8), sensors)
    rest = (USUAL.sum() - factor * USUAL[inside].sum()) / USUAL[~inside].sum()
    return np.where(inside, factor, rest if made_up else 1)


def find(later, used=EVERY):
    return Reference(loads(50, seed=0), used).find(later, NEIGHBOURS)


def test_neighbours_touch_each_other_and_skip_no_sensor():
    assert np.flatnonzero(NEIGHBOURS[7]).tolist() == [5, 6]
    dense = neighbours_of(PEDAR_99)
    assert (dense == dense.T).all()
    assert (dense[15, 16], dense[15, 22], dense[15, 17], dense[15, 29]) == (1, 1, 0, 0)


def test_healthy_strides_score_low():
    assert max(find(loads(12, seed)).score for seed in range(1, 20)) < 2


@pytest.mark.parametrize("made_up", [False, True])
@pytest.mark.parametrize("factor", [0.5, 0.7, 1.3, 2.0])
@pytest.mark.parametrize("sensors", [[2], [5, 6], [5, 6, 7]])
def test_a_change_is_found_at_its_own_sensors_and_measured(sensors, factor, made_up):
    change = find(loads(12, 1) * gains(sensors, factor, made_up=made_up and factor < 2))
    assert sorted(change.factors) == sensors
    assert list(change.factors.values()) == pytest.approx([factor] * len(sensors), rel=0.08)
    assert change.score > 4
    assert change.rest < 1


def test_a_sensor_that_is_not_used_is_not_judged_and_sways_no_other():
    used = np.array([False, *EVERY[1:]])
    assert find(loads(3, 1) * used, used) == find(loads(3, 1), used)


def test_a_turn_among_the_strides_counts_for_little():
    later = loads(12, 1)
    later[4:7] *= [0.2, 0.3, 0.3, 1, 1, 1.5, 1.5, 1]
    assert find(later).score < 2


def test_another_gait_leaves_much_unexplained():
    assert find(loads(12, 1) * [1.5, 0.6, 1, 0.7, 1.6, 1.5, 0.6, 1.4]).rest > 3


def test_it_tells_how_long_a_change_has_lasted():
    later = loads(12, 1)
    later[3:] *= gains([6], 1.5)
    assert find(later).strides == 9
