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
    are added, because one model's errors may all lean the same way.
    """

    value: float
    low: float
    high: float
    sd: float | None
    strides: int
    measured: int

    @property
    def estimated(self) -> bool:
        """Whether any of it was rebuilt by a model."""
        return self.measured < self.strides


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
    return Statistic(value, low, high, sd, strides, int(measured[known].sum()))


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
    return Statistic(value, low, high, sd, strides, sum(one.measured for one in known))
