"""Four objectives for sharing the channel (Charbiwala 2012, 5.3.7 to 5.4), and their results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pipelines.arrays import Floats
from pipelines.rates.network.channel import ROUNDING, SharedChannel
from pipelines.rates.network.description import Network
from pipelines.rates.network.optimum import Quality, best_rates, error_probability, fused_psi

Objective = Callable[[SharedChannel, Sequence[Quality]], Floats]


def qoi(channel: SharedChannel, qualities: Sequence[Quality]) -> Floats:
    """Return the rates with the lowest error probability. No node sends what adds nothing."""
    rates = best_rates(channel, qualities)
    return np.array([q.up_to(rate).best_rate for q, rate in zip(qualities, rates, strict=True)])


def fair(channel: SharedChannel, qualities: Sequence[Quality]) -> Floats:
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


def throughput(channel: SharedChannel, qualities: Sequence[Quality]) -> Floats:
    """Return the rates with the highest sum. Often many have it, and then psi decides."""
    unit = channel.highest_rates.max()
    most = scipy.optimize.linprog(
        -np.ones(len(qualities)), A_ub=channel.heard, b_ub=channel.room / unit
    )
    assert most.x is not None  # Zero rates always fit, and the sink bounds every rate.
    return best_rates(channel, qualities, total=channel.delivered(most.x.clip(0) * unit).sum())


def greedy(channel: SharedChannel, qualities: Sequence[Quality]) -> Floats:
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


@dataclass(frozen=True)
class NetworkAllocation:
    """Rates that fit a network's channel. Nodes are in the order of its file."""

    network: Network
    channel: SharedChannel
    qualities: list[Quality]
    rates: Floats

    @property
    def by_id(self) -> dict[str, float]:
        return dict(zip((node.id for node in self.network.nodes), self.rates.tolist(), strict=True))

    @property
    def psi(self) -> float:
        """The signal-to-noise ratio at the sink."""
        return fused_psi(self.qualities, self.rates)

    @property
    def error_probability(self) -> float:
        """How often the sink decides wrongly whether there was an event."""
        return error_probability(self.psi)

    def bottlenecks(self) -> list[list[str]]:
        """Return, for each node, the full receivers that keep it from sending more."""
        blocking = (self.channel.heard.T > 0) & self.channel.full(self.rates)
        return [[self.channel.receivers[at] for at in np.flatnonzero(row)] for row in blocking]


def allocate(network: Network, objective: str) -> NetworkAllocation:
    channel = SharedChannel.of(network)
    qualities = [Quality.of(node, network.capacity) for node in network.nodes]
    rates = OBJECTIVES[objective](channel, qualities)
    # A solver may leave tiny rates, and overshoot a constraint by its tolerance.
    rates = channel.delivered(np.where(rates > ROUNDING * rates.max(), rates, 0.0))
    return NetworkAllocation(network, channel, qualities, rates)
