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

from benchmarks.tables import Block, paragraphs, percent, table
from pipelines.rates.network.allocation import OBJECTIVES, allocate
from pipelines.rates.network.description import Network, Node
from pipelines.rates.network.optimum import error_probability

TWO_NODES = Block("network-line", "python -m benchmarks.network")
SIXTEEN_NODES = Block("network-grid", TWO_NODES.command)

Place = tuple[float, float]
Psis = dict[str, list[float]]
"""For each objective, psi at every place of the event, at a strength of 1."""

PUBLISHED_MARGIN = 0.0038
"""The mean error probability of fair shares less that of QoI, with two nodes (5.4.1.2)."""


@dataclass(frozen=True)
class Scenario:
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


LINE = Scenario(
    sink=(0, 0),
    sensors=[(5, 0), (10, 0)],
    radio_range=5,
    events=[(x, 0) for x in np.arange(0.025, 15, 0.05)],
    strengths=(1, 30, 100, 200),
)
# The thesis's layout is only drawn. An even grid has its size, range and three hops.
GRID = Scenario(
    sink=(30, 30),
    sensors=[(7.5 + 15 * x, 7.5 + 15 * y) for x in range(4) for y in range(4)],
    radio_range=20,
    events=[(x, y) for x in range(1, 60, 2) for y in range(1, 60, 2)],
    strengths=(1, 30, 100, 200, 300),
)


def switch() -> float:
    """Return the place on the line at which QoI switches from the first node to the second."""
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


def _report(psis: Psis, strengths: Sequence[float], *sentences: str) -> str:
    rows = []
    for strength in sorted(strengths):
        errors = {name: mean_error(psis[name], strength) for name in OBJECTIVES}
        cells = (f"{100 * error:.3g} %" for error in errors.values())
        rows.append([f"{strength:.0f}", *cells, percent(1 - errors["qoi"] / errors["fair"])])
    header = ["strength", *(f"`{name}`" for name in OBJECTIVES), "`qoi` below `fair` by"]
    losses = greedy_losses(psis)
    greedy = f"""`greedy` loses {percent(fmean(losses), 1)} of ψ on average, and
        {percent(max(losses))} at worst."""
    return paragraphs(table(header, rows), " ".join([*sentences, greedy]))


def main() -> None:
    """Compute the mean error probabilities, and write the tables."""
    sentences = []
    for name in ("fair", "throughput"):
        rates = allocate(LINE.network((10, 0)), name).by_id
        sentences.append(f"`{name}` gives N1 {rates['N1']:.2f} and N2 {rates['N2']:.2f}.")
    sentences.append(f"`qoi` switches from N1 to N2 at x = {switch():.2f}.")
    line = LINE.psis()
    strength = published_strength(line)
    sentences.append(f"The published margin means a strength of {strength:.0f}.")
    TWO_NODES.publish(_report(line, [*LINE.strengths, strength], *sentences))
    SIXTEEN_NODES.publish(_report(GRID.psis(), [*GRID.strengths, strength]))


if __name__ == "__main__":
    main()
