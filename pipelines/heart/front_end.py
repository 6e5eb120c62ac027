"""The sensor's analogue front end: its power switch, and the samples that it took."""

import math
from collections import deque

import numpy as np

from pipelines.arrays import runs
from pipelines.signal_quality import MEMORY_S, Artefact, SignalLimits, artefacts_in, find_artefacts

WAKING_S = 0.005
"""The front end's wake-up, whose samples are of no use (Charbiwala, section 2.4.3)."""

_MOST_SPANS = 1000
"""Older ones are forgotten, if nobody takes them."""


class PowerSwitch:
    """Switches the front end, and counts its time awake in samples.

    A span awake holds an unread sample or more at either end.
    """

    def __init__(self, rate_hz: float, tick_samples: int) -> None:
        self._rate_hz = rate_hz
        self._tick_samples = tick_samples
        self._spans: deque[tuple[int, int]] = deque(maxlen=_MOST_SPANS)
        self._awake = self._counted = self._off = 0
        self.wake(0)

    def wake(self, sample: int) -> None:
        """Switch on, so as to be ready at the start of a tick."""
        waking = math.ceil(WAKING_S * self._rate_hz)
        ticks = math.ceil((max(sample, self._off) + waking) / self._tick_samples)
        self.ready_at = ticks * self._tick_samples
        self.on = True
        self._woke = self._counted = self.ready_at - waking if sample else 0

    def sleep(self, sample: int) -> None:
        """Switch off, which takes this one sample."""
        self.on = False
        self._off = sample + 1
        self._awake += self._off - self._counted
        self._spans.append((self._woke, self._off))

    def take_awake_s(self, now: int) -> float:
        awake, self._awake = self._awake + (now - self._counted), 0
        self._counted = now
        return awake / self._rate_hz

    def take_spans(self, now: int, final: bool) -> list[tuple[float, float]]:
        """Return the spans that ended since the last call and, at the end, the one under way."""
        spans = list(self._spans)
        self._spans.clear()
        if final:
            spans += [(self._woke, now)] * self.on
            spans = [(start, min(stop, now)) for start, stop in spans if start < now]
        return [(start / self._rate_hz, stop / self._rate_hz) for start, stop in spans]


_KEPT_S = 8.0
_QRS_REACH_S = 0.05
_LOOSE_S = 1.5
"""Between two slow beats there may be nothing but noise or hum for nearly as long."""


class SampleBuffer:
    """The latest samples. Artefacts that take time to detect are judged across sleeps."""

    def __init__(self, limits: SignalLimits) -> None:
        self._limits = limits
        self._values: list[float] = []
        self._woke = self.end = 0
        self._unchecked = 0

    def wake(self, sample: int) -> None:
        """Go on at a later sample."""
        self._woke = self.end = sample

    def extend(self, values: list[float]) -> None:
        self._values += values
        self.end += len(values)
        self._unchecked += len(values)

    def check(self) -> tuple[Artefact, int]:
        """Return what is wrong with the samples since the last check, and where that ends."""
        rate_hz, fresh = self._limits.rate_hz, self._unchecked
        del self._values[: -round(_KEPT_S * rate_hz)]
        if not fresh:
            return Artefact(0), 0
        self._unchecked = 0
        values = np.array(self._values[-fresh - round(MEMORY_S * rate_hz) :])
        flags = find_artefacts(values, self._limits)
        for start, stop in runs(flags == Artefact.LEAD_OFF.value):
            flags[start : min(stop, start + round(_LOOSE_S * rate_hz))] = 0
        flags = flags[len(values) - fresh :]
        if not flags.any():
            return Artefact(0), 0
        return artefacts_in(flags), self.end - int((flags[::-1] > 0).argmax())

    def around(self, time_s: float) -> tuple[float, tuple[float, ...]]:
        """Return the time of the first sample of the QRS window around a time, and the window."""
        rate_hz = self._limits.rate_hz
        middle, reach = round(time_s * rate_hz), round(_QRS_REACH_S * rate_hz)
        origin = self.end - len(self._values)
        start = max(middle - reach, self._woke, origin)
        return start / rate_hz, tuple(self._values[start - origin : middle + reach - origin])
