"""The rates with the highest psi (Charbiwala, equations 5.17 to 5.20), for any shape of curve.

Each straight piece of a node's psi² is a variable: how far the piece is filled, from 0 to 1. Where
the slopes fall, a linear programme fills the pieces in order by itself. Where a slope rises it
would skip ahead, so such a bend gets a binary variable: whether the node's rate has passed it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import scipy

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.rates.network.channel import SharedChannel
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


MAX_BENDS = 500
MAX_BRANCHES = 2000
_GAP = 1e-6
_STRAIGHT_WITHIN = 1e-9
_LARGEST_GAIN = 1000.0  # Keeps weak nodes clear of the solver's absolute tolerances.


def best_rates(channel: SharedChannel, qualities: Sequence[Quality], total: float = 0.0) -> Floats:
    """Return the rates with the highest psi, among those that add up to at least `total`."""
    unit = float(channel.highest_rates.max())
    programme = _Programme()
    rates = [
        _add_node(programme, quality.up_to(highest), unit)
        for quality, highest in zip(qualities, channel.highest_rates, strict=True)
    ]
    for heard, room in zip(channel.heard, channel.room, strict=True):
        programme.require({rates[at]: heard[at] for at in np.flatnonzero(heard)}, high=room / unit)
    programme.require(dict.fromkeys(rates, 1.0), low=total / unit)
    return programme.solve()[rates] * unit


@dataclass
class _Programme:
    """A mixed-integer programme whose variables all lie between 0 and 1."""

    gains: list[float] = field(default_factory=list)
    binary: list[bool] = field(default_factory=list)
    entries: list[tuple[int, int, float]] = field(default_factory=list)
    limits: list[tuple[float, float]] = field(default_factory=list)

    def variable(self, gain: float = 0.0, *, binary: bool = False) -> int:
        self.gains.append(gain)
        self.binary.append(binary)
        return len(self.gains) - 1

    def require(self, terms: dict[int, float], low: float = -np.inf, high: float = np.inf) -> None:
        self.entries += [(len(self.limits), at, weight) for at, weight in terms.items()]
        self.limits.append((low, high))

    def solve(self) -> Floats:
        if (bends := sum(self.binary)) > MAX_BENDS:
            raise _too_hard(f"they bend upwards at {bends:,} points, and the limit is {MAX_BENDS}")
        gains = np.array(self.gains)
        rows, columns, weights = zip(*self.entries, strict=True)
        matrix = scipy.sparse.coo_array(
            (weights, (rows, columns)), shape=(len(self.limits), len(gains))
        )
        low, high = np.array(self.limits).T
        result = scipy.optimize.milp(
            -gains / (np.abs(gains).max() or 1.0) * _LARGEST_GAIN,
            integrality=np.array(self.binary, dtype=int),
            bounds=scipy.optimize.Bounds(0, 1),
            constraints=scipy.optimize.LinearConstraint(matrix, low, high),
            # Presolving gains no time here, and on steep curves its results need repair.
            options={"mip_rel_gap": _GAP, "node_limit": MAX_BRANCHES, "presolve": False},
        )
        if not result.success or result.x is None:
            raise _too_hard(f"no rates were proved best within {MAX_BRANCHES:,} branches")
        return np.clip(result.x, 0, 1)


def _add_node(programme: _Programme, quality: Quality, unit: float) -> int:
    """Add a node's variables, and return the one that is its rate in units of `unit`."""
    widths, gains = np.diff(quality.rates) / unit, np.diff(quality.squares)
    rate = programme.variable()
    fills = [programme.variable(gain) for gain in gains]
    programme.require({rate: -1.0, **dict(zip(fills, widths, strict=True))}, low=0, high=0)

    rising = gains[1:] * widths[:-1] - gains[:-1] * widths[1:]  # The change in slope, undivided.
    bends = np.flatnonzero(rising > _STRAIGHT_WITHIN * np.abs(gains[:-1]) * widths[1:]) + 1
    concave_runs = [fills[start:stop] for start, stop in pairwise([0, *bends, len(fills)])]
    for before, after in pairwise(concave_runs):
        passed = programme.variable(binary=True)
        for fill in before:
            programme.require({fill: 1, passed: -1}, low=0)
        for fill in after:
            programme.require({fill: 1, passed: -1}, high=0)
    return rate


def _too_hard(reason: str) -> InputError:
    return InputError(
        f"The curves are too far from concave: {reason}. "
        "Smooth them, give fewer points, or use --objective greedy."
    )
