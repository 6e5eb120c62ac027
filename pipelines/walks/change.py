"""The change in one foot's mean between two sets of walks, with its 90 % interval.

The interval is a t interval on the logarithm of the ratio. Its variance has four parts:

1. The scatter of strides. Consecutive ones are alike, so they count as fewer, as in an AR(1)
   series, and a share of their variance is slow drift, which no number of strides averages out.
2. The scatter of walks, where there are several and they differ by more than their strides explain.
3. A change of gait. Between two walks in the same footwear, the loads differ by about three times
   as much as the stride, stance and swing times do.
4. The model's error in sparse strides, a share of which leans the same way in all of them.

`python -m benchmarks.contrast` measures how often it holds.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from pipelines.lazy import special
from pipelines.walks.statistic import Statistic, Statistics, mean_autocorrelation, pool
from pipelines.walks.summary import TIMES

DRIFT = 0.1
"""The share of the strides' variance that is drift, for each unit of autocorrelation."""
MOST_AUTOCORRELATION = 0.8
LOAD_PER_TIMING = 3.0
CHANCE = 2.0
"""So many times the variance that the times' own scatter gives is put down to chance."""
MOST_FROM_GAIT = 0.15
"""The standard deviation that a change of gait adds at most, as a share of the mean."""
SHARED_ERROR = 0.1
"""The standard deviation of the error that sparse strides share, in half widths of their own."""

_WIDEST = 10.0
"""As a logarithm. A region that is all but unloaded would otherwise overflow."""


class Change(NamedTuple):
    """In per cent of the earlier mean. It has no bounds if either mean is of a single stride."""

    pct: float
    low: float | None
    high: float | None


class Sample:
    """One foot's statistics in each of several walks, and in all of them together."""

    def __init__(self, walks: Sequence[Statistics]) -> None:
        self._walks = walks
        self.means = pool(walks)

    def variance(self, metric: str, autocorrelation: float = 0.0) -> float | None:
        """Return the variance of a metric's mean, as a share of the mean's square."""
        whole = self.means.get(metric)
        if whole is None or whole.sd is None:
            return None
        if whole.value <= 0:
            return 0.0
        walks = [one for walk in self._walks if (one := walk.get(metric))]
        shares = [one.strides / whole.strides for one in walks]
        concentration = sum(share**2 for share in shares)
        fewer = (1 + autocorrelation) / (1 - autocorrelation)
        variance = whole.sd**2 * (fewer / whole.strides + DRIFT * autocorrelation * concentration)
        if len(walks) > 1:
            offsets = (s * (one.value - whole.value) for s, one in zip(shares, walks, strict=True))
            variance = max(variance, sum(off**2 for off in offsets) / (1 - concentration))
        shared = SHARED_ERROR * (whole.high - whole.low) / 2
        return (variance + shared**2) / whole.value**2


class Changes:
    """The changes of one foot's metrics."""

    def __init__(self, before: Sample, after: Sample) -> None:
        self._before = before
        self._after = after
        self._usual = mean_autocorrelation(_loads(before.means) + _loads(after.means)) or 0.0
        self._gait = min(LOAD_PER_TIMING**2 * self._timing_excess(), MOST_FROM_GAIT**2)

    def of(self, metric: str) -> Change | None:
        """Return None where there is no earlier mean above zero to compare with."""
        before, after = self._before.means.get(metric), self._after.means.get(metric)
        if before is None or after is None or before.value <= 0 or after.value < 0:
            return None
        ratio = after.value / before.value
        autocorrelation = self._autocorrelation(before, after)
        first, second = (one.variance(metric, autocorrelation) for one in self._samples)
        if first is None or second is None:
            return Change(_pct(ratio), None, None)
        variance = first + second + (0.0 if metric in TIMES else self._gait)
        freedom = _freedom((first, before.strides), (second, after.strides))
        factor = math.exp(min(_t(freedom) * math.sqrt(variance), _WIDEST))
        return Change(_pct(ratio), _pct(ratio / factor), _pct(ratio * factor))

    def bounds_after(self, metric: str) -> tuple[float, float] | None:
        """Return the 90 % interval of the later mean itself."""
        if (after := self._after.means.get(metric)) is None:
            return None
        if (variance := self._after.variance(metric, self._autocorrelation(after))) is None:
            return None
        margin = after.value * _t(after.strides - 1) * math.sqrt(variance)
        return after.value - margin, after.value + margin

    @property
    def _samples(self) -> tuple[Sample, Sample]:
        return self._before, self._after

    def _autocorrelation(self, *parts: Statistic) -> float:
        """A few strides tell it badly, so a metric's own is averaged with that of all loads."""
        own = mean_autocorrelation(parts) or 0.0
        return min(max((own + self._usual) / 2, 0.0), MOST_AUTOCORRELATION)

    def _timing_excess(self) -> float:
        """Return the mean squared change of the times, beyond what their scatter explains."""
        squares = []
        for metric in TIMES:
            before, after = (one.means.get(metric) for one in self._samples)
            if before and after and min(before.value, after.value) > 0:
                scatter = sum((x.sd or 0) ** 2 / x.strides / x.value**2 for x in (before, after))
                squares.append(math.log(after.value / before.value) ** 2 - CHANCE * scatter)
        return max(fmean(squares), 0.0) if squares else 0.0


def _loads(means: Mapping[str, Statistic | None]) -> list[Statistic]:
    return [one for name, one in means.items() if one and name.endswith(("peak", "_pti"))]


def _freedom(*means: tuple[float, int]) -> float:
    """Return Welch's degrees of freedom, given each mean's variance and its strides."""
    spread = sum(variance**2 / (strides - 1) for variance, strides in means)
    return sum(variance for variance, _ in means) ** 2 / spread if spread else 1.0


def _t(freedom: float) -> float:
    return float(special.stdtrit(freedom, 0.95))


def _pct(ratio: float) -> float:
    return round(100 * (ratio - 1), 2) + 0.0
