"""What rates by quality of information gain over fair shares, on Charbiwala's two networks (5.4).

    python -m benchmarks.network

A node at distance d from the event has alpha = strength / (1 + d²). The thesis does not give the
strength, and the error probability depends on it steeply, so this reports several.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.optimize import brentq

from pipelines.rates.network.allocation import allocate
from pipelines.rates.network.description import Network, Node
from pipelines.rates.network.objectives import OBJECTIVES
from pipelines.rates.network.quality import error_probability

Place = tuple[float, float]
Psis = dict[str, list[float]]
"""For each objective, psi at every place of the event, at a strength of 1."""

PUBLISHED_MARGIN = 0.0038
"""The mean error probability of fair shares less that of QoI, with two nodes (5.4.1.2)."""


@dataclass(frozen=True)
class Field:
    """Radios on a plane, the places where an event may be, and the strengths to report."""

    sink: Place
    sensors: Sequence[Place]
    radio_range: float
    events: Sequence[Place]
    strengths: Sequence[float]

    def network(self, event: Place, feedback: float = 0.0) -> Network:
        """Return the network in which each node sends to its neighbour nearest the sink."""
        places = {"S": self.sink} | {f"N{n}": at for n, at in enumerate(self.sensors, start=1)}

        def node(name: str, at: Place) -> Node:
            hears = [n for n, other in places.items() if math.dist(at, other) <= self.radio_range]
            nearest = min(hears, key=lambda other: math.dist(places[other], self.sink))
            return Node(name, nearest, tuple(hears), alpha=1 / (1 + math.dist(at, event) ** 2))

        nodes = tuple(node(name, at) for name, at in places.items() if name != "S")
        return Network(capacity=1, feedback=feedback, sink="S", nodes=nodes)

    def psis(self) -> Psis:
        """Plan for every event. A stronger one scales every psi alike, and changes no rate."""
        networks = [self.network(event) for event in self.events]
        return {name: [allocate(one, name).psi for one in networks] for name in OBJECTIVES}


LINE = Field(
    sink=(0, 0),
    sensors=[(5, 0), (10, 0)],
    radio_range=5,
    events=[(x, 0) for x in np.arange(0.025, 15, 0.05)],
    strengths=(1, 30, 100, 200),
)
# The thesis's layout is only drawn. An even grid has its size, range and three hops.
GRID = Field(
    sink=(30, 30),
    sensors=[(7.5 + 15 * x, 7.5 + 15 * y) for x in range(4) for y in range(4)],
    radio_range=20,
    events=[(x, y) for x in range(1, 60, 2) for y in range(1, 60, 2)],
    strengths=(1, 30, 100, 200, 300),
)


def switch() -> float:
    """Return the place on the line at which QoI turns from the first node to the second."""
    return brentq(lambda x: allocate(LINE.network((x, 0)), "qoi").by_id["N2"] - 0.25, 5, 10)


def mean_error(psis: Sequence[float], strength: float) -> float:
    """Return the error probability, averaged over the event's places."""
    return fmean(error_probability(strength * psi) for psi in psis)


def greedy_losses(psis: Psis) -> list[float]:
    """Return the share of the best psi that greedy loses at each place."""
    return [1 - greedy / best for greedy, best in zip(psis["greedy"], psis["qoi"], strict=True)]


def published_strength(psis: Psis) -> float:
    """Return the strength at which errors are rare and differ by the published margin."""
    return brentq(
        lambda s: mean_error(psis["fair"], s) - mean_error(psis["qoi"], s) - PUBLISHED_MARGIN,
        30,
        1000,
    )


def _report(title: str, psis: Psis, strengths: Sequence[float]) -> None:
    losses = greedy_losses(psis)
    print(f"\n{title}: greedy loses {fmean(losses):.1%} of psi, and {max(losses):.1%} at worst.\n")
    print("| strength |", " | ".join(OBJECTIVES), "| qoi below fair by |")
    print("|---" * (2 + len(OBJECTIVES)) + "|")
    for strength in sorted(strengths):
        errors = {name: mean_error(psis[name], strength) for name in OBJECTIVES}
        cells = " | ".join(f"{100 * error:.3g} %" for error in errors.values())
        print(f"| {strength:.0f} | {cells} | {100 * (1 - errors['qoi'] / errors['fair']):.0f} % |")


def main() -> None:
    """Print the mean error probabilities, in Markdown."""
    for name in ("fair", "throughput"):
        print(f"Two nodes, {name}: {allocate(LINE.network((10, 0)), name).by_id}")
    print(f"Two nodes, qoi: switches at x = {switch():.2f}")
    line = LINE.psis()
    strength = published_strength(line)
    print(f"The published margin of {PUBLISHED_MARGIN:.2%} means a strength of {strength:.0f}.")
    _report("Two nodes", line, [*LINE.strengths, strength])
    _report("Sixteen nodes", GRID.psis(), [*GRID.strengths, strength])
    print("\nPublished: qoi is 75 % below fair, with two nodes.")


if __name__ == "__main__":
    main()
