"""Growing a tree whose questions are weighed by what it costs to ask them (Benbasat, 5.2.4)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipelines.activity.examples import Examples
from pipelines.activity.splitting import Splitter
from pipelines.arrays import Floats, Indices

_MIN_SPLIT = 5
_MAX_DEPTH = 24
_GAMMA = 0.3
"""What the cheapest sensor at its full rate adds to a divisor of 1 (equation 5.9).

Benbasat's 10 gives up as much accuracy to spare an accelerometer as to spare a gyroscope.
"""


@dataclass
class Branch:
    """A node while it is grown and pruned."""

    tally: Indices
    """How many examples of each activity came here."""
    candidate: int = -1
    threshold: float = 0.0
    children: "tuple[Branch, ...]" = ()
    """None, or the low one and the high one."""
    price: float = 0.0
    """From this price of a leaf on, as a share of the examples, pruning makes it a leaf."""

    def forks(self) -> "Iterator[Branch]":
        """Yield the branches that have children, from here down."""
        if self.children:
            yield self
        for child in self.children:
            yield from child.forks()


def grow(examples: Examples, splitter: Splitter, weight: float) -> Branch:
    """Grow a whole tree. At weight 0 it knows nothing of cost, and reads at the full rate."""
    body, (sensors, _, steps, _) = examples.body, examples.candidates.T
    offered = np.flatnonzero(steps <= (np.inf if weight else 1))
    np.random.default_rng(0).shuffle(offered)  # Else every tie would go to the first sensor.
    sensors, values = sensors[offered], examples.values[:, offered]
    cost_mw = np.array(list(map(body.sensor_mw, sensors, body.frames // steps[offered])))
    cheapest_mw = min(sensor.power_mw for sensor in body.sensors)

    def branch(rows: Indices, paid_mw: Floats, depth: int) -> Branch:
        tally = np.bincount(examples.labels[rows], minlength=len(examples.activities))
        if len(rows) < _MIN_SPLIT or tally.max() == len(rows) or depth == _MAX_DEPTH:
            return Branch(tally)
        merits, thresholds = splitter(values[rows], examples.labels[rows])
        added_mw = (cost_mw - paid_mw[sensors]).clip(0)  # Equation 5.8.
        best = (merits * (1 + _GAMMA * added_mw / cheapest_mw) ** -weight).argmax()
        low = values[rows, best] <= thresholds[best]
        if merits[best] <= 0 or low.all() or not low.any():
            return Branch(tally)
        paid_mw = paid_mw.copy()
        paid_mw[sensors[best]] += added_mw[best]
        children = tuple(branch(side, paid_mw, depth + 1) for side in (rows[low], rows[~low]))
        return Branch(tally, int(offered[best]), float(thresholds[best]), children)

    return branch(np.arange(len(values)), np.zeros(len(body.sensors)), 0)
