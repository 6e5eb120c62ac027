"""What a node's data is worth to a detector that fuses all of it (Charbiwala 5.3.1 and 5.3.6)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipelines.arrays import Floats
from pipelines.rates.network.description import Node


@dataclass(frozen=True)
class Quality:
    """A node's psi², straight between points that run from rate 0 to the capacity.

    Squares are what add up over nodes (equation 5.3) and over samples. So it is they that are
    interpolated, and any points taken from `alpha` × √rate give back just that function.
    """

    rates: Floats
    squares: Floats

    @classmethod
    def of(cls, node: Node, capacity: float) -> "Quality":
        """Return a node's quality. A measured curve is level past its last point."""
        if node.curve is None:
            ends = np.array([0.0, capacity])
            return cls(ends, (node.alpha or 0.0) ** 2 * ends)
        rates, psis = np.array([(0.0, 0.0), *(point for point in node.curve if point[0] > 0)]).T
        return cls(rates, psis**2).up_to(capacity)

    def at(self, rate: float) -> float:
        """Return psi² at a rate."""
        return float(np.interp(rate, self.rates, self.squares))

    def up_to(self, rate: float) -> "Quality":
        """Return the same quality, ending at `rate`."""
        below = self.rates < rate
        return Quality(
            np.append(self.rates[below], rate), np.append(self.squares[below], self.at(rate))
        )

    @property
    def best_rate(self) -> float:
        """The lowest rate at which psi is at its highest."""
        return float(self.rates[self.squares.argmax()])


def fused_psi(qualities: Sequence[Quality], rates: Floats) -> float:
    """Return the signal-to-noise ratio of all nodes together (equation 5.3)."""
    return math.sqrt(sum(q.at(rate) for q, rate in zip(qualities, rates, strict=True) if rate))


def error_probability(psi: float) -> float:
    """Return Q(psi / 2): the best detector's error if an event is as likely as none (5.5)."""
    return math.erfc(psi / 2 / math.sqrt(2)) / 2
