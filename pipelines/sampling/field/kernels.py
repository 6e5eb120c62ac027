"""How alike a change is at two phases, and at two sensors. The same for every wearer."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.gait.layout import Layout
from pipelines.sampling.field.phase import Singles

MODE_REACH = 0.5
GAIN_REACH = 1.3
DRIFT_REACH = 0.24
"""How far each kind of change carries along the stance, as a share of it."""
STRIKE_HASTE = 0.25
TOE_OFF_HASTE = 0.25
"""Load changes fastest at the two ends of a stance, so phases lie further apart there."""
SMOOTHNESS = 0.3
"""Blends the Matérn kernels of order 3/2 (at 0) and 5/2 (at 1)."""

SOLE_REACH = 0.27
"""How far a change carries across the sole, in foot lengths."""
OWN_SHARE = 0.04
"""The share of a change's variance that even a sensor in the same place would not have."""

MODE_WAVES, GAIN_WAVES, DRIFT_WAVES = slice(0, 6), slice(6, 10), slice(10, 58)


@cache
def waves() -> Singles:
    """Return curves over phase whose products give each kernel in time, shape (phases, waves).

    They are the leading eigenfunctions of a Matérn kernel, side by side for the three kinds.
    """
    phases = np.linspace(0, 1, 257)
    paced = phases - STRIKE_HASTE * np.exp(-phases / 0.15)
    paced += TOE_OFF_HASTE * np.exp((phases - 1) / 0.1)
    curves = []
    for reach, kept in (
        (MODE_REACH, MODE_WAVES),
        (GAIN_REACH, GAIN_WAVES),
        (DRIFT_REACH, DRIFT_WAVES),
    ):
        lag = np.sqrt(3) * np.abs(paced[:, None] - paced) / reach
        variances, shapes = np.linalg.eigh((1 + lag + SMOOTHNESS * lag**2 / 3) * np.exp(-lag))
        leading = slice(kept.start - kept.stop, None)
        curves.append(shapes[:, leading] * np.sign(shapes[0, leading]) * variances[leading] ** 0.5)
    return np.hstack(curves).astype(np.float32)


class Sole(NamedTuple):
    """The correlation between sensors and its Cholesky factor, each (sensors, sensors)."""

    correlation: Singles
    root: Singles


@lru_cache(maxsize=8)
def sole_of(layout: Layout) -> Sole:
    """Return how alike the sensors of a layout are."""
    x, y = layout.positions.T
    apart = np.hypot(x[:, None] - x, y[:, None] - y)
    correlation = (1 - OWN_SHARE) * np.exp(-apart / SOLE_REACH) + OWN_SHARE * np.eye(layout.size)
    return Sole(correlation.astype(np.float32), np.linalg.cholesky(correlation).astype(np.float32))
