"""The prior as a Gaussian over the cells of one stance, and its conditioning on some of them.

A cell is a (frame, sensor) pair, numbered `frame * sensors + sensor`. Its level is the sum of:
- the wearer's mean for a stance of that length;
- the wearer's modes, each with a weight that changes slowly through the stance;
- a slow change of gain and a quicker drift, both shared with nearby sensors;
- noise of its own.

The covariance is never formed: `between` gives a block of it, and `times_covariance` a product.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrttp, spotrs, spptrs, stpttr

from pipelines.arrays import Floats, Indices
from pipelines.gait.layout import Layout
from pipelines.sampling.field.cache import ByteCache
from pipelines.sampling.field.kernels import (
    DRIFT_WAVES,
    GAIN_WAVES,
    MODE_WAVES,
    Kernels,
    correlation_of,
    waves_of,
)
from pipelines.sampling.field.phase import Resampler, Singles, phases_of, resample
from pipelines.sampling.field.prior import Prior

LENGTH_DRIFT = 4.0
"""How fast the drift grows with the logarithm of a stance's length over the usual one."""


class _Timing:
    """The phases and temporal kernels for one length of stance. Wearers share them."""

    def __init__(self, rows: int, usual_frames: int, frames: int, kernels: Kernels) -> None:
        phases = phases_of(frames, usual_frames, rigid_strike=kernels.rigid_strike)
        self.resample = Resampler(rows, phases)
        self.waves = resample(waves_of(kernels), phases)
        self.slow, self.gain, self.drift = (
            self.waves[:, kind] for kind in (MODE_WAVES, GAIN_WAVES, DRIFT_WAVES)
        )
        self.drift_factor = float(np.hypot(1, LENGTH_DRIFT * np.log(frames / usual_frames)))
        self.nbytes = self.waves.nbytes + 4096


_timings: ByteCache[_Timing] = ByteCache(5 * 2**20)


class Gaussian:
    """The levels of a stance of known length. Arrays are (frames, sensors, ...) unless said.

    It takes about as long to make as to use once, so it is not cached.
    """

    def __init__(self, prior: Prior, layout: Layout, frames: int) -> None:
        key = len(prior.table), prior.usual_frames, frames, prior.kernels
        self._timing = timing = _timings.get(key, lambda: _Timing(*key))
        self._table = table = timing.resample(prior.table)
        table[..., 3] *= timing.drift_factor
        if prior.lengths:
            table[..., 0] += prior.lengths.excess(frames) * table[..., -1]
            self._table = table = table[..., :-1]
        gain, drift = (
            correlation_of(layout, prior.kernels.gain),
            correlation_of(layout, prior.kernels.drift),
        )
        self.mean = table[..., 0]
        self.noise = table[..., 1]
        self._modes = table[..., 4:]
        self._local = (table[..., 2], timing.gain, gain), (table[..., 3], timing.drift, drift)

    def at(self, cells: Indices, precision: type[np.floating] = np.float64) -> "Cells":
        """Return some of the cells, ready to give their covariances."""
        frames, sensors = np.divmod(cells, self.mean.shape[1])
        rows = self._table[frames, sensors].astype(precision)
        waves = self._timing.waves[frames].astype(precision)
        return Cells(rows, waves, sensors, [sole.correlation for *_, sole in self._local])

    def times_covariance(self, weights: Singles) -> Singles:
        """Return the covariance, less noise, times each of some fields (frames, sensors, count)."""
        slow = self._timing.slow
        result = self._modes @ _along(slow, _along(slow.T, self._modes.mT @ weights))
        for size, waves, sole in self._local:
            shared = sole.correlation @ _along(waves.T, size[..., None] * weights)
            result += size[..., None] * _along(waves, shared)
        return result

    def times_covariance_one(self, weights: Singles) -> Singles:
        """The same for one field (frames, sensors), at half the cost. It runs for every stride."""
        slow = self._timing.slow
        result: Singles = np.matvec(self._modes, slow @ (slow.T @ np.vecmat(weights, self._modes)))
        for size, waves, sole in self._local:
            result += size * (waves @ (waves.T @ (size * weights)).dot(sole.correlation))
        return result

    def draws(self, count: int) -> Singles:
        """Return deviations from the mean, less noise, the same ones at every call."""
        _, sensors, rank = self._modes.shape
        wander = _normals(1, MODE_WAVES.stop, rank, count)
        result = self._modes @ _along(self._timing.slow, wander)
        for seed, (size, waves, sole) in enumerate(self._local, start=2):
            shared = sole.root @ _normals(seed, waves.shape[1], sensors, count)
            result += size[..., None] * _along(waves, shared)
        return result

    def noise_draws(self, count: int) -> Singles:
        """Return draws of the noise alone, the same ones at every call."""
        frames, sensors = self.mean.shape
        normals = _normals(4, 61, sensors, count).take(np.arange(frames), axis=0, mode="wrap")
        return self.noise[..., None] * normals


class Cells:
    """Some cells of a Gaussian, with their `mean` and the variance of their `noise`."""

    def __init__(
        self, rows: Floats, waves: Floats, sensors: Indices, soles: Sequence[Singles]
    ) -> None:
        self.mean = rows[:, 0]
        self.noise = rows[:, 1] ** 2
        self._modes = rows[:, 4:]
        self._slow = waves[:, MODE_WAVES]
        self._local = rows[:, 2:3] * waves[:, GAIN_WAVES], rows[:, 3:4] * waves[:, DRIFT_WAVES]
        self._sensors = sensors
        self._soles = soles

    def variance(self) -> Floats:
        """Return each cell's variance, noise included."""
        parts = self._modes, self._slow, *self._local
        modes, slow, gain, drift = ((part**2).sum(1) for part in parts)
        variance: Floats = modes * slow + gain + drift + self.noise
        return variance

    def between(self, which: slice = slice(None)) -> Floats:
        """Return the covariance, less noise, of some of these cells (rows) with all (columns)."""
        covariance = (self._modes[which] @ self._modes.T) * (self._slow[which] @ self._slow.T)
        for local, sole in zip(self._local, self._soles, strict=True):
            alike = sole[self._sensors[which]].take(self._sensors, axis=1)
            covariance += (local[which] @ local.T) * alike
        return covariance


class Conditioner:
    """The covariance of the cells that were read, factorised. Use it with the same Gaussian.

    Thousands are cached, so the factor is packed, and rounded to the prior's own precision.
    """

    def __init__(self, gaussian: Gaussian, cells: Indices) -> None:
        self.cells = cells
        read = gaussian.at(cells)
        covariance = read.between()
        covariance.flat[:: len(cells) + 1] += read.noise
        self._mean = read.mean.astype(np.float32)
        root = dpotrf(covariance.T, lower=True, clean=False, overwrite_a=True)[0]
        self._root = (dtrttp(root, uplo="L")[0] if cells.size else root).astype(np.float32)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self._root, self.cells, self._mean))

    def posterior_mean(self, gaussian: Gaussian, levels: Singles) -> tuple[Singles, float]:
        """Return the expected stance, and the squared Mahalanobis distance of the levels read."""
        if not self.cells.size:
            return gaussian.mean.copy(), 0.0
        residuals = levels - self._mean
        solved = spptrs(len(residuals), self._root, residuals, lower=True)[0]
        weights = np.zeros(gaussian.mean.shape, dtype=np.float32)
        weights.put(self.cells, solved)
        expected = gaussian.times_covariance_one(weights)
        expected += gaussian.mean
        return expected, max(float(residuals.dot(solved)), 0.0)

    def residual_samples(self, gaussian: Gaussian, count: int) -> Singles:
        """Return samples of the stance less its posterior mean, by Matheron's rule."""
        draws = gaussian.draws(count) + gaussian.noise_draws(count)
        if not self.cells.size:
            return draws
        root = stpttr(len(self.cells), self._root, uplo="L")[0]
        read = draws.reshape(-1, count)[self.cells]
        weights = np.zeros_like(draws)
        weights.reshape(-1, count)[self.cells] = spotrs(root, read, lower=True)[0]
        return draws - gaussian.times_covariance(weights)


def _along(matrix: Singles, stack: Singles) -> Singles:
    """Multiply a matrix into the first axis of a three-dimensional array."""
    return (matrix @ stack.reshape(len(stack), -1)).reshape(-1, *stack.shape[1:])


@lru_cache(maxsize=32)
def _normals(seed: int, *shape: int) -> Singles:
    return np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
