"""From the metrics of an expected stance to a value, its bias and its 90 % interval."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.gait.metrics import HEADLINE, MetricCalculator
from pipelines.sampling.correction import raise_highest_peak

USUAL_DISTANCE = 0.35
"""The squared Mahalanobis distance per reading of an ordinary stride. The prior is wide."""
USUAL_WEIGHT = 5
"""How many readings it takes for a stride's own distance to count as much as the usual one."""
USUAL_SPREAD = 0.6 * math.sqrt(USUAL_DISTANCE)
"""An ordinary stride's errors are simulated at this share of the posterior's spread."""

WIDTHS = {
    "mean_peak": (3.15, 0.0),
    "lateral_difference": (3.0, 0.0),
    "heel_to_toe_s": (1.9, 0.35),
    "peak": (3.2, 0.0),
    "pti": (3.05, 0.0),
    "contact_s": (3.6, 0.95),
}
"""By kind of metric: half an interval in simulated standard deviations, and a floor in frames."""

USUAL_MISS = 0.46
"""The mean cross-validation error, in half intervals, of intervals that go on to cover 90 %."""
USUAL_STRIDES = 6
"""How many held-out strides it takes for a wearer's own errors to count as much as that."""
WORST_MISS = 1.8
NARROWEST = 0.9
"""An even calibration narrows the intervals no further, as later walks may be less even."""
OPTIMISM = 0.3
"""The schedule is fitted to the cross-validated stances, so later ones have larger errors.

They are larger by this share, divided by one more than the samples that a sensor gets in a stance.
"""
MOST_LIFT = 5.0
"""In simulated standard deviations, so that a measured peak is not raised."""


def unusualness(distance: float, readings: int) -> float:
    """Return the factor on a stride's errors, given its readings' Mahalanobis distance.

    This makes the Gaussian a Student t process: an unusual stride widens its own intervals.
    """
    return math.sqrt((USUAL_WEIGHT + distance / USUAL_DISTANCE) / (USUAL_WEIGHT + readings))


def summarise(
    least: Floats,
    expected: Floats,
    errors: Floats,
    unread: Floats,
    *,
    widths: Floats,
    lifts: Floats,
    calculator: MetricCalculator,
) -> Floats:
    """Return value, low and high of some stances, shape (stances, 3, metrics).

    Arguments are (stances, metrics): `least` is of the readings alone, `expected` of the posterior
    mean, and `errors` are standard deviations. `unread`, (stances, 1), is the share of unread
    cells. `widths` and `lifts` are those of each stance's model.
    """
    rule = _rule_of(calculator)
    margin = np.sqrt((widths * rule.factors * errors) ** 2 + unread * rule.floors**2)
    most = MOST_LIFT * errors
    value = expected + np.maximum(np.minimum(lifts * unread * expected, most), -most)
    raise_highest_peak(value, calculator)
    bound = np.where(rule.grows_with_load, np.maximum(least, 0), -np.inf)
    value = np.maximum(value, bound)
    return np.array([value, np.maximum(value - margin, bound), value + margin]).swapaxes(0, 1)


def width_factors(errors: Floats, margins: Floats, samples_per_sensor: float) -> Floats:
    """Return the factor for each metric's intervals, from held-out errors (stances, metrics)."""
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
def _rule_of(calculator: MetricCalculator) -> _Rule:
    kinds = [next(kind for kind in WIDTHS if _is_of(name, kind)) for name in calculator.names]
    factors, frames = np.array([WIDTHS[kind] for kind in kinds]).T
    differences = np.isin(kinds, ["lateral_difference", "heel_to_toe_s"])
    return _Rule(factors, frames / calculator.rate_hz, ~differences)


def _is_of(metric: str, kind: str) -> bool:
    return metric == kind or (kind not in HEADLINE and metric.endswith(f"_{kind}"))


BIAS_SIGNIFICANCE = 2.0
"""A bias of `mean_peak` counts only once its square exceeds this many squared standard errors."""
REGIONAL_SHARE = 0.4
"""A regional peak's usual bias over that of `mean_peak`, each in spreads of its own error."""
REGIONAL_PRIOR_STRIDES = 60
"""How many stances it takes for a regional peak's own errors to count as much as that rule."""
FARTHEST = 3.0
"""An error counts as at most this many mean deviations from the median one."""
FEWEST_STANCES = 5


def lifts_of(values: Floats, truths: Floats, names: Sequence[str]) -> Floats:
    """Return the share by which to raise each metric, given held-out estimates (stances, metrics).

    The maximum of a mean lies below the mean of the maxima, so estimated peaks are too low, most of
    all on a dense sole. Only peaks are raised. `mean_peak`, which comes first, shows the bias best.
    """
    count, sizes = len(values), values.mean(axis=0)
    peaks = np.char.endswith(names, "peak") & (sizes > 0)
    if count < FEWEST_STANCES or not peaks[0]:
        return np.zeros(len(names))
    errors = np.divide(truths - values, sizes, out=np.zeros_like(values), where=peaks)
    median = np.median(errors, axis=0)
    reach = FARTHEST * np.abs(errors - median).mean(axis=0)
    errors = errors.clip(median - reach, median + reach)
    means, spreads = errors.mean(axis=0), errors.std(axis=0, ddof=1)
    squared_error = spreads[0] ** 2 / (count - 3)
    if not 0 < BIAS_SIGNIFICANCE * squared_error < means[0] ** 2:
        overall, usual = 0.0, np.zeros(len(names))
    else:
        overall = means[0] * (1 - (BIAS_SIGNIFICANCE * squared_error / means[0] ** 2) ** 2)
        usual = REGIONAL_SHARE * overall * spreads / spreads[0]
    lifts: Floats = (REGIONAL_PRIOR_STRIDES * usual + count * means) / (
        REGIONAL_PRIOR_STRIDES + count
    )
    lifts[0] = overall
    return lifts
