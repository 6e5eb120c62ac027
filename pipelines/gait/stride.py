"""A stride as every part of Solebase reports it: metrics, each with a 90 % interval."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.gait.layout import Foot

Source = Literal["full", "sparse", "escalated"]

LONGEST_SWING_S = 2.0
"""A foot that stays unloaded for longer has paused, and its next stance begins a new bout."""
LONGEST_SLOW_SWING_S = 10.0

DECIMALS = 6

SAMPLES_DROPPED = "samples_dropped"
"""The flag of a stride whose derived metrics are null because retention has dropped its samples."""
UNTIMED = "untimed"
"""The flag of a stride whose own time could not be, so that its start is made up."""


class Estimate(Struct, frozen=True, gc=False):
    """A value and its 90 % interval. All three are equal when the value was measured in full."""

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> Self:
        value = round(value, DECIMALS)
        return cls(value, value, value)


Metrics = dict[str, Estimate | None]


class Estimates(NamedTuple):
    """All of a stance's metrics, each array of shape (metrics,). NaN stands for no value."""

    value: Floats
    low: Floats
    high: Floats

    def named(self, names: Sequence[str]) -> Metrics:
        """Return the metrics by name, with None for each that has no value."""
        return named(np.array(self).round(DECIMALS), names)


def named(estimates: Floats, names: Sequence[str]) -> Metrics:
    """Return rounded estimates by name. They are value, low and high, shape (3, metrics)."""
    values, lows, highs = estimates.tolist()
    metrics: Metrics = dict(zip(names, map(Estimate, values, lows, highs), strict=True))
    if not math.isfinite(sum(values) + sum(lows) + sum(highs)):
        for at in np.flatnonzero(~np.isfinite(estimates).all(axis=0)).tolist():
            metrics[names[at]] = None
    return metrics


class Contact(NamedTuple):
    """When a stance began, and how long it lasted."""

    start_s: float
    stance_s: float


def longest_swing_s(before_s: float, after_s: float) -> float:
    """Return how long a swing may last between stances of these lengths. Slow ones allow more."""
    return min(max(LONGEST_SWING_S, 2 * min(before_s, after_s)), LONGEST_SLOW_SWING_S)


def timing(contact: Contact, previous: Contact | None) -> Metrics:
    """Return the metrics that come from the clock, given the stance just before, if it is known."""
    metrics: Metrics = {
        "stance_s": Estimate.exact(contact.stance_s),
        "stride_s": None,
        "swing_s": None,
    }
    if previous is not None:
        stride_s = contact.start_s - previous.start_s
        swing_s = round(stride_s - previous.stance_s, DECIMALS)
        if 0 <= swing_s <= longest_swing_s(previous.stance_s, contact.stance_s):
            metrics |= {"stride_s": Estimate.exact(stride_s), "swing_s": Estimate.exact(swing_s)}
    return metrics


class Stride(Struct, frozen=True, kw_only=True):
    """One stance's results."""

    foot: Foot
    start_s: float
    stance_s: float
    unit: str
    source: Source
    samples: int
    flags: list[str]
    metrics: Metrics

    @property
    def contact(self) -> Contact:
        return Contact(self.start_s, self.stance_s)
