"""One number of a summary, with its interval and spread."""

import math
from collections.abc import Iterable, Mapping, Sequence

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
    known = ~np.isnan(estimates[:, 0])
    if not (strides := int(known.sum())):
        return None
    value, low, high = estimates[known].mean(axis=0).round(DECIMALS).tolist()
    sd = round(float(estimates[known, 0].std(ddof=1)), DECIMALS) if strides > 1 else None
    serial = _autocorrelation(estimates[known, 0]) if sd and strides > 2 else None
    return Statistic(value, low, high, sd, strides, int(measured[known].sum()), serial)


def _autocorrelation(values: Floats) -> float:
    """Independent values give -1/n on average, so that much is added."""
    off = values - values.mean()
    return round(float(off[1:] @ off[:-1] / (off @ off)) + 1 / len(values), 2)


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
    strides = sum(one.strides for one in known)
    value, low, high = (
        sum(one.strides * getattr(one, name) for one in known) / strides
        for name in ("value", "low", "high")
    )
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
