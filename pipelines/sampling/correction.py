"""Correcting sparse estimates by what the plan missed on strides that were read in full.

A value moves by a share of its own margin, the upper half of its interval, so one that was read
stays as it was. The intervals' width follows adaptive conformal inference (Gibbs and Candès 2021):
a miss widens them nine times as much as a hit narrows them, so that nine in ten come to hold.
"""

from functools import lru_cache

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Indices
from pipelines.gait.metrics import MetricCalculator
from pipelines.gait.stride import DECIMALS, Estimates

PRIOR_STRIDES = 12
"""The belief that there is no bias counts as this many full strides."""
FADING = 0.98
"""What is left of a full stride's weight after each later one."""
WORST_MISS = 2.5
"""In margins. A larger error counts as this much, so that one stumble moves little."""

SIGNED = ("lateral_difference", "heel_to_toe_s")
"""The metrics that can be negative."""

MISS_RATE = 0.1
WIDTH_STEP = 0.2
WIDTH_BOUNDS = 0.7, 4.0


class Correction(Struct):
    """What the full strides since the calibration showed. Lists have a number for each metric."""

    strides: float = 0
    errors: list[float] = []
    """Sums of the truth less the estimate. They fade, as do `strides` and the sums of `margins`."""
    margins: list[float] = []
    widths: list[float] = []
    """The factors on the intervals."""

    def record(
        self, estimates: Estimates, truth: Floats, meter: MetricCalculator, *, fair: bool
    ) -> None:
        """Note what the plan makes of a full stride. It is `fair` unless picked for being odd."""
        if not fair:
            return
        if len(self.widths) != (count := len(meter.names)):
            self.strides = 0
            self.errors = [0.0] * count
            self.margins = [0.0] * count
            self.widths = [1.0] * count
        errors, margins = truth - estimates.value, estimates.high - estimates.value
        rounding = 10.0**-DECIMALS
        counted = np.isfinite(errors) & (margins > rounding)
        errors, margins = np.where(counted, [errors, margins], 0)
        _, low, high = self.apply(estimates, meter)
        missed = (truth < low - rounding) | (truth > high + rounding)
        widths = np.array(self.widths) * np.exp(WIDTH_STEP * counted * (missed - MISS_RATE))
        most = WORST_MISS * widths * margins
        self.strides = round(FADING * self.strides + 1, 3)
        self.errors = _short(np.multiply(FADING, self.errors) + errors.clip(-most, most))
        self.margins = _short(np.multiply(FADING, self.margins) + margins)
        self.widths = _short(widths.clip(*WIDTH_BOUNDS))

    def apply(self, estimates: Estimates, meter: MetricCalculator) -> Estimates:
        """Return a sparse stride's estimates without the bias, and with truer intervals."""
        if len(self.widths) != len(meter.names):
            return estimates
        value, low, high = estimates
        errors, margins, widths = np.array([self.errors, self.margins, self.widths])
        trust = self.strides / (self.strides + PRIOR_STRIDES)
        above, below = high - value, value - low
        # A reading may lie anywhere under the interval. One that is cut short below ends at it.
        value = np.maximum(value + trust * errors / (margins + 1e-300) * above, low)
        raise_highest_peak(value, meter)
        cut_short = below < 0.999 * above
        floor = np.where(cut_short, low, np.minimum(low, _least_of(meter)))
        low = np.maximum(value - widths * np.maximum(above, below), floor)
        return Estimates(value, low, value + widths * above)


def raise_highest_peak(values: Floats, meter: MetricCalculator) -> None:
    """Keep `peak` at or above every regional peak, in values (..., metrics) that were corrected."""
    columns = _peaks_of(meter)
    values[..., columns[0]] = np.fmax.reduce(values[..., columns], axis=-1)


@lru_cache(maxsize=64)
def _peaks_of(meter: MetricCalculator) -> Indices:
    names = ["peak", *(f"{region}_peak" for region in meter.layout.regions)]
    return np.array([meter.names.index(name) for name in names])


@lru_cache(maxsize=64)
def _least_of(meter: MetricCalculator) -> Floats:
    return np.where(np.isin(meter.names, SIGNED), -np.inf, 0.0)


def _short(numbers: Floats) -> list[float]:
    """Keep four digits, as the controller's state is stored with every stride."""
    return [float(f"{number:.4g}") for number in numbers]
