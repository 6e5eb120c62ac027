from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.harvesting.placement import UNTIMED, AssignmentProblem, greedy, ilp


def fits(problem, taken):
    return (problem.slots[taken].sum(axis=0) <= problem.room).all()


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_ilp_matches_a_full_search_and_greedy_keeps_within_the_room(seed):
    random = np.random.default_rng(seed)
    paid = random.random(7) < 0.8
    slots = paid[:, None] * (random.random((7, 3)) < 0.5) * 1.0
    problem = AssignmentProblem(
        random.normal(0, 1, (7, 5)), paid * random.random(7), slots, np.array([0, 1, 2.0])
    )
    best = max(
        problem.gains_mj[taken].max(axis=0, initial=0).sum() - problem.cost_mj[taken].sum()
        for taken in map(np.array, product([False, True], repeat=7))
        if fits(problem, taken)
    )
    exact, quick = ilp(problem), greedy(problem)
    assert problem.net_mj(exact) == pytest.approx(best, rel=1e-3)
    assert 0 <= problem.net_mj(quick) <= best + 1e-9
    assert all(fits(problem, np.unique(one[one != UNTIMED])) for one in (exact, quick))


@pytest.mark.parametrize("solver", [greedy, ilp])
def test_a_free_reading_or_a_shared_one_beats_a_better_one_that_costs(solver):
    gains = np.array([[1.0, 0, 0, 0], [1.4, 0, 0, 0], [0, 1, 1, 0.0], [0, 1.2, 0, 0.2]])
    problem = AssignmentProblem(gains, np.array([0, 0.5, 0.5, 0.5]), np.zeros((4, 1)), np.ones(1))
    assert solver(problem).tolist() == [0, 2, 2, UNTIMED]


def test_greedy_gives_back_a_sample_that_later_ones_make_needless():
    gains = np.array([[3, 3, 0.1], [5, 0, 0], [0, 5, 0]])
    assert greedy(AssignmentProblem(gains, np.ones(3), np.zeros((3, 1)), np.ones(1))).tolist() == [
        1,
        2,
        UNTIMED,
    ]
