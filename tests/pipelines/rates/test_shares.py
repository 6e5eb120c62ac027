from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.rates.rate_distortion import RateDistortionCurve, curve_of
from pipelines.rates.shares import Bid, best_levels
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import learn
from pipelines.sampling.schedule import Readings
from tests.shoes import FIELDS


def bid(errors, priority=1.0, strides_per_s=1.0, ceiling=None):
    levels = np.arange(len(errors))
    curve = RateDistortionCurve(levels, 10.0 * levels, *[np.array(errors, dtype=float)] * 2)
    return Bid(curve, strides_per_s, priority, curve.top if ceiling is None else ceiling)


convex = st.lists(st.floats(0.01, 1), min_size=1, max_size=4).map(
    lambda gains: np.cumsum([0, *sorted(gains)])[::-1]
)


@given(
    st.lists(st.builds(bid, convex, st.floats(0.5, 4)), min_size=1, max_size=4), st.integers(0, 170)
)
def test_with_steps_of_one_size_the_shares_are_those_that_brute_force_finds(bids, budget):
    choices = product(*(range(one.ceiling + 1) for one in bids))
    fitting = (levels for levels in choices if sum(map(Bid.rate, bids, levels)) <= budget)
    least = min(sum(map(Bid.loss, bids, levels)) for levels in fitting)
    assert sum(map(Bid.loss, bids, best_levels(bids, budget))) == pytest.approx(least)


any_bid = st.builds(
    bid,
    st.lists(st.floats(0, 1), min_size=3, max_size=6),
    st.floats(0.1, 9),
    st.floats(0.3, 3),
    st.integers(0, 2),
)


@given(st.lists(any_bid, max_size=6), st.floats(-10, 200))
def test_no_shares_pass_the_budget_or_a_ceiling(bids, budget):
    levels = best_levels(bids, budget)
    assert sum(map(Bid.rate, bids, levels)) <= max(budget, 0) + 1e-9
    assert all(0 <= level <= one.ceiling for one, level in zip(bids, levels, strict=True))


def test_a_step_that_gains_nothing_is_taken_for_the_sake_of_the_next():
    assert best_levels([bid([1, 1, 0]), bid([1, 0.7, 0.5])], 20) == [2, 0]


def test_a_curves_levels_cost_what_their_schedules_read_and_are_nested():
    plan = learn("field", FIELDS[:20], Task(ULTRAFLEX_8, 100.0, k=2))
    curve = curve_of(plan.model, 0.01, plan.schedule, 0.01, [len(f) for f in FIELDS[:20]])
    masks = []
    for picks, samples in zip(curve.picks, curve.samples, strict=True):
        taken = [Readings.taken(field, plan.model.schedule(picks)) for field in FIELDS[:20]]
        assert np.mean([one.values.size for one in taken]) == pytest.approx(samples)
        masks.append(taken[0].mask)
    assert (np.diff(np.array(masks, dtype=int), axis=0) >= 0).all()
    assert (np.diff(curve.errors) <= 1e-9).all()
    assert (curve.samples[0], curve.errors[-1]) == (0, 0.01)
