"""Telling beats from noise by a peak's shape, its surroundings and the peaks before it."""

import math
from dataclasses import dataclass
from operator import mul
from statistics import median

from pipelines.heart.trace import FilteredTrace

SURROUNDINGS_S = 0.6

_LIKE_HEIGHTS = 1.8
_STEP_S = (0.06, 0.14)


@dataclass(frozen=True, slots=True)
class Peak:
    """A candidate beat."""

    tick: int
    time_s: float
    height: float
    upward: bool
    shape: list[float]
    """The ticks around it, centred on the peak, less their mean, at a length of 1."""

    @classmethod
    def at(cls, trace: FilteredTrace, tick: int) -> "Peak":
        shift = trace.shift(tick)
        spline = ((0.5 - shift) ** 2 / 2, 0.75 - shift**2, (0.5 + shift) ** 2 / 2)
        ticks = trace.levels(tick - trace.reach - 1, tick + trace.reach + 2)
        levels = [sum(map(mul, spline, ticks[at : at + 3])) for at in range(len(ticks) - 2)]
        mean = sum(levels) / len(levels)
        length = math.dist(levels, [mean] * len(levels)) or 1.0
        shape = [(level - mean) / length for level in levels]
        response = trace.at(tick)
        return cls(tick, trace.time_s(tick + shift), abs(response), response > 0, shape)

    def resembles(self, other: "Peak", closely: bool = False) -> bool:
        return max(self.height, other.height) < _LIKE_HEIGHTS * min(
            self.height, other.height
        ) and sum(map(mul, self.shape, other.shape)) > (0.97 if closely else 0.85)


def background(trace: FilteredTrace, tick: int) -> float:
    """Return the response's median size around a tick, or after it if noise sets in there."""
    reach = trace.ticks(SURROUNDINGS_S)
    floor = median(trace.heights(tick - reach, tick + reach))
    after = trace.heights(tick, tick + reach)
    return max(floor, median(after)) if len(after) == reach else floor


def is_step(trace: FilteredTrace, tick: int) -> bool:
    """Return whether the signal jumps to a new level and stays, as when an electrode moves."""
    near, far = map(trace.ticks, _STEP_S)
    before, after = trace.levels(tick - far, tick - near), trace.levels(tick + near, tick + far)
    if not before or not after:
        return False
    whole = trace.levels(tick - far, tick + far)
    jump = max(min(after) - max(before), min(before) - max(after))
    return jump > 0.7 * (max(whole) - min(whole))


CLEAR, GOOD, FAIR, POOR, FAINT = 7.0, 5.0, 3.5, 3.0, 2.0
"""Heights over the background. The tallest peak in a second of Gaussian noise is about 4."""

_MOST = 6


class NoiseRejection:
    """Tells beats from noise by a running count: doubtful peaks less convincing ones.

    One peak alone cannot tell. Among beats the count stays low, and in noise it climbs.
    """

    def __init__(self) -> None:
        self.count = 0

    def passes(self, height: float, usual: float, floor: float, alike: bool, timely: bool) -> bool:
        """Return whether a peak is a beat, given whether its shape and its interval are repeats."""
        if height > CLEAR * floor:
            self.count = 0
            return True
        trusted = self.count < _MOST
        if (alike and timely and height > FAINT * floor) or (
            trusted and height > (POOR if alike else GOOD) * floor
        ):
            self.count = max(self.count - 1, 0)
            return True
        self.count = min(self.count + 1, _MOST + 2)
        return trusted and min(height, usual) > FAIR * floor
