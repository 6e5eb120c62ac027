"""Sharing a budget of samples by what each is worth (after Charbiwala's thesis, chapter 5).

The shares lower the sum of the devices' expected errors, each times its priority. On each ladder's
convex hull that is a knapsack of steps which may be taken greedily, best gain for a sample first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.rates.rate_distortion import RateDistortionCurve


class Bid(NamedTuple):
    """What one device could use."""

    ladder: RateDistortionCurve
    strides_per_s: float
    priority: float
    ceiling: int
    """The highest rung that it may have."""

    @property
    def fewest(self) -> int:
        """The lowest rung that still shows the foot, if it may have that."""
        return min(self.ceiling, self.ladder.fewest)

    def rate(self, rung: int) -> float:
        """Return a rung's samples a second."""
        return self.strides_per_s * float(self.ladder.samples[rung])

    def loss(self, rung: int) -> float:
        """Return a rung's weighted error."""
        return self.priority * float(self.ladder.losses[rung])


class Steps(NamedTuple):
    """Every step along the bids' hulls: whose it is, its samples a second, and the loss saved."""

    hulls: list[Indices]
    owners: Indices
    costs: Floats
    gains: Floats


def steps_of(bids: Sequence[Bid]) -> Steps:
    """Return the steps up to each bid's ceiling."""
    hulls = [bid.ladder.hull[bid.ladder.hull <= bid.ceiling] for bid in bids]
    owners = np.repeat(np.arange(len(bids)), np.array([len(hull) for hull in hulls], np.intp))
    pairs = list(zip(bids, hulls, strict=True))
    rates = np.concatenate([[], *(bid.strides_per_s * bid.ladder.samples[h] for bid, h in pairs)])
    losses = np.concatenate([[], *(bid.priority * bid.ladder.losses[h] for bid, h in pairs)])
    at = np.flatnonzero(owners[1:] == owners[:-1]) + 1
    return Steps(hulls, owners[at], rates[at] - rates[at - 1], losses[at - 1] - losses[at])


def best_levels(bids: Sequence[Bid], budget: float) -> list[int]:
    """Return each device's rung, so that together they send at most `budget` samples a second."""
    if sum(bid.rate(bid.ceiling) for bid in bids) <= budget:
        return [bid.ceiling for bid in bids]
    if not bids:
        return []
    hulls, owners, costs, gains = steps_of(bids)
    order = np.argsort(-gains / costs, kind="stable")
    taken = int(costs[order].cumsum().searchsorted(budget, side="right"))
    heights = np.bincount(owners[order[:taken]], minlength=len(bids))
    rungs = [int(hull[height]) for hull, height in zip(hulls, heights, strict=True)]
    # The best step left does not fit, but smaller ones may.
    left = budget - float(costs[order[:taken]].sum())
    for owner in dict.fromkeys(owners[order[taken:]].tolist()):
        bid, rung = bids[owner], rungs[owner]
        if rung < bid.ceiling and (cost := bid.rate(rung + 1) - bid.rate(rung)) <= left:
            rungs[owner], left = rung + 1, left - cost
    return rungs
