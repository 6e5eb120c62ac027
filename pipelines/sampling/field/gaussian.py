"""The prior as a Gaussian over the cells of one stance, and its conditioning on some of them.

A cell is a (frame, sensor) pair, numbered `frame * sensors + sensor`. Its level is the sum of:
- the wearer's mean for a stance of that length;
- the wearer's modes, each with a weight that changes slowly through the stance;
- a slow change of gain and a quicker drift, both shared with nearby sensors;
- noise of its own.

The covariance is never formed: `between` gives a block of it, and `times_covariance` a product.
"""

import math
from functools import lru_cache

import numpy as np

from pipelines.arrays import Floats, Indices, Reals
from pipelines.gait.layout import Layout
from pipelines.sampling.field.kernels import (
    DRIFT_WAVES,
    GAIN_WAVES,
    MODE_WAVES,
    correlations_of,
    waves_of,
)
from pipelines.sampling.field.phase import Singles, phases_of, resample
from pipelines.sampling.field.prior import Prior

LENGTH_DRIFT = 4.0
"""How fast the drift grows with the logarithm of a stance's length over the usual one."""


def drift_factor(prior: Prior, frames: int) -> float:
    """Return how many times wider the drift is in a stance of that length."""
    return math.hypot(1, LENGTH_DRIFT * math.log(frames / prior.usual_frames))


class Gaussian:
    """The levels of a stance of known length. Arrays are (frames, sensors, ...) unless said."""

    def __init__(self, prior: Prior, layout: Layout, frames: int) -> None:
        phases = phases_of(frames, prior.usual_frames, rigid_strike=prior.kernels.rigid_strike)
        self._waves = waves = resample(waves_of(prior.kernels), phases)
        self._soles = correlations_of(layout, prior.kernels)
        self._table = table = resample(prior.table, phases)
        table[..., 3] *= drift_factor(prior, frames)
        if prior.lengths:
            table[..., 0] += prior.lengths.excess(frames) * table[..., -1]
            self._table = table = table[..., :-1]
        self.mean = table[..., 0]
        self.noise = table[..., 1]
        self._local = (
            (table[..., 2:3], waves[:, GAIN_WAVES]),
            (table[..., 3:4], waves[:, DRIFT_WAVES]),
        )
        """The size and the waves of the gain, and of the drift."""

    def at(self, cells: Indices, precision: type[np.floating] = np.float64) -> "Cells":
        """Return some of the cells, ready to give their covariances."""
        frames, sensors = np.divmod(cells, self.mean.shape[1])
        rows = self._table[frames, sensors].astype(precision, copy=False)
        waves = self._waves[frames].astype(precision, copy=False)
        return Cells(rows, waves, sensors, self._soles.correlations)

    def conditional_draws(self, cells: Indices, count: int) -> tuple[Singles, Singles]:
        """Return draws less the mean, in two parts: what some cells tell of each, and the rest.

        The rest is a draw from the posterior, by Matheron's rule.
        """
        draws = self.draws(count) + self.noise_draws(count)
        if not cells.size:
            return np.zeros_like(draws), draws
        covariance, weights = self.at(cells, np.float32).covariance(), np.zeros_like(draws)
        weights.reshape(-1, count)[cells] = np.linalg.solve(
            covariance, draws.reshape(-1, count)[cells]
        )
        told = self.times_covariance(weights)
        return told, draws - told

    def times_covariance(self, weights: Singles) -> Singles:
        """Return the covariance, less noise, times each of some fields (frames, sensors, count)."""
        slow, modes = self._waves[:, MODE_WAVES], self._table[..., 4:]
        result = modes @ _along(slow, _along(slow.T, modes.mT @ weights))
        for (size, waves), correlation in zip(self._local, self._soles.correlations, strict=True):
            result += size * _along(waves, correlation @ _along(waves.T, size * weights))
        return result

    def draws(self, count: int) -> Singles:
        """Return deviations from the mean, less noise, the same ones at every call."""
        _, sensors, rank = (modes := self._table[..., 4:]).shape
        result = modes @ _along(
            self._waves[:, MODE_WAVES], _normals(1, MODE_WAVES.stop, rank, count)
        )
        for seed, (size, waves), root in zip((2, 3), self._local, self._soles.roots, strict=True):
            result += size * _along(waves, root @ _normals(seed, waves.shape[1], sensors, count))
        return result

    def noise_draws(self, count: int) -> Singles:
        """Return draws of the noise alone, the same ones at every call."""
        frames, sensors = self.mean.shape
        normals = _normals(4, 61, sensors, count).take(np.arange(frames), axis=0, mode="wrap")
        return self.noise[..., None] * normals


class Cells:
    """Some cells of a Gaussian, with their `mean` and the variance of their `noise`.

    Given a further first axis, it stands for as many cells of each of several stances.
    """

    def __init__(self, rows: Reals, waves: Reals, sensors: Indices, soles: Singles) -> None:
        self.mean = rows[..., 0]
        self.noise = rows[..., 1] ** 2
        self._modes = rows[..., 4:]
        self._slow = waves[..., MODE_WAVES]
        self._gain = rows[..., 2:3] * waves[..., GAIN_WAVES]
        self._drift = rows[..., 3:4] * waves[..., DRIFT_WAVES]
        self._sensors = sensors
        self._soles = soles.take(sensors, axis=1)
        """Each cell's correlation with each sensor, in gain and in drift: (2, cells, sensors)."""

    def variance(self) -> Floats:
        """Return each cell's variance, noise included."""
        parts = self._modes, self._slow, self._gain, self._drift
        modes, slow, gain, drift = ((part**2).sum(-1) for part in parts)
        variance: Floats = modes * slow + gain + drift + self.noise
        return variance

    def between(self, which: slice = slice(None)) -> Floats:
        """Return the covariance, less noise, of some of these cells (rows) with all (columns)."""

        def products(part: Reals) -> Floats:
            # On a matrix and its own transpose, NumPy takes a path that is slower at this size.
            found: Floats = part[..., which, :] @ (part.mT.copy() if whole else part.mT)
            return found

        whole = which == slice(None)
        covariance = products(self._modes)
        covariance *= products(self._slow)
        *stances, count, sensors = self._soles.shape[1:]
        firsts = sensors * np.arange(math.prod(stances)).reshape(*stances, 1)
        for local, sole in zip((self._gain, self._drift), self._soles, strict=True):
            alike = sole.mT.reshape(-1, count).take(firsts + self._sensors[..., which], axis=0)
            covariance += products(local) * alike
        return covariance

    def covariance(self) -> Floats:
        """Return that of all of them, noise included."""
        covariance = self.between()
        *stances, count, _ = covariance.shape
        covariance.reshape(*stances, -1)[..., :: count + 1] += self.noise
        return covariance

    def projections(self, weights: Reals) -> tuple[Reals, Reals, Reals]:
        """Return what weights on the cells add to each wave of the modes, the gain and the drift.

        The shapes are (waves, rank), and then twice (waves, sensors).
        """
        weights = weights[..., None]
        gain, drift = self._soles * weights
        return (self._slow * weights).mT @ self._modes, self._gain.mT @ gain, self._drift.mT @ drift


def _along(matrix: Singles, stack: Singles) -> Singles:
    """Multiply a matrix into the first axis of a three-dimensional array."""
    return (matrix @ stack.reshape(len(stack), -1)).reshape(-1, *stack.shape[1:])


@lru_cache(maxsize=32)
def _normals(seed: int, *shape: int) -> Singles:
    return np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
