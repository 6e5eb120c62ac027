"""Sharing a budget of samples among devices (after Charbiwala 2012, chapter 5).

The aim is the least sum of the devices' expected errors, each times its priority:
1. Take the steps along the convex hull of each device's rate-distortion curve.
2. Take them greedily, most gain per sample first, until the budget is spent (`best_levels`).

In a cluster no worker sees the others' bids. Each publishes its demand at every price, and all find
the price that just spends the budget. That gives each the share that `best_levels` would.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.rates.rate_distortion import RateDistortionCurve


class Bid(NamedTuple):
    """What one device could use."""

    curve: RateDistortionCurve
    strides_per_s: float
    priority: float
    ceiling: int
    """The highest level that it may have."""

    @property
    def fewest(self) -> int:
        """The lowest level that still gives an estimate, or the ceiling if that is lower."""
        return min(self.ceiling, self.curve.fewest)

    def rate(self, level: int) -> float:
        """Return a level's samples a second."""
        return self.strides_per_s * float(self.curve.samples[level])

    def loss(self, level: int) -> float:
        """Return a level's weighted error."""
        return self.priority * float(self.curve.losses[level])


class Steps(NamedTuple):
    """Every step along the bids' hulls: whose it is, its samples a second, and the loss saved."""

    hulls: list[Indices]
    owners: Indices
    costs: Floats
    gains: Floats


def steps_of(bids: Sequence[Bid]) -> Steps:
    """Return the steps up to each bid's ceiling."""
    hulls = [bid.curve.hull[bid.curve.hull <= bid.ceiling] for bid in bids]
    owners = np.repeat(np.arange(len(bids)), np.array([len(hull) for hull in hulls], np.intp))
    pairs = list(zip(bids, hulls, strict=True))
    rates = np.concatenate([[], *(bid.strides_per_s * bid.curve.samples[h] for bid, h in pairs)])
    losses = np.concatenate([[], *(bid.priority * bid.curve.losses[h] for bid, h in pairs)])
    at = np.flatnonzero(owners[1:] == owners[:-1]) + 1
    return Steps(hulls, owners[at], rates[at] - rates[at - 1], losses[at - 1] - losses[at])


def best_levels(bids: Sequence[Bid], budget: float) -> list[int]:
    """Return each device's level, so that together they send at most `budget` samples a second."""
    if sum(bid.rate(bid.ceiling) for bid in bids) <= budget:
        return [bid.ceiling for bid in bids]
    if not bids:
        return []
    hulls, owners, costs, gains = steps_of(bids)
    order = np.argsort(-gains / costs, kind="stable")
    taken = int(costs[order].cumsum().searchsorted(budget, side="right"))
    heights = np.bincount(owners[order[:taken]], minlength=len(bids))
    levels = [int(hull[height]) for hull, height in zip(hulls, heights, strict=True)]
    # The best step left does not fit, but smaller ones may.
    left = budget - float(costs[order[:taken]].sum())
    for owner in dict.fromkeys(owners[order[taken:]].tolist()):
        bid, level = bids[owner], levels[owner]
        if level < bid.ceiling and (cost := bid.rate(level + 1) - bid.rate(level)) <= left:
            levels[owner], left = level + 1, left - cost
    return levels


PRICES = np.geomspace(1e9, 1e-15, 24 * 6 + 1)
"""A price is the error that a sample must save. These fall, and span any priority."""


def demand_of(bids: Sequence[Bid], fixed: float, optional: float) -> Floats:
    """Return the samples a second wanted at each price, and last with all that is `optional`."""
    steps = steps_of(bids)
    first = np.searchsorted(-PRICES, -steps.gains / steps.costs).clip(max=len(PRICES) - 1)
    added = np.bincount(first, steps.costs, len(PRICES) + 1).astype(float)
    added[-1] = optional
    wants: Floats = fixed + added.cumsum()
    return wants


def worker_share_of(own: Floats, others: Sequence[Floats], room: float) -> float:
    """Return a worker's share, from 0 to 1, of a budget of `room` samples a second for plans."""
    total = own + np.sum(others, axis=0)
    if not total[-1]:
        return 1 / (1 + len(others))
    at = np.interp(room, total + 1e-9 * np.arange(len(total)), np.arange(len(total)))
    mine, all_together = (np.interp(at, np.arange(len(total)), wants) for wants in (own, total))
    return float(mine / all_together) if all_together else 1 / (1 + len(others))
