"""A Gaussian model of each activity and channel, with AR(1) correlation (Thatte, III.A).

Within a window a channel is an AR(1) process. Its level and its spread differ from window to
window, and these two statistics tell activities apart. The correlation gives the variance that
reading fewer frames adds to each: exactly, not by the paper's approximations (19) and (22).
"""

from functools import lru_cache
from typing import NamedTuple, Self

import msgspec
import numpy as np

from pipelines.activity.body import SensorSet, Window
from pipelines.arrays import Floats, Indices

MIN_COUNT = 3
"""Fewer readings say nothing of the spread, and are not used."""

_TAILS = 4.0
"""Degrees of freedom of the Student's t that scores a statistic, so that no one channel decides."""
_QUIET = 0.005
"""Of a channel's overall standard deviation: spreads below this count as alike."""
_LEVEL_DRIFT = 0.03
"""Of the same: how far a level may move after training, as a strap slips or a posture changes."""
_SPREAD_DRIFT = 0.1
"""Likewise for the logarithm of a spread."""
_PRIOR_WINDOWS = 3
"""An activity's scatter is shrunk towards the others', which weigh as this many windows."""
_NOVEL, _CHANCE = 0.5, 0.8
"""The limit of novelty, and how it widens for few statistics. 1 % of training windows pass it."""


class Likelihoods(NamedTuple):
    log_likelihoods: Floats
    """For each activity, less a constant."""
    novel: bool
    """Whether it is unlike every activity."""


class Gaussians(msgspec.Struct, frozen=True):
    """The statistics of full windows: level and log spread, in that order."""

    centre: Floats
    """Shape (activities, 2, channels)."""
    scatter: Floats
    """Their variance between windows, of the same shape."""
    variance: Floats
    """Of the readings within a window, shape (activities, channels)."""
    correlation: Floats
    """Between one frame and the next, of the same shape."""
    quiet: Floats
    """Added to each channel's spread before the logarithm."""

    @classmethod
    def fit(cls, windows: Floats, labels: Indices) -> Self:
        """Learn from full windows, shape (windows, frames, channels), and activity numbers."""
        scale = windows.std(axis=(0, 1))
        scale = np.where(scale > 1e-9 * (1 + np.abs(windows[0, 0])), scale, 1.0)
        found = statistics(windows, _QUIET * scale)
        groups = [labels == label for label in range(labels.max() + 1)]
        sizes = np.bincount(labels)[:, None, None]
        own = np.array([found[group].var(axis=0) for group in groups])
        usual = np.median(own, axis=0)
        scatter = (sizes * own + _PRIOR_WINDOWS * usual) / (sizes - 1 + _PRIOR_WINDOWS)
        scatter += np.square([_LEVEL_DRIFT * scale, np.full_like(scale, _SPREAD_DRIFT)])
        swings = windows - found[:, :1]
        power, lagged = (swings**2).mean(axis=1), (swings[:, 1:] * swings[:, :-1]).mean(axis=1)
        variance = np.array([power[group].mean(axis=0) for group in groups])
        covariance = np.array([lagged[group].mean(axis=0) for group in groups])
        correlation = (covariance / np.maximum(variance, 1e-300)).clip(-0.99, 0.99)
        centre = np.array([found[group].mean(axis=0) for group in groups])
        return cls(centre, scatter, variance, correlation, _QUIET * scale)

    def expected(self, body: SensorSet, columns: slice, count: int) -> tuple[Floats, Floats]:
        """Return the mean and variance of a sensor's statistics over `count` frames."""
        centre, scatter = self.centre[..., columns].copy(), self.scatter[..., columns].copy()
        if count < body.frames:
            read, correlation = body.frames_read(count), self.correlation[:, columns]
            scatter[:, 0] += self.variance[:, columns] * sampling_variance(correlation, read)
            # The squares of a Gaussian AR(1) process are correlated by the square of its own.
            added_variance = sampling_variance(correlation**2, read) / 2
            scatter[:, 1] += added_variance
            centre[:, 1] -= added_variance
        return centre, scatter

    def weigh(self, body: SensorSet, window: Window) -> Likelihoods | None:
        """Return a window's likelihoods, under any counts, or None if too little was read."""
        squares, variances = [], []
        for readings, columns in zip(window.readings, body.columns, strict=True):
            if len(readings) >= MIN_COUNT:
                centre, scatter = self.expected(body, columns, len(readings))
                squares.append((statistics(readings, self.quiet[columns]) - centre) ** 2 / scatter)
                variances.append(scatter)
        if not squares:
            return None
        misfit = (_TAILS + 1) / 2 * np.log1p(np.concatenate(squares, axis=2) / _TAILS)
        likelihoods = -misfit - np.log(np.concatenate(variances, axis=2)) / 2
        totals = likelihoods.sum(axis=(1, 2))
        best = totals.argmax()
        # A new activity resembles one known activity in this channel and another in that, so a
        # mixture explains it better than any one does. Or it is far from them all.
        mixture = np.logaddexp.reduce(likelihoods) - np.log(len(totals))
        novelty = np.mean(mixture - likelihoods[best] + misfit[best] / 2)
        return Likelihoods(totals, bool(novelty > _NOVEL + _CHANCE / np.sqrt(mixture.size)))


def statistics(readings: Floats, quiet: Floats) -> Floats:
    """Return the level and log spread, shape (…, 2, channels), of (…, frames, channels)."""
    spread = np.log(readings.std(axis=-2, ddof=1) + quiet)
    return np.stack([readings.mean(axis=-2), spread], axis=-2)


def sampling_variance(correlation: Floats, read: range) -> Floats:
    """Return the variance of the mean of some frames about the whole window's.

    It is exact for an AR(1) process of variance 1, and needs no Toeplitz matrix.
    """
    weights = _lag_weights(read.start, read.step, read.stop)
    powers = np.vander(correlation.ravel(), len(weights), increasing=True)
    found: Floats = (powers @ weights).reshape(correlation.shape).clip(0)
    return found


@lru_cache(maxsize=256)
def _lag_weights(start: int, step: int, frames: int) -> Floats:
    difference = np.full(frames, -1 / frames)
    difference[start::step] += 1 / len(range(start, frames, step))
    weights = np.correlate(difference, difference, "full")[frames - 1 :]
    weights[1:] *= 2
    return weights
