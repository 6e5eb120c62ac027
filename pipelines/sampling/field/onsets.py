"""The time from heel to toe, of stances whose levels are uncertain.

An onset jumps when a sensor hovers at the threshold. So each sensor gets the probability that it
has crossed by each frame, from which the delay's mean and spread follow.
"""

import numpy as np

from pipelines.arrays import Floats
from pipelines.gait.metrics import MetricCalculator
from pipelines.sampling.field.phase import Singles

REACH = 1.5
"""A sensor's error is taken to be even within this many standard deviations, and to last."""
ALIKE = 0.25
"""The correlation between the errors of two onsets in one region."""


def heel_to_toe(
    excess: Singles, spreads: Singles, calculator: MetricCalculator
) -> tuple[Floats, Floats]:
    """Return each stance's expected delay in seconds, or NaN, and its standard deviation.

    Both arguments are (sensors, stances, frames): the levels less the threshold, and their errors.
    """
    heel, forefoot = calculator.regions["heel"], calculator.regions["forefoot"]
    sensors = np.concatenate([heel, forefoot])
    scores = excess[sensors] / (2 * REACH * spreads[sensors] + 1e-12)
    crossed = np.maximum.accumulate(scores, axis=-1).clip(-0.5, 0.5).astype(float)
    touched = crossed[..., -1] + 0.5
    later = crossed[..., -1:] - crossed  # That it crosses, but only after each frame.
    first, second = later.sum(axis=-1), later @ np.arange(1.0, 2 * later.shape[-1], 2)

    side = np.repeat([0, 1], [len(heel), len(forefoot)])
    on_side = (side == [[0], [1]]).astype(float)
    counts = on_side @ touched
    counts[counts == 0] = np.nan
    means = on_side @ first / counts
    # Each sensor's part in its region's mean: its onset less that mean, if it has one.
    mean = means[side]
    parts = second - 2 * mean * first + mean**2 * touched - (first - mean * touched) ** 2
    parts = parts.clip(0)
    summed = (1 - ALIKE) * (on_side @ parts) + ALIKE * (on_side @ np.sqrt(parts)) ** 2
    variance = (summed / counts**2).sum(axis=0)
    return (means[1] - means[0]) / calculator.rate_hz, np.sqrt(variance) / calculator.rate_hz
