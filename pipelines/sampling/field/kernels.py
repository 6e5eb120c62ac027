"""How alike a change is at two phases, and at two sensors. The same for every wearer."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.gait.layout import Layout
from pipelines.sampling.field.phase import Singles

MODE_REACH = 0.42
GAIN_REACH = 1.3
DRIFT_REACH = 0.38
"""How far each kind of change carries along the stance, as a share of it."""
STRIKE_HASTE = 0.43
TOE_OFF_HASTE = 0.25
"""Load changes fastest at the two ends of a stance, so phases lie further apart there."""
SMOOTHNESS = 0.3
"""Blends the Matérn kernels of order 3/2 (at 0) and 5/2 (at 1)."""

NEAR_REACH = 0.09
FAR_REACH = 0.6
"""How far the two shared parts of a change carry across the sole, in foot lengths."""


class Sharing(NamedTuple):
    """The shares of a change's variance that are one sensor's own, and common to those near it.

    The rest is common to much of the sole.
    """

    own: float
    near: float


GAIN_SHARING = Sharing(own=0.06, near=0.05)
DRIFT_SHARING = Sharing(own=0.04, near=0.4)

MODE_WAVES, GAIN_WAVES, DRIFT_WAVES = slice(0, 6), slice(6, 10), slice(10, 58)


@cache
def waves() -> Singles:
    """Return curves over phase whose products give each kernel in time, shape (phases, waves).

    They are the leading eigenfunctions of a Matérn kernel, side by side for the three kinds.
    """
    phases = np.linspace(0, 1, 257)
    paced = phases - STRIKE_HASTE * np.exp(-phases / 0.18)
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


@lru_cache(maxsize=16)
def sole_of(layout: Layout, sharing: Sharing) -> Sole:
    """Return how alike one kind of change is at the sensors of a layout."""
    x, y = layout.positions.T
    apart = np.hypot(x[:, None] - x, y[:, None] - y)
    correlation = sharing.own * np.eye(layout.size)
    correlation += sharing.near * np.exp(-((apart / NEAR_REACH) ** 2))
    correlation += (1 - sharing.own - sharing.near) * np.exp(-((apart / FAR_REACH) ** 1.5))
    return Sole(correlation.astype(np.float32), np.linalg.cholesky(correlation).astype(np.float32))
