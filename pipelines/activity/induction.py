"""Growing a tree whose splits are weighed by the power that they cost (Benbasat 2007, 5.2.4).

1. For each candidate feature, a `Splitter` finds the best threshold and its merit. It takes values
   (examples, candidates) and labels. `sharp` is the thesis's rule, and `soft` is ours.
2. Divide the merit by (1 + `_GAMMA` × added power / the cheapest sensor's power) ^ weight. A sensor
   already read on the path is free, and a higher rate costs the difference.
3. Split on the best, and repeat on both sides.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pipelines.activity.examples import Examples
from pipelines.arrays import Floats, Indices
from pipelines.lazy import special

Splitter = Callable[[Floats, Indices], tuple[Floats, Floats]]

_BLUR = 0.1
"""Of a feature's standard deviation over all examples: no activity is taken to be narrower."""
_CLEANNESS = 3
"""How much a split is preferred for cutting through no activity."""


def sharp(values: Floats, labels: Indices) -> tuple[Floats, Floats]:
    """Split by the examples' information gain, midway between two of them, as CART does."""
    size, order = len(labels), values.argsort(axis=0)
    ordered, met = np.take_along_axis(values, order, axis=0), labels[order]
    sizes = np.bincount(labels)
    # How many of its own activity come before each example. Each changes only that one's term.
    before = met.argsort(axis=0, kind="stable").argsort(axis=0) - (sizes.cumsum() - sizes)[met]
    terms = special.xlogy(counts := np.arange(size + 1), counts)
    after = sizes[met] - before
    changes = terms[before + 1] - terms[before] + terms[after - 1] - terms[after]
    sides = terms[size] - terms[1:-1] - terms[-2:0:-1]
    gains = (sides[:, None] + changes.cumsum(axis=0)[:-1]) / size
    gaps = np.diff(ordered, axis=0)
    return _best(np.where(gaps > 0, gains.round(12), 0), ordered[:-1] + gaps / 2)


def soft(values: Floats, labels: Indices) -> tuple[Floats, Floats]:
    """Split by the information gain that is expected on future windows.

    A minute of an activity does not show its whole range. So each is taken for a heavy-tailed
    distribution, which rewards a wide margin where counting examples would see a tie.
    """
    groups = [values[labels == label] for label in np.unique(labels)]
    shares = np.array([[len(group) / len(labels)] for group in groups])
    means = np.array([group.mean(axis=0) for group in groups])
    own = np.array([group.var(axis=0) for group in groups])
    widths = np.sqrt(own + np.median(own, axis=0) + _BLUR**2 * values.var(axis=0))
    widths += 1e-9 * np.abs(means) + 1e-30
    order = means.argsort(axis=0)
    mean, width = (np.take_along_axis(part, order, axis=0) for part in (means, widths))
    thresholds = mean[:-1] + np.diff(mean, axis=0) * width[:-1] / (width[:-1] + width[1:])
    scores = (thresholds[:, None] - means) / widths
    low = (0.5 + scores / 2 / np.sqrt(2 + scores**2)).clip(0, 1)  # Student's t, 2 degrees.
    side = _entropy((shares * low).sum(axis=1).clip(0, 1))
    gains = (side - (shares * _entropy(low)).sum(axis=1)).clip(0)
    return _best(gains * (gains / (side + 1e-12)) ** _CLEANNESS, thresholds)


def _entropy(chance: Floats) -> Floats:
    found: Floats = special.entr(chance) + special.entr(1 - chance)
    return found


def _best(merits: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    at = merits.argmax(axis=0), np.arange(merits.shape[1])
    return merits[at], thresholds[at]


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
    """Empty, or the low one and the high one."""
    price: float = 0.0
    """The cost-complexity (errors per leaf, as a share) from which pruning makes it a leaf."""

    def forks(self) -> "Iterator[Branch]":
        """Yield the branches that have children, from here down."""
        if self.children:
            yield self
        for child in self.children:
            yield from child.forks()


def grow(examples: Examples, splitter: Splitter, weight: float) -> Branch:
    """Grow a whole tree. At weight 0 it ignores cost, and reads at the full rate."""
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
