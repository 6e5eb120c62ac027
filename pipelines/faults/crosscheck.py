"""Predicting each sensor's load from the others', and weighing the evidence of many strides.

Loads have shape (strides, sensors). A *shift* is the logarithm of a sensor's load over its
prediction, and its *spread* is how far a healthy sensor's would stray on that stride.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Mask

FLOOR = 0.4
"""Added to each load, as a share of the mean one, lest light sensors rule the logarithms."""
SHRINKAGE = 1.0
"""How many strides' worth of independence the covariance assumes."""
HEAVY_TAIL = 4.0
"""Degrees of freedom: a stride on which the other sensors are odd too counts for less."""
SETTLED_STRIDES = 25

CORRELATED = 2.0
"""Strides in a row are alike, so their mean is this much less sure than if they were not."""
SCATTER = 1.5
LEAST_DOUBT = 0.03
RISE_OVER_FALL = 1.25
"""On the logarithmic scale, 30 % less lies this much further off than 30 % more."""

Deviations = Callable[[Floats, Floats, Mask], tuple[Floats, Floats]]
"""A cross-check: (healthy loads, loads to judge, sensors to use) → shifts and spreads, or NaN."""


def gaussian_deviations(reference: Floats, loads: Floats, used: Mask) -> tuple[Floats, Floats]:
    """Fit a robust Gaussian to the reference, and condition each sensor on all the others."""
    shifts, spreads = np.full((2, *loads.shape), np.nan)
    if not used.any():
        return shifts, spreads
    usual = np.median(reference[:, used], axis=0)
    usual = np.maximum(usual, 1e-3 * usual.max() + 1e-9)
    floor = FLOOR * usual.mean()
    centre, precision = _fit(np.log(reference[:, used] + floor))
    deviations = np.log(loads[:, used] + floor) - centre
    pulls, own = deviations @ precision, np.diag(precision)
    others = (pulls * deviations).sum(axis=1, keepdims=True) - pulls**2 / own
    oddness = (HEAVY_TAIL + others.clip(0)) / (HEAVY_TAIL + len(own) - 1)
    gains = (np.exp((pulls / own).clip(max=9)) * (usual + floor) - floor) / usual
    shifts[:, used] = np.log(gains.clip(0.05))
    spreads[:, used] = np.sqrt(oddness / own) * (usual + floor) / usual
    return shifts, spreads


def _fit(levels: Floats) -> tuple[Floats, Floats]:
    """Return a mean and an inverse covariance in which turns and stumbles count little."""
    distances = np.sqrt(((levels - np.median(levels, axis=0)) ** 2).mean(axis=1)) + 1e-9
    weights = np.minimum(1, 1.5 * np.median(distances) / distances)
    centre = weights**2 @ levels / (weights**2).sum()
    rows = (levels - centre) * weights[:, None] / np.sqrt(len(levels))
    # With few strides for many sensors, the rest of the variance lies outside their span.
    share = max(SHRINKAGE, levels.shape[1] / 8) / len(levels)
    own = share * ((rows**2).sum(axis=0) + 1e-4)
    scaled = rows / own
    inner = np.eye(len(rows)) + scaled @ rows.T
    return centre, np.diag(1 / own) - scaled.T @ np.linalg.solve(inner, scaled)


class Evidence(NamedTuple):
    """What the last 1, 2, … strides say of each sensor, shape (strides, sensors)."""

    shift: Floats
    doubt: Floats

    def score(self, tolerance: float) -> Floats:
        """Return by how many doubts each shift lies beyond what healthy sensors drift."""
        size = np.where(self.shift > 0, self.shift, -self.shift / RISE_OVER_FALL)
        score: Floats = np.nan_to_num((size - tolerance) / self.doubt, nan=-np.inf)
        return score


def weigh(check: Deviations, reference: Floats, recent: Floats, used: Mask) -> Evidence:
    """Judge recent loads, less the shift that each sensor had at the reference's end."""
    settled = reference[-SETTLED_STRIDES:]
    shifts, spreads = check(reference, np.vstack([settled, recent]), used)
    weights = np.maximum(spreads, 1e-3) ** -2.0
    before, since = slice(len(settled)), slice(None, len(settled) - 1, -1)
    usual = (weights[before] * shifts[before]).sum(axis=0) / weights[before].sum(axis=0)
    total = weights[since].cumsum(axis=0)
    mean = (weights[since] * shifts[since]).cumsum(axis=0) / total
    # A gain shifts every stride alike. Where the strides disagree, their mean is the less sure.
    scatter = (weights[since] * shifts[since] ** 2).cumsum(axis=0) - total * mean**2
    disagreement = np.maximum(1, scatter / (SCATTER * np.arange(1, len(recent) + 1)[:, None]))
    return Evidence(mean - usual, np.sqrt(CORRELATED**2 * disagreement / total + LEAST_DOUBT**2))
