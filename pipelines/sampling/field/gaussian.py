"""The prior as a Gaussian over the cells of one stance, and what follows from reading some.

A cell is an (epoch, sensor) pair, numbered `epoch * sensors + sensor`. Its level is the sum of

- the wearer's mean;
- the wearer's modes, each with a weight that wanders slowly through the stance;
- a slow change of gain and a quicker drift, both shared with nearby sensors;
- noise of its own.

The covariance is never formed: `between` gives a block of it, and `spread` multiplies by it.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from pipelines.arrays import Floats, Indices
from pipelines.gait.layout import Layout
from pipelines.sampling.field import kernels
from pipelines.sampling.field.kernels import DRIFT_WAVES, GAIN_WAVES, MODE_WAVES
from pipelines.sampling.field.phase import Singles, phases_of, resample
from pipelines.sampling.field.prior import Prior

LENGTH_DOUBT = 4.0
"""How fast the drift grows with the logarithm of a stance's length over the usual one."""


class Gaussian:
    """The levels of a stance of known length. Arrays are (frames, sensors, ...) unless said."""

    def __init__(self, prior: Prior, layout: Layout, frames: int) -> None:
        phases = phases_of(frames, prior.usual_frames)
        table = resample(prior.table, phases)
        table[..., 3] *= np.hypot(1, LENGTH_DOUBT * np.log(frames / prior.usual_frames))
        self._table = table
        self._waves = resample(kernels.waves(), phases)
        self._sole = kernels.sole_of(layout)
        self.mean, self.noise = table[..., 0], table[..., 1]
        self._modes = table[..., 4:]
        self._local = (
            (table[..., 2:3], self._waves[:, GAIN_WAVES]),
            (table[..., 3:4], self._waves[:, DRIFT_WAVES]),
        )

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return self._table.nbytes + self._waves.nbytes

    def at(self, cells: Indices, precision: type[np.floating] = np.float64) -> "Cells":
        """Return some of the cells, ready to give their covariances."""
        epochs, sensors = np.divmod(cells, self.mean.shape[1])
        rows = self._table[epochs, sensors].astype(precision)
        return Cells(rows, self._waves[epochs].astype(precision), sensors, self._sole.correlation)

    def spread(self, weights: Singles) -> Singles:
        """Return the covariance, less noise, times each of some fields (frames, sensors, count)."""
        slow = self._waves[:, MODE_WAVES]
        result = self._modes @ _along(slow, _along(slow.T, self._modes.mT @ weights))
        for size, waves in self._local:
            result += size * _along(waves, self._sole.correlation @ _along(waves.T, size * weights))
        return result

    def draws(self, count: int) -> Singles:
        """Return deviations from the mean, less noise, the same ones at every call."""
        _, sensors, rank = self._modes.shape
        wander = _normals(1, MODE_WAVES.stop, rank, count)
        result = self._modes @ _along(self._waves[:, MODE_WAVES], wander)
        for seed, (size, waves) in enumerate(self._local, start=2):
            shared = self._sole.root @ _normals(seed, waves.shape[1], sensors, count)
            result += size * _along(waves, shared)
        return result

    def jitter(self, count: int) -> Singles:
        """Return draws of the noise alone, the same ones at every call."""
        frames, sensors = self.mean.shape
        normals = _normals(4, 61, sensors, count).take(np.arange(frames), axis=0, mode="wrap")
        return self.noise[..., None] * normals


class Cells:
    """Some cells of a Gaussian, with their `mean` and the variance of their `noise`."""

    def __init__(self, rows: Floats, waves: Floats, sensors: Indices, sole: Singles) -> None:
        self.mean = rows[:, 0]
        self.noise = rows[:, 1] ** 2
        self._modes = rows[:, 4:]
        self._slow = waves[:, MODE_WAVES]
        self._local = np.hstack(
            [rows[:, 2:3] * waves[:, GAIN_WAVES], rows[:, 3:4] * waves[:, DRIFT_WAVES]]
        )
        self._sensors = sensors
        self._sole = sole

    def variance(self) -> Floats:
        """Return each cell's variance, noise included."""
        modes, slow, local = ((part**2).sum(1) for part in (self._modes, self._slow, self._local))
        variance: Floats = modes * slow + local + self.noise
        return variance

    def between(self, which: slice = slice(None)) -> Floats:
        """Return the covariance, less noise, of some of these cells (rows) with all (columns)."""
        covariance = self._local[which] @ self._local.T
        covariance *= self._sole[self._sensors[which]].take(self._sensors, axis=1)
        covariance += (self._modes[which] @ self._modes.T) * (self._slow[which] @ self._slow.T)
        return covariance


class Conditioner:
    """A Gaussian and the cells that were read: all that does not depend on the values read."""

    def __init__(self, gaussian: Gaussian, cells: Indices) -> None:
        self.gaussian = gaussian
        self.cells = cells
        read = gaussian.at(cells)
        covariance = read.between()
        covariance.flat[:: len(cells) + 1] += read.noise
        self._mean: Floats = read.mean.copy()
        self._root: Floats = dpotrf(covariance.T, lower=True, overwrite_a=True)[0]

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return self.gaussian.nbytes + self._root.nbytes + self.cells.nbytes + self._mean.nbytes

    def solve(self, residuals: Floats) -> Floats:
        """Return the read cells' inverse covariance times `residuals`, shape (cells, count)."""
        solved: Floats = (
            dpotrs(self._root, residuals, lower=True)[0] if residuals.size else residuals
        )
        return solved

    def expect(self, levels: Singles) -> tuple[Singles, float]:
        """Return the expected stance, and the squared Mahalanobis distance of the levels read."""
        residuals = (levels - self._mean)[:, None]
        weights = self.solve(residuals)
        expected = self.gaussian.mean + self._spread(weights)[..., 0]
        return expected, max(float(np.vdot(residuals, weights)), 0.0)

    def doubts(self, count: int) -> Singles:
        """Return draws of how a stance may differ from the expected one (Matheron's rule)."""
        draws = self.gaussian.draws(count) + self.gaussian.jitter(count)
        return draws - self._spread(self.solve(draws.reshape(-1, count)[self.cells].astype(float)))

    def _spread(self, weights: Floats) -> Singles:
        scattered = np.zeros((*self.gaussian.mean.shape, weights.shape[1]), dtype=np.float32)
        scattered.reshape(-1, weights.shape[1])[self.cells] = weights
        return self.gaussian.spread(scattered)


def _along(matrix: Singles, stack: Singles) -> Singles:
    """Multiply a matrix into the first axis of a three-dimensional array."""
    return (matrix @ stack.reshape(len(stack), -1)).reshape(-1, *stack.shape[1:])


@lru_cache(maxsize=32)
def _normals(seed: int, *shape: int) -> Singles:
    return np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
