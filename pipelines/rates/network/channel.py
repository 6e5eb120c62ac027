"""What the shared channel allows (Charbiwala, equations 5.9 to 5.14).

The thesis has an inequality for each link: what its sender, its receiver and the receiver's other
neighbours transmit must fit in the capacity. The sender is itself a neighbour of the receiver, so
all links into one receiver give the same inequality, and there is one here for each receiver.
"""

from dataclasses import dataclass

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.errors import InputError
from pipelines.rates.network.description import Network

ROUNDING = 1e-12
"""The share of the capacity below which a difference means nothing."""
_FULL_WITHIN = 1e-6


@dataclass(frozen=True)
class SharedChannel:
    """Rates fit if `heard @ rates + feedback <= capacity`."""

    capacity: float
    receivers: tuple[str, ...]
    heard: Floats
    """How many hops of each node's data occupy each receiver, shape (receivers, nodes)."""
    feedback: Floats
    """The feedback that occupies each receiver, shape (receivers,)."""

    @classmethod
    def of(cls, network: Network) -> "SharedChannel":
        """Return a network's constraints, or refuse it if feedback leaves no room for data."""
        names = [network.sink, *(node.id for node in network.nodes)]
        index = {name: at for at, name in enumerate(names)}
        children = np.bincount([index[node.next] for node in network.nodes], minlength=len(names))
        # Data reaches the sink and the relays (5.11, 5.14). Feedback reaches every node (5.12).
        receivers = np.flatnonzero((children > 0) | (network.feedback > 0))
        hearing = _hearing(network, index)[receivers]
        channel = cls(
            network.capacity,
            tuple(names[at] for at in receivers),
            hearing @ _carrying(network, index),
            hearing @ children * network.feedback,
        )
        channel._check_room(network.feedback)
        return channel

    @property
    def room(self) -> Floats:
        """The capacity that feedback leaves for data at each receiver, shape (receivers,)."""
        left = self.capacity - self.feedback
        return np.where(left > ROUNDING * self.capacity, left, 0.0)

    @property
    def highest_rates(self) -> Floats:
        """What each node could send if all others were silent, shape (nodes,)."""
        limits = np.full(self.heard.shape, np.inf)
        np.divide(self.room[:, None], self.heard, out=limits, where=self.heard > 0)
        return np.asarray(limits.min(axis=0))

    def full(self, rates: Floats) -> Mask:
        """Return which receivers have no room left: the constraints that bind."""
        return self.heard @ rates >= self.room * (1 - _FULL_WITHIN)

    def delivered(self, offered: Floats) -> Floats:
        """Return what gets through of the rates offered (section 5.3.8).

        The most congested receiver cuts all flows that occupy it in proportion; then the next.
        """
        rates, room = offered.copy(), self.room
        sending = np.flatnonzero(rates)
        heard = self.heard[:, sending]
        while (over := (load := heard @ rates[sending]) > room * (1 + ROUNDING)).any():
            kept = room[over] / load[over]
            rates[sending[heard[over][kept.argmin()] > 0]] *= kept.min()
        return rates

    def _check_room(self, feedback: float) -> None:
        worst = int(self.feedback.argmax())
        needed = self.feedback[worst]
        if needed > self.capacity * (1 + ROUNDING) or not self.highest_rates.any():
            raise InputError(
                f"Nothing fits: feedback alone takes {needed:g} of the capacity of "
                f"{self.capacity:g} at {self.receivers[worst]!r}. Raise the capacity, or lower "
                f"the feedback below {feedback * self.capacity / needed:g}."
            )


def _hearing(network: Network, index: dict[str, int]) -> Floats:
    """Return 1 where a radio is occupied while another sends (5.10), or while it sends itself."""
    hearing = np.eye(len(index))
    for node in network.nodes:
        hearing[index[node.id], [index[name] for name in (node.next, *node.hears)]] = 1
    return np.maximum(hearing, hearing.T)


def _carrying(network: Network, index: dict[str, int]) -> Floats:
    """Return 1 where a radio transmits a node's data (5.9), shape (1 + nodes, nodes)."""
    carrying = np.zeros((len(index), len(network.nodes)))
    for source, route in enumerate(network.routes()):
        carrying[[index[name] for name in route], source] = 1
    return carrying
