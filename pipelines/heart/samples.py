"""The samples that the sensor has taken lately, and what is wrong with them."""

import numpy as np

from pipelines.arrays import runs
from pipelines.signal_quality import MEMORY_S, Limits, Trouble, find_troubles, trouble_of

_KEPT_S = 8.0
_QRS_REACH_S = 0.05
_LOOSE_S = 1.5
"""Between two slow beats there may be nothing but noise or hum for nearly as long."""


class Samples:
    """Those since the sensor woke. Troubles that take time to tell are judged across its sleeps."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._values: list[float] = []
        self._woke = self.end = 0
        self._unchecked = 0

    def wake(self, sample: int) -> None:
        """Go on at a later sample."""
        self._woke = self.end = sample

    def extend(self, values: list[float]) -> None:
        """Take the next samples."""
        self._values += values
        self.end += len(values)
        self._unchecked += len(values)

    def check(self) -> tuple[Trouble, int]:
        """Return what is wrong with the samples since the last check, and where that ends."""
        rate_hz, fresh = self._limits.rate_hz, self._unchecked
        del self._values[: -round(_KEPT_S * rate_hz)]
        if not fresh:
            return Trouble(0), 0
        self._unchecked = 0
        values = np.array(self._values[-fresh - round(MEMORY_S * rate_hz) :])
        flags = find_troubles(values, self._limits)
        for start, stop in runs(flags == Trouble.LEAD_OFF.value):
            flags[start : min(stop, start + round(_LOOSE_S * rate_hz))] = 0
        flags = flags[len(values) - fresh :]
        if not flags.any():
            return Trouble(0), 0
        return trouble_of(flags), self.end - int((flags[::-1] > 0).argmax())

    def around(self, time_s: float) -> tuple[float, tuple[float, ...]]:
        """Return the QRS window around a time, after the time of its first sample."""
        rate_hz = self._limits.rate_hz
        middle, reach = round(time_s * rate_hz), round(_QRS_REACH_S * rate_hz)
        origin = self.end - len(self._values)
        start = max(middle - reach, self._woke, origin)
        return start / rate_hz, tuple(self._values[start - origin : middle + reach - origin])
