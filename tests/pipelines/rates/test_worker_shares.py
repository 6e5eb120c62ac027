import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.rates.rate_distortion import RateDistortionCurve
from pipelines.rates.shares import Bid, best_levels, demand_of, worker_share_of

SAMPLES = np.append(0, np.geomspace(3, 70, 30))
ERRORS = np.append(100, SAMPLES[1:] ** -0.85)
CURVE = RateDistortionCurve(np.arange(31), SAMPLES, ERRORS, ERRORS)
PRIORITIES = st.lists(st.sampled_from([0.1, 1, 3, 30]), min_size=4, max_size=12)


@given(st.lists(PRIORITIES, min_size=2, max_size=4), st.floats(0.15, 0.9))
def test_each_worker_finds_the_share_that_one_sharing_of_all_bids_would_give_it(workers, share):
    bids = [[Bid(CURVE, 1.0, priority, 30) for priority in worker] for worker in workers]
    together = [bid for worker in bids for bid in worker]
    budget = share * 70 * len(together)
    rates = iter(map(Bid.rate, together, best_levels(together, budget)))
    wants = [demand_of(worker, 0, 0) for worker in bids]
    portions = [
        worker_share_of(own, wants[:at] + wants[at + 1 :], budget) for at, own in enumerate(wants)
    ]
    assert sum(portions) == pytest.approx(1)
    for worker, portion in zip(bids, portions, strict=True):
        assert portion == pytest.approx(sum(next(rates) for _ in worker) / budget, abs=0.05)


def test_parties_that_want_nothing_share_alike():
    assert worker_share_of(demand_of([], 0, 0), [demand_of([], 0, 0)], 100) == 0.5
