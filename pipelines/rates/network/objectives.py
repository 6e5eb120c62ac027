"""Four ways to share the channel (Charbiwala 5.3.7, 5.3.8 and 5.4). Each returns a rate a node."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linprog

from pipelines.arrays import Floats
from pipelines.rates.network.channel import ROUNDING, Channel
from pipelines.rates.network.optimum import best_rates
from pipelines.rates.network.quality import Quality, fused_psi

Objective = Callable[[Channel, Sequence[Quality]], Floats]


def qoi(channel: Channel, qualities: Sequence[Quality]) -> Floats:
    """Return the rates with the lowest error probability. No node sends what adds nothing."""
    rates = best_rates(channel, qualities)
    return np.array([q.up_to(rate).best_rate for q, rate in zip(qualities, rates, strict=True)])


def fair(channel: Channel, qualities: Sequence[Quality]) -> Floats:
    """Return the max-min fair rates: all rise together, and each stops when a receiver fills."""
    rates, room = np.zeros(len(qualities)), channel.room
    rising = np.ones(len(qualities), dtype=bool)
    while rising.any():
        filling = channel.heard @ rising
        affected = np.flatnonzero(filling)
        steps = np.maximum(room - channel.heard @ rates, 0)[affected] / filling[affected]
        rates[rising] += steps.min()
        rising &= channel.heard[affected[steps.argmin()]] == 0
    return rates


def throughput(channel: Channel, qualities: Sequence[Quality]) -> Floats:
    """Return the rates with the highest sum. Often many have it, and then psi decides."""
    unit = channel.highest_rates.max()
    most = linprog(-np.ones(len(qualities)), A_ub=channel.heard, b_ub=channel.room / unit)
    assert most.x is not None  # Silence always fits, and the sink bounds every rate.
    return best_rates(channel, qualities, total=channel.delivered(most.x.clip(0) * unit).sum())


def greedy(channel: Channel, qualities: Sequence[Quality]) -> Floats:
    """Return the rates that Greedy Rate Control (algorithm 5.1) finds by probing the network.

    Each node in turn, the strongest first, is offered what the sink has to spare, or as much of
    that as its curve has a use for. What is then delivered stands if it raises psi.
    """
    rates, psi = np.zeros(len(qualities)), 0.0
    for at in np.argsort([-quality.squares.max() for quality in qualities], kind="stable"):
        offered = rates.copy()
        offered[at] = qualities[at].up_to(max(channel.capacity - rates.sum(), 0)).best_rate
        delivered = channel.delivered(offered)
        if (probed := fused_psi(qualities, delivered)) > psi * (1 + ROUNDING):
            rates, psi = delivered, probed
    return rates


OBJECTIVES: dict[str, Objective] = {
    "qoi": qoi,
    "fair": fair,
    "throughput": throughput,
    "greedy": greedy,
}
