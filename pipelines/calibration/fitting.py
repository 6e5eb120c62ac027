"""Fitting one sensor's curve to its counts under known loads.

1. Group the points into levels of load, and take each level's median count. The noise is in the
   counts, so they are regressed on the loads, and the result is inverted.
2. Find the *bend* `u = F^p / (F^p + K^p)` against which the counts lie most nearly on a straight
   line. With p = 1 that is a force-sensing resistor in a divider, and with a large K a power law.
3. If that line predicts a level better than its two neighbours do, it is the curve. Otherwise the
   curve goes through the levels, made monotone by isotonic regression, and is straight in `u`.
4. Keep as few points as draw that curve.
"""

from typing import NamedTuple

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices

MOST_LEVELS = 32
MOST_POINTS = 64
TOLERANCE = 0.002
"""The points that are kept miss the curve by at most this share of the load."""

_KNEES = np.append(np.geomspace(0.01, 100, 161), 1e9)
"""K, as shares of the highest load."""
_POWERS = np.array([1.0, 0.5, 0.6, 0.7, 0.8, 0.9, 1.15, 1.3])
_LEVELS_FOR_A_POWER = 6
_SHORT_OF_THE_RAIL = 2e-4
_GRID = np.linspace(0, 1, 400) ** 2


class Levels(NamedTuple):
    """The median load and count of each level, by rising load."""

    loads: Floats
    counts: Floats

    def without(self, levels: Indices) -> "Levels":
        return Levels(np.delete(self.loads, levels), np.delete(self.counts, levels))


def level_of(loads: Floats) -> Indices:
    """Return each load's level, from 0. Light loads get narrower levels, as curves bend there."""
    distinct, levels = np.unique(loads, return_inverse=True)
    if len(distinct) > MOST_LEVELS:
        place = np.sqrt((loads - distinct[0]) / np.ptp(distinct))
        bins = np.minimum(place * MOST_LEVELS, MOST_LEVELS - 1).astype(int)
        levels = np.unique(bins, return_inverse=True)[1]
    return levels


def levels_of(loads: Floats, counts: Floats, level: Indices) -> Levels:
    order = np.argsort(level, kind="stable")
    rows = np.split(order, np.flatnonzero(np.diff(level[order])) + 1)
    return Levels(*np.array([(np.median(loads[at]), np.median(counts[at])) for at in rows]).T)


def fit(levels: Levels, top: float) -> Floats | None:
    """Return a curve's points (count, load) by rising load, or None if the counts do not move.

    It runs from no load up to `top`, or to where the counts stop moving.
    """
    loads, counts = levels
    sign = 1 if np.cov(np.arange(len(loads)), counts)[0, 1] >= 0 else -1
    steady = scipy.optimize.isotonic_regression(sign * counts).x
    if np.ptp(steady) == 0:
        return None
    last, rail = int(np.argmax(steady)), np.inf
    if last < len(loads) - 1 and np.ptp(counts[last:]) == 0:
        # The converter's range ended somewhere below this level. Its last count must be clipped.
        top, rail = float(loads[last]), steady[last] - _SHORT_OF_THE_RAIL * np.ptp(steady)
        kept = last if np.ptp(steady[:last]) else last + 1
        loads, counts, steady = loads[:kept], counts[:kept], steady[:kept]
    knee, power, line_error = _bend(loads / top, counts)
    known, wanted = (_bent(shares, knee, power) for shares in (loads / top, _GRID))
    slope, offset = np.polyfit(known, sign * counts, 1)
    if slope > 0 and line_error < _neighbour_error(known, counts):
        along = offset + slope * wanted
    else:
        along = _through(known, steady, wanted)
    rest = steady[0] if loads[0] == 0 else -np.inf
    along, values = _between(along, top * _GRID, rest, rail)
    points: Floats = np.column_stack([sign * along, values])[_telling(along, values)]
    return points


def _between(counts: Floats, loads: Floats, rest: float, rail: float) -> tuple[Floats, Floats]:
    """Cut a rising curve off at both ends, so that the count at rest reads 0."""
    first, last = max(rest, counts[0]), min(rail, counts[-1])
    margin = 1e-6 * (last - first)
    inside = (first + margin < counts) & (counts < last - margin)
    top = np.interp(last, counts, loads)
    return np.array([first, *counts[inside], last]), np.array([0, *loads[inside], top])


def _bent(shares: Floats, knee: float | Floats, power: float | Floats) -> Floats:
    """Return `u`, scaled to be 1 at the highest load."""
    raised, half = shares**power, knee**power
    return raised * (1 + half) / (raised + half)


def _bend(shares: Floats, counts: Floats) -> tuple[float, float, float]:
    """Return the best K and p, and their line's square error by generalised cross-validation."""
    if len(shares) < 3:
        return float(_KNEES[-1]), 1.0, np.inf
    powers = _POWERS if len(shares) >= _LEVELS_FOR_A_POWER else _POWERS[:1]
    bent = _bent(shares, _KNEES[:, None, None], powers[:, None])
    bent -= bent.mean(axis=2, keepdims=True)
    centred = counts - counts.mean()
    left = centred @ centred - (bent @ centred) ** 2 / (bent**2).sum(axis=2)
    bends = np.arange(len(_KNEES))[:, None] < len(_KNEES) - 1
    free = np.maximum(len(shares) - 2 - bends - (powers != 1), 0.5)
    errors = len(shares) * left.clip(0) / free**2
    knee, power = np.unravel_index(errors.argmin(), errors.shape)
    return float(_KNEES[knee]), float(powers[power]), float(errors.min())


def _neighbour_error(bent: Floats, counts: Floats) -> float:
    """Return the mean square error of each inner level, when it is told from its two neighbours."""
    if len(bent) < 3:
        return 0.0
    share = (bent[1:-1] - bent[:-2]) / (bent[2:] - bent[:-2])
    return float(np.mean((counts[:-2] + share * (counts[2:] - counts[:-2]) - counts[1:-1]) ** 2))


def _through(bent: Floats, steady: Floats, wanted: Floats) -> Floats:
    """Join rising counts with straight lines, which go on past both ends."""
    counts, tied = np.unique(steady, return_inverse=True)
    places = np.bincount(tied, bent) / np.bincount(tied)
    places[0] = bent[0]  # A sensor that ignores light loads must still read 0 at rest.
    at = np.searchsorted(places, wanted).clip(1, len(places) - 1)
    slopes = np.diff(counts) / np.diff(places)
    joined: Floats = counts[at] + (wanted - places[at]) * slopes[at - 1]
    return joined


def _telling(counts: Floats, loads: Floats) -> list[int]:
    """Return which points to keep: the ends, and again and again the one that is missed most."""
    kept, allowed = [0, len(counts) - 1], TOLERANCE * (loads + 0.05 * loads[-1])
    while len(kept) < MOST_POINTS:
        missed = np.abs(np.interp(counts, counts[kept], loads[kept]) - loads) / allowed
        if missed.max() <= 1:
            break
        kept = sorted([*kept, int(missed.argmax())])
    return kept
