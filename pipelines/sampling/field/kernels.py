"""The covariance kernels, over phase and between sensors. They are the same for every wearer."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from pipelines.arrays import Floats
from pipelines.gait.layout import Layout
from pipelines.sampling.field.phase import Singles

GAIN_REACH = 1.3
TOE_OFF_WARP = 0.25
SMOOTHNESS = 0.3
"""Blends the Matérn kernels of order 3/2 (at 0) and 5/2 (at 1)."""
NEAR_REACH = 0.09
"""How far a change carries among neighbouring sensors, in foot lengths."""


class SpatialKernel(Struct, frozen=True):
    """A spatial kernel: the shares of variance that are a sensor's own, and its neighbours' too.

    The rest fades as exp(-(distance / reach) ** power), with distances in foot lengths.
    """

    own: float = 0.04
    near: float = 0.0
    reach: float = 0.27
    power: float = 1.0


class Kernels(Struct, frozen=True, cache_hash=True):
    """A prior keeps the kernels that it was learned with, so that a stored stride never changes.

    The defaults are for stored priors that name none. `kernels_for` gives those of new priors.
    """

    mode_reach: float = 0.5
    drift_reach: float = 0.24
    """How far each kind of change carries along the stance, as a share of it."""
    strike_haste: float = 0.25
    strike_share: float = 0.15
    """Load changes fastest at the two ends of a stance, so phases lie further apart there."""
    gain: SpatialKernel = SpatialKernel()
    drift: SpatialKernel = SpatialKernel()
    rigid_strike: bool = False
    """Whether a stance's first frames fall on those of the usual stance, whatever its length."""


SPARSE = Kernels(
    mode_reach=0.42,
    drift_reach=0.38,
    strike_haste=0.43,
    strike_share=0.18,
    gain=SpatialKernel(own=0.06, near=0.0, reach=1.0, power=1.0),
    drift=SpatialKernel(own=0.04, near=0.1, reach=0.5, power=1.0),
    rigid_strike=True,
)
DENSE = structs.replace(
    SPARSE,
    drift_reach=0.31,
    gain=SpatialKernel(own=0.04, near=0.04, reach=0.6, power=1.5),
    drift=SpatialKernel(own=0.02, near=0.6, reach=0.6, power=1.5),
)
FEWEST_DENSE = 32
"""With this many sensors or more, each is small, and changes mostly as its neighbours do."""

MODE_WAVES, GAIN_WAVES, DRIFT_WAVES = slice(0, 6), slice(6, 10), slice(10, 58)
WAVE_PHASES = 257


def kernels_for(layout: Layout) -> Kernels:
    return DENSE if layout.size >= FEWEST_DENSE else SPARSE


@cache
def waves_of(kernels: Kernels) -> Singles:
    """Return curves over phase whose products give each kernel in time, shape (phases, waves).

    They are the leading eigenfunctions of a Matérn kernel, side by side for the three kinds.
    """
    phases = np.linspace(0, 1, WAVE_PHASES)
    paced = phases - kernels.strike_haste * np.exp(-phases / kernels.strike_share)
    paced += TOE_OFF_WARP * np.exp((phases - 1) / 0.1)
    curves = []
    for reach, kept in (
        (kernels.mode_reach, MODE_WAVES),
        (GAIN_REACH, GAIN_WAVES),
        (kernels.drift_reach, DRIFT_WAVES),
    ):
        lag = np.sqrt(3) * np.abs(paced[:, None] - paced) / reach
        variances, shapes = np.linalg.eigh((1 + lag + SMOOTHNESS * lag**2 / 3) * np.exp(-lag))
        leading = slice(kept.start - kept.stop, None)
        curves.append(shapes[:, leading] * np.sign(shapes[0, leading]) * variances[leading] ** 0.5)
    return np.hstack(curves).astype(np.float32)


class SensorCorrelations(NamedTuple):
    """The correlations between sensors in gain and in drift, and their Cholesky factors.

    Each is of shape (2, sensors, sensors).
    """

    correlations: Singles
    roots: Singles


@lru_cache(maxsize=16)
def correlations_of(layout: Layout, kernels: Kernels) -> SensorCorrelations:
    both = np.stack([_correlation(layout, kernel) for kernel in (kernels.gain, kernels.drift)])
    return SensorCorrelations(both.astype(np.float32), np.linalg.cholesky(both).astype(np.float32))


def _correlation(layout: Layout, sharing: SpatialKernel) -> Floats:
    x, y = layout.positions.T
    apart = np.hypot(x[:, None] - x, y[:, None] - y)
    correlation: Floats = sharing.own * np.eye(layout.size)
    correlation += sharing.near * np.exp(-((apart / NEAR_REACH) ** 2))
    correlation += (1 - sharing.own - sharing.near) * np.exp(
        -((apart / sharing.reach) ** sharing.power)
    )
    return correlation
