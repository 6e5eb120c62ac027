"""The posterior of a stance given some readings: its mean, and samples around it."""

import numpy as np

from pipelines.arrays import Indices, Mask
from pipelines.gait.layout import Layout
from pipelines.sampling.field import intervals
from pipelines.sampling.field.cache import ByteCache
from pipelines.sampling.field.gaussian import Conditioner, Gaussian
from pipelines.sampling.field.phase import Singles
from pipelines.sampling.field.prior import Prior
from pipelines.sampling.schedule import Readings

PAIRS = 12
"""Each estimate uses this many posterior samples, and the mirror image of each about the mean."""
MOST_READINGS = 1200
"""The most readings to condition on. Any others keep their values, but inform no unread cell."""
CACHE_BYTES = 32 * 2**20


class _Conditioned:
    """What all stances of one wearer and one mask have in common."""

    __slots__ = ("conditioner", "used")

    def __init__(self, gaussian: Gaussian, mask: Mask) -> None:
        self.used = _informative_subset(mask)
        self.conditioner = Conditioner(gaussian, np.flatnonzero(mask)[self.used])


class _Prepared(_Conditioned):
    """The same, with the posterior samples' residuals."""

    __slots__ = ("nbytes", "residuals", "step")

    def __init__(self, gaussian: Gaussian, mask: Mask) -> None:
        super().__init__(gaussian, mask)
        residuals = self.conditioner.residual_samples(gaussian, PAIRS)
        residuals[mask] = 0
        # As 8-bit multiples of each sensor's step, shape (sensors, PAIRS, frames).
        residuals = np.ascontiguousarray(residuals.transpose(1, 2, 0))
        self.step = np.abs(residuals).max(axis=(1, 2), keepdims=True, initial=1e-9) / 127
        self.residuals = np.rint(residuals / self.step).astype(np.int8)
        self.nbytes = self.conditioner.nbytes + self.used.nbytes + self.residuals.nbytes + 1500


_cache: ByteCache[_Prepared] = ByteCache(CACHE_BYTES)


class Posterior:
    """One wearer's prior, conditioned on any readings. All that it gives is in levels."""

    def __init__(self, prior: Prior, layout: Layout) -> None:
        self._prior = prior
        self._layout = layout
        self.scale = prior.scale
        self.threshold = float(prior.scale.levels(np.array([layout.threshold]))[0])
        self._identity = object()  # Its cache key. `self` as a key would keep it alive.

    def mean(self, readings: Readings) -> Singles:
        """Return the expected stance, shape (frames, sensors)."""
        gaussian = Gaussian(self._prior, self._layout, len(readings.mask))
        cached = _cache.peek((self._identity, readings.pattern))
        given = cached or _Conditioned(gaussian, readings.mask)
        return self._condition(gaussian, given, readings)[0]

    def sample(self, readings: Readings) -> Singles:
        """Return the mean and then the samples, shape (sensors, 1 + 2 * PAIRS, frames)."""
        gaussian = Gaussian(self._prior, self._layout, len(mask := readings.mask))
        prepared = _cache.get((self._identity, readings.pattern), lambda: _Prepared(gaussian, mask))
        expected, distance = self._condition(gaussian, prepared, readings)
        size = intervals.spread_factor(distance, len(prepared.used)) * prepared.step
        residuals = prepared.residuals.astype(np.float32)
        residuals *= size
        centre = expected.T[:, None].copy()
        return np.concatenate([centre, centre + residuals, centre - residuals], axis=1)

    def _condition(
        self, gaussian: Gaussian, given: _Conditioned, readings: Readings
    ) -> tuple[Singles, float]:
        levels = self.scale.levels(readings.values)
        expected, distance = given.conditioner.posterior_mean(gaussian, levels[given.used])
        expected[readings.mask] = levels
        return expected, distance


def _informative_subset(mask: Mask) -> Indices:
    """Choose the readings to condition on, by their places among all that were read.

    Of a stretch that was read in full, as after an escalation, only the frames 1, 2, 4, 8, … away
    from an unread cell count. The rest add little, and the cost is cubic in the readings.
    """
    frames = np.nonzero(mask)[0]
    numbers, whole = np.arange(len(frames)), mask.all(axis=1)
    if whole.any() and not whole.all():
        away = np.abs(np.arange(len(mask))[:, None] - np.flatnonzero(~whole)).min(axis=1)
        numbers = numbers[(away & (away - 1) == 0)[frames]]
    if len(numbers) <= MOST_READINGS:
        return numbers
    # First those beside an unread cell, and then an even scatter.
    padded = np.pad(mask, ((1, 1), (0, 0)), constant_values=True)
    enclosed = (padded[:-2] & padded[2:])[mask][numbers]
    scatter = np.random.default_rng(0).random(len(numbers))
    return np.sort(numbers[np.argsort(enclosed + scatter)[:MOST_READINGS]])
