"""Correcting sparse estimates by the plan's errors on validation strides.

A value moves by a share of its own margin (the upper half of its interval), so a measured value
does not move. The intervals' width follows adaptive conformal inference (Gibbs and Candès 2021): a
miss widens them nine times as much as a hit narrows them, so coverage tends to 90 %.
"""

from functools import lru_cache

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Indices
from pipelines.gait.metrics import MetricCalculator
from pipelines.gait.stride import DECIMALS, Estimates

PRIOR_STRIDES = 12
"""The prior of no bias weighs as much as this many full strides."""
DECAY = 0.98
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
        self, estimates: Estimates, truth: Floats, calculator: MetricCalculator, *, fair: bool
    ) -> None:
        """Record the plan's error on a full stride, unless it is not `fair`: read for being odd."""
        if not fair:
            return
        if len(self.widths) != (count := len(calculator.names)):
            self.strides = 0
            self.errors = [0.0] * count
            self.margins = [0.0] * count
            self.widths = [1.0] * count
        errors, margins = truth - estimates.value, estimates.high - estimates.value
        rounding = 10.0**-DECIMALS
        counted = np.isfinite(errors) & (margins > rounding)
        errors, margins = np.where(counted, [errors, margins], 0)
        _, low, high = self.apply(estimates, calculator)
        missed = (truth < low - rounding) | (truth > high + rounding)
        widths = np.array(self.widths) * np.exp(WIDTH_STEP * counted * (missed - MISS_RATE))
        most = WORST_MISS * widths * margins
        self.strides = round(DECAY * self.strides + 1, 3)
        self.errors = _short(np.multiply(DECAY, self.errors) + errors.clip(-most, most))
        self.margins = _short(np.multiply(DECAY, self.margins) + margins)
        self.widths = _short(widths.clip(*WIDTH_BOUNDS))

    def apply(self, estimates: Estimates, calculator: MetricCalculator) -> Estimates:
        """Return a sparse stride's estimates with the bias removed and the intervals rescaled."""
        if len(self.widths) != len(calculator.names):
            return estimates
        value, low, high = estimates
        errors, margins, widths = np.array([self.errors, self.margins, self.widths])
        weight = self.strides / (self.strides + PRIOR_STRIDES)
        above, below = high - value, value - low
        # An interval that is cut short below ends at a measured value, so `low` stays a floor.
        value = np.maximum(value + weight * errors / (margins + 1e-300) * above, low)
        raise_highest_peak(value, calculator)
        cut_short = below < 0.999 * above
        floor = np.where(cut_short, low, np.minimum(low, _least_of(calculator)))
        low = np.maximum(value - widths * np.maximum(above, below), floor)
        return Estimates(value, low, value + widths * above)


def raise_highest_peak(values: Floats, calculator: MetricCalculator) -> None:
    """Keep `peak` at or above every regional peak, in values (..., metrics) that were corrected."""
    columns = _peaks_of(calculator)
    values[..., columns[0]] = np.fmax.reduce(values[..., columns], axis=-1)


@lru_cache(maxsize=64)
def _peaks_of(calculator: MetricCalculator) -> Indices:
    names = ["peak", *(f"{region}_peak" for region in calculator.layout.regions)]
    return np.array([calculator.names.index(name) for name in names])


@lru_cache(maxsize=64)
def _least_of(calculator: MetricCalculator) -> Floats:
    return np.where(np.isin(calculator.names, SIGNED), -np.inf, 0.0)


def _short(numbers: Floats) -> list[float]:
    """Keep four digits, as the controller's state is stored with every stride."""
    return [float(f"{number:.4g}") for number in numbers]
