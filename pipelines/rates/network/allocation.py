"""A network's rates under one objective, and what they achieve."""

from dataclasses import dataclass

import numpy as np

from pipelines.arrays import Floats
from pipelines.rates.network.channel import ROUNDING, Channel
from pipelines.rates.network.description import Network
from pipelines.rates.network.objectives import OBJECTIVES
from pipelines.rates.network.quality import Quality, error_probability, fused_psi


@dataclass(frozen=True)
class Allocation:
    """Rates that fit a network's channel. Nodes are in the order of its file."""

    network: Network
    channel: Channel
    qualities: list[Quality]
    rates: Floats

    @property
    def by_id(self) -> dict[str, float]:
        """The rate of each node's own data."""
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


def allocate(network: Network, objective: str) -> Allocation:
    """Share a network's channel by one of the `OBJECTIVES`."""
    channel = Channel.of(network)
    qualities = [Quality.of(node, network.capacity) for node in network.nodes]
    rates = OBJECTIVES[objective](channel, qualities)
    # A solver may leave specks, and overshoot a constraint by its tolerance.
    rates = channel.delivered(np.where(rates > ROUNDING * rates.max(), rates, 0.0))
    return Allocation(network, channel, qualities, rates)
