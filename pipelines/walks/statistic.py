"""One number of a summary, with its interval and spread."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Mask

DECIMALS = 4


class Statistic(Struct, frozen=True):
    """A mean over `strides`, of which `measured` were read in full, and their spread.

    `low` and `high` are the means of the strides' own 90 % bounds. They do not narrow as strides
    are added, because one model's errors may all lean the same way. `autocorrelation` is
    that of each stride with the next.
    """

    value: float
    low: float
    high: float
    sd: float | None
    strides: int
    measured: int
    autocorrelation: float | None = None

    @property
    def estimated(self) -> bool:
        """Whether any of it was rebuilt by a model."""
        return self.measured < self.strides

    @property
    def bounds(self) -> tuple[float, float] | tuple[None, None]:
        """`low` and `high`, unless they would pass an estimate off as exact.

        Lost frames are interpolated, which gives no interval.
        """
        return (None, None) if self.estimated and self.low == self.high else (self.low, self.high)


Statistics = dict[str, Statistic | None]


def exact(value: float, strides: int) -> Statistic:
    """Return a statistic that comes from the shoe's clock alone."""
    value = round(value, DECIMALS)
    return Statistic(value, value, value, None, strides, strides)


def mean_of(estimates: Floats, measured: Mask) -> Statistic | None:
    """Return the mean of strides' (value, low, high), shape (strides, 3). NaN is left out."""
    return means_of(estimates[:, None], measured)[0]


def means_of(estimates: Floats, measured: Mask) -> list[Statistic | None]:
    """The same for several metrics, shape (strides, metrics, 3)."""
    known = ~np.isnan(estimates[..., 0])
    alike = defaultdict(list)  # Most metrics are known in the same strides.
    for metric, strides in enumerate(known.T):
        alike[strides.tobytes()].append(metric)
    found: dict[int, Statistic | None] = {}
    for metrics in alike.values():
        if (strides := known[:, metrics[0]]).any():
            own = _means(estimates[strides][:, metrics], int(measured[strides].sum()))
            found.update(zip(metrics, own, strict=True))
    return [found.get(metric) for metric in range(known.shape[1])]


def _means(estimates: Floats, measured: int) -> Iterator[Statistic]:
    strides, means = len(estimates), estimates.mean(axis=0)
    off = (estimates[..., 0] - means[:, 0]).T
    sums = np.vecdot(off, off).tolist(), np.vecdot(off[:, 1:], off[:, :-1]).tolist()
    for (value, low, high), squares, lagged in zip(
        means.round(DECIMALS).tolist(), *sums, strict=True
    ):
        sd = round(math.sqrt(squares / (strides - 1)), DECIMALS) if strides > 1 else None
        # Independent values give an autocorrelation of -1/n on average, so that much is added.
        serial = round(lagged / squares + 1 / strides, 2) if sd and strides > 2 else None
        yield Statistic(value, low, high, sd, strides, measured, serial)


def asymmetry(left: Statistic | None, right: Statistic | None) -> Statistic | None:
    """Return the symmetry index: left less right, in per cent of their mean."""
    if left is None or right is None or left.value + right.value <= 0:
        return None

    def index(one: float, other: float) -> float:
        one, other = max(one, 0.0), max(other, 0.0)
        return round(200 * (one - other) / (one + other), DECIMALS) if one + other else 0.0

    bounds = index(left.low, right.high), index(left.high, right.low)
    counts = left.strides + right.strides, left.measured + right.measured
    return Statistic(index(left.value, right.value), *bounds, None, *counts)


def pool(parts: Sequence[Mapping[str, Statistic | None]]) -> Statistics:
    """Return, name by name, the statistic of all the parts' strides together."""
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: _pooled(part.get(name) for part in parts) for name in names}


def _pooled(parts: Iterable[Statistic | None]) -> Statistic | None:
    known = [one for one in parts if one]
    if not known:
        return None
    strides, value, low, high = 0, 0.0, 0.0, 0.0
    for one in known:
        strides += one.strides
        value += one.strides * one.value
        low += one.strides * one.low
        high += one.strides * one.high
    value, low, high = value / strides, low / strides, high / strides
    sd = None
    if strides > 1 and all(one.sd is not None or one.strides == 1 for one in known):
        squares = sum(
            (one.strides - 1) * (one.sd or 0) ** 2 + one.strides * (one.value - value) ** 2
            for one in known
        )
        sd = round(math.sqrt(squares / (strides - 1)), DECIMALS)
    value, low, high = (round(number, DECIMALS) for number in (value, low, high))
    measured = sum(one.measured for one in known)
    return Statistic(value, low, high, sd, strides, measured, mean_autocorrelation(known))


def mean_autocorrelation(parts: Iterable[Statistic]) -> float | None:
    """Return the mean of those that are known, each weighed by its strides."""
    known = [(one.autocorrelation, one.strides) for one in parts if one.autocorrelation is not None]
    return round(sum(r * n for r, n in known) / sum(n for _, n in known), 2) if known else None
