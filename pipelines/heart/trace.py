"""The band-passed signal since the sensor last woke, in which a QRS complex is a peak."""

import math
from operator import mul

import numpy as np

from pipelines.arrays import Floats

TICK_HZ = 120
"""Samples are averaged into ticks of at least this rate, so that a fast converter costs little."""

_REACH_S = 0.042
_CENTRE_HZ = 14.0
_KEPT_S = 8.0


class FilteredTrace:
    """Ticks, numbered from the sensor's start, and their response to a band-pass filter.

    The filter is symmetric and reaches `reach` ticks either way, so the response lags by as many.
    """

    def __init__(self, rate_hz: float) -> None:
        self.tick_samples = max(int(rate_hz // TICK_HZ), 1)
        self.tick_hz = rate_hz / self.tick_samples
        self.reach = self.ticks(_REACH_S)
        self._kernel: list[float] = _kernel(self.reach, self.tick_hz).tolist()
        self._kept = self.ticks(_KEPT_S)
        self.restart(0)

    def restart(self, tick: int) -> None:
        """Forget everything: the next tick to come is this one."""
        self.first = self.end = tick
        """The response is known from `first` up to `end`."""
        self._levels: list[float] = []
        self._response: list[float] = []

    def ticks(self, seconds: float) -> int:
        return round(seconds * self.tick_hz)

    def push(self, level: float) -> None:
        """Take a tick. Across a gap, and before the first tick, the level is held."""
        levels, kernel = self._levels, self._kernel
        if not math.isfinite(level):
            level = levels[-1] if levels else 0.0
        if not levels:
            levels += [level] * self.reach
        levels.append(level)
        if len(levels) >= len(kernel):
            self._response.append(sum(map(mul, kernel, levels[-len(kernel) :])))
            self.end += 1
        if len(levels) > 2 * self._kept:
            del levels[: self._kept], self._response[: self._kept]
            self.first += self._kept

    def at(self, tick: int) -> float:
        return self._response[tick - self.first]

    def is_peak(self, tick: int) -> bool:
        """Return whether the response, of either sign, is larger here than on both sides."""
        before, here, after = self._response[tick - self.first - 1 : tick - self.first + 2]
        return abs(before) < abs(here) >= abs(after)

    def heights(self, start: int, stop: int) -> list[float]:
        """Return the response's size over as much of a stretch as is known."""
        return list(map(abs, self._response[max(start - self.first, 0) : stop - self.first]))

    def levels(self, start: int, stop: int) -> list[float]:
        """Return as much of a stretch of ticks as is known."""
        origin = self.first - self.reach
        return self._levels[max(start - origin, 0) : max(stop - origin, 0)]

    def shift(self, tick: int) -> float:
        """Return how far a peak lies from its tick, by a parabola through three."""
        before, here, after = (self.at(tick + side) for side in (-1, 0, 1))
        return 0.5 * (before - after) / ((before - here) + (after - here))

    def time_s(self, tick: float) -> float:
        return (tick + 0.5 - 0.5 / self.tick_samples) / self.tick_hz


def _kernel(reach: int, tick_hz: float) -> Floats:
    """Return a windowed cosine that is blind to an offset and to a slope."""
    time_s = np.arange(-reach, reach + 1) / tick_hz
    window = np.cos(np.pi / 2 * time_s * tick_hz / (reach + 1)) ** 2
    wave = np.cos(2 * np.pi * _CENTRE_HZ * time_s)
    kernel: Floats = window * (wave - np.average(wave, weights=window))
    return kernel
