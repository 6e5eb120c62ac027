"""From the metrics of plausible stances to a value and its 90 % interval."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.gait.metrics import HEADLINE, MetricCalculator
from pipelines.sampling.correction import raise_highest_peak

USUAL_SURPRISE = 0.35
"""The squared Mahalanobis distance a reading, in an ordinary stride. The prior is wide."""
USUAL_WEIGHT = 5
"""How many readings it takes for a stride's own surprise to count as much as the usual one."""
DOUBT = 0.6
"""Plausible stances are drawn at this share of the posterior's spread. More would bias onsets."""

WIDTHS = {
    "mean_peak": (3.25, 0.0),
    "lateral_difference": (3.0, 0.0),
    "heel_to_toe_s": (3.2, 0.35),
    "peak": (2.95, 0.0),
    "pti": (3.05, 0.0),
    "contact_s": (3.6, 0.95),
}
"""By kind of metric: half an interval in spreads of the plausible values, and a floor in frames."""

USUAL_MISS = 0.46
"""The mean error in rehearsal, in half intervals, of intervals that go on to hold 9 times in 10."""
USUAL_STRIDES = 6
"""How many rehearsed strides it takes for a wearer's own misses to count as much as that."""
WORST_MISS = 1.8
NARROWEST = 0.9
"""An even calibration narrows the intervals no further, as later walks may be less even."""
OPTIMISM = 0.3
"""The schedule is fitted to the rehearsed stances, so later ones have larger errors.

They are larger by this share, divided by one more than the samples that a sensor gets in a stance.
"""
MOST_LIFT = 5.0
"""In spreads of the plausible values, so that a peak that was read stays as it was."""

_HEEL_TO_TOE = HEADLINE.index("heel_to_toe_s")


def doubt(distance: float, readings: int) -> float:
    """Return the factor on the posterior's spread, given how surprising the readings were.

    This makes the Gaussian a Student t process: an unusual stride widens its own intervals.
    """
    surprise = (USUAL_WEIGHT * USUAL_SURPRISE + distance) / (USUAL_WEIGHT + readings)
    return DOUBT * math.sqrt(surprise)


def summarise(
    least: Floats,
    expected: Floats,
    plausible: Floats,
    unread: Floats,
    *,
    widths: Floats,
    lifts: Floats,
    meter: MetricCalculator,
) -> Floats:
    """Return the estimates of some stances, shape (stances, 3, metrics): value, low and high.

    Arguments are (stances, metrics): `least` is of the readings alone, and `expected` of the
    rebuilt stance. `plausible`, shape (stances, draws, metrics), is of others that the readings
    allow. `unread` is the share of each stance's cells that went unread. `widths` and `lifts`
    are those of each stance's model.
    """
    rule = _rule_of(meter)
    value = expected.copy()
    known = np.isfinite(plausible)
    counts = known.sum(axis=1)
    # An onset jumps when a sensor hovers at the threshold, so it is averaged over stances.
    delays, count = plausible[..., _HEEL_TO_TOE], counts[:, _HEEL_TO_TOE]
    total = np.where(known[..., _HEEL_TO_TOE], delays, 0).sum(axis=1)
    np.divide(total, count, out=value[:, _HEEL_TO_TOE], where=count > 0)
    squares = np.where(known, plausible - value[:, None], 0) ** 2
    variance = squares.sum(axis=1) / np.maximum(counts, 1)
    margin = np.sqrt((widths * rule.factors) ** 2 * variance + unread[:, None] * rule.floors**2)
    most = MOST_LIFT * np.sqrt(variance)
    value += (lifts * unread[:, None] * value).clip(-most, most)
    raise_highest_peak(value, meter)
    bound = np.where(rule.grows_with_load, np.maximum(least, 0), -np.inf)
    value = np.maximum(value, bound)
    return np.stack([value, np.maximum(value - margin, bound), value + margin], axis=1)


def correction(errors: Floats, margins: Floats, samples_per_sensor: float) -> Floats:
    """Return the factor that each metric's intervals need, from a rehearsal (stances, metrics)."""
    counted = np.isfinite(errors) & (margins > 0)
    misses = np.divide(np.abs(errors), margins, out=np.zeros_like(errors), where=counted)
    misses = misses.clip(max=WORST_MISS)
    factors = (USUAL_STRIDES + misses.sum(axis=0) / USUAL_MISS) / (USUAL_STRIDES + counted.sum(0))
    return np.asarray(factors.clip(NARROWEST) * (1 + OPTIMISM / (1 + samples_per_sensor)))


class _Rule(NamedTuple):
    factors: Floats
    floors: Floats
    grows_with_load: Mask
    """Such a metric is at least what the readings alone give."""


@lru_cache(maxsize=64)
def _rule_of(meter: MetricCalculator) -> _Rule:
    kinds = [next(kind for kind in WIDTHS if _is_of(name, kind)) for name in meter.names]
    factors, frames = np.array([WIDTHS[kind] for kind in kinds]).T
    differences = np.isin(kinds, ["lateral_difference", "heel_to_toe_s"])
    return _Rule(factors, frames / meter.rate_hz, ~differences)


def _is_of(metric: str, kind: str) -> bool:
    return metric == kind or (kind not in HEADLINE and metric.endswith(f"_{kind}"))
