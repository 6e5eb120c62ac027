"""The prior that a calibration gives: a wearer's mean stance, and the ways in which it varies."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct, structs
from numpy.lib.stride_tricks import sliding_window_view

from pipelines.arrays import Floats, Indices, Mask, Reals
from pipelines.gait.layout import Layout
from pipelines.sampling.field.kernels import Kernels, kernels_for
from pipelines.sampling.field.phase import Singles, align

POWER = 0.63
OFFSET = 0.008
"""A level is (load in usual peaks + OFFSET) ** POWER."""
HIGHEST_LOAD = 1e6
"""In usual peaks. A reading beyond it tells no more about its neighbours than one at it."""

MOST_STANCES = 256
MOST_ROWS = 128
RANK = 16
"""Bounds on the stances learned from (the latest), and on the phases and modes kept."""

ODD = 3.0
"""A stance this many times further from the median stance than is usual is a stumble or turn."""
ODD_WEIGHT = 0.3
"""In the modes, such a stance is shrunk to this share of that distance."""
LEAST_DISTANCE = 0.01
"""In levels. The usual distance is taken to be at least this."""

TREND_RIDGE = 0.06
"""Shrinks the trend with length. It is added to the stances' sum of squared log lengths."""
FEWEST_FOR_TREND = 10
"""With fewer ordinary stances, the trend would be mostly chance."""
TREND_MARGIN = 0.05
"""How far, in log length, the trend is followed beyond the shortest and longest stance learned."""

MODE_SPREAD = 1.4
GAIN_SPREAD = 0.3
DRIFT_SPREAD = 0.08
DRIFT_POWER = 0.35
DRIFT_PEAK_SHARE = 0.8
DRIFT_FLOOR = 0.02
NOISE_FLOOR = 0.005
NOISE_SHARE = 0.65
"""The sizes of the prior's parts, in levels."""


class Scale(Struct, frozen=True):
    """Between readings and levels: a power law, on which light and heavy loads vary more alike."""

    peak: float
    """The usual highest reading of a stance."""
    faintest: float
    """The insole reports any load under this as 0, which therefore stands for half of it."""

    def levels(self, readings: Floats) -> Singles:
        faintest, highest = self.faintest / self.peak + OFFSET, HIGHEST_LOAD + OFFSET
        loads = np.interp(
            readings,
            (0, self.faintest, HIGHEST_LOAD * self.peak),
            ((faintest + OFFSET) / 2, faintest, highest),
        )
        return np.asarray(loads**POWER, dtype=np.float32)

    def readings(self, levels: Singles) -> Floats:
        """Return the readings, none negative, that some levels stand for."""
        shares = shares_of_peak(levels, self.faintest / self.peak)
        return np.multiply(shares, self.peak, dtype=np.float64)

    def single_readings(self, levels: Reals) -> Reals:
        """The same in single precision, which is faster."""
        peak = np.float32(self.peak)
        readings = shares_of_peak(levels, float(np.float32(self.faintest) / peak))
        readings *= peak
        return readings


def shares_of_peak(levels: Reals, faintest: float | Reals) -> Reals:
    """Return the loads that levels stand for. They and `faintest` are in usual peaks."""
    loads = np.maximum(levels, 1e-6)
    np.log(loads, out=loads)  # With `exp`, twice as fast as a power: both have vector code.
    loads /= POWER
    np.exp(loads, out=loads)
    loads -= OFFSET
    np.minimum(loads, 2 * loads - faintest, out=loads)
    return np.maximum(loads, 0, out=loads)


class Lengths(Struct, frozen=True):
    """The logarithms of the frames in a calibration's ordinary stances."""

    mean: float
    least: float
    most: float

    def excess(self, frames: int) -> float:
        """Return how much longer than the mean a stance is, as far as the trend can be trusted."""
        within = min(max(math.log(frames), self.least - TREND_MARGIN), self.most + TREND_MARGIN)
        return within - self.mean


class Prior(Struct, eq=False):
    """A wearer's stance on the scale of levels, at evenly spaced phases."""

    scale: Scale
    usual_frames: int
    table: Singles
    """Shape (rows, sensors, 4 + rank): mean; spreads of noise, gain and drift; modes."""
    lengths: Lengths | None = None
    """If given, the table has one more column: how the mean changes with a stance's log length."""
    kernels: Kernels = Kernels()

    def scaled(self, gains: Floats) -> "Prior":
        """Return the prior in which each sensor bears `gains` (sensors,) times its usual load."""
        table = self.table * (gains**POWER).astype(np.float32)[:, None]
        mean = self.table[..., 0]
        moved = self.scale.levels(self.scale.readings(mean) * gains)
        table[..., 0] = np.where(gains == 1, mean, moved)
        table[..., 1] = table[..., 1].clip(NOISE_FLOOR)
        return structs.replace(self, table=table)


class PriorFit(NamedTuple):
    """A prior, and the ordinary stances that it was fitted to."""

    prior: Prior
    ordinary: Singles
    """How their levels differ from the mean for their length, shape (stances, rows, sensors)."""
    frames: Indices


def fit_prior(stances: Sequence[Floats], layout: Layout) -> PriorFit:
    """Learn a prior. Stumbles and turns stay out of its mean, and count little in its modes."""
    stances = stances[-MOST_STANCES:]
    scale = _scale_of(stances, layout)
    frames = np.array([len(stance) for stance in stances])
    usual_frames = int(np.median(frames))
    rows = min(max(usual_frames, 3), MOST_ROWS)
    levels = np.stack([align(scale.levels(stance), usual_frames, rows) for stance in stances])
    is_ordinary, weights = _screen(levels)
    mean = levels[is_ordinary].mean(axis=0)
    logs = np.log(frames[is_ordinary])
    lengths = Lengths(float(logs.mean()), float(logs.min()), float(logs.max()))
    excess = np.array([lengths.excess(count) for count in frames], dtype=np.float32)
    trend = _trend(levels[is_ordinary] - mean, excess[is_ordinary])
    deviations = levels - mean - excess[:, None, None] * trend
    ordinary = deviations[is_ordinary]
    load = (mean - scale.levels(np.zeros(1))).clip(0)
    spreads = [_noise(ordinary), GAIN_SPREAD * load, _drift(load)]
    modes = _modes(deviations * weights[:, None, None]) / np.sqrt(max(len(ordinary) - 1, 1))
    table = np.dstack([mean, *spreads, MODE_SPREAD * modes, trend]).astype(np.float32)
    prior = Prior(scale, usual_frames, table, lengths, kernels_for(layout))
    return PriorFit(prior, ordinary, frames[is_ordinary])


def _scale_of(stances: Sequence[Floats], layout: Layout) -> Scale:
    loaded = [stance[stance > 0] for stance in stances if (stance > 0).any()]
    if not loaded:
        return Scale(layout.threshold or 1.0, 0.0)
    peak = float(np.median([readings.max() for readings in loaded]))
    faintest = float(np.median([readings.min() for readings in loaded]))
    return Scale(peak, min(faintest, layout.threshold, peak))


def _screen(levels: Singles) -> tuple[Mask, Floats]:
    """Return which stances are ordinary, and each one's weight."""
    distances = np.sqrt(((levels - np.median(levels, axis=0)) ** 2).mean(axis=(1, 2)))
    limit = ODD * max(np.median(distances), LEAST_DISTANCE)
    is_ordinary = distances <= limit
    return is_ordinary, np.where(is_ordinary, 1, ODD_WEIGHT * limit / np.maximum(distances, limit))


def _trend(deviations: Singles, excess: Singles) -> Singles:
    """Return the slope of the levels on log length, shape (rows, sensors)."""
    if len(excess) < FEWEST_FOR_TREND:
        return np.zeros(deviations.shape[1:], dtype=np.float32)
    slope = np.tensordot(excess, deviations, 1) / (excess @ excess + TREND_RIDGE)
    return np.asarray(slope, dtype=np.float32)


def _modes(deviations: Floats) -> Floats:
    """Return the principal components: (stances, rows, sensors) → (rows, sensors, rank)."""
    flat = deviations.reshape(len(deviations), -1).astype(float)
    _, mixtures = np.linalg.eigh(flat @ flat.T)
    modes: Floats = flat.T @ mixtures[:, -RANK:]
    return modes.reshape(*deviations.shape[1:], -1)


def _noise(deviations: Singles) -> Floats:
    """Return the spread of what changes from frame to frame, shape (rows, sensors)."""
    jitter = (np.diff(deviations, 2, axis=1) ** 2).mean(axis=0, dtype=float) / 6
    jitter = _blurred(np.pad(jitter, ((1, 1), (0, 0)), "edge"), 0.05 * len(jitter), "symmetric")
    return np.sqrt(NOISE_FLOOR**2 + NOISE_SHARE**2 * jitter)


def _drift(load: Singles) -> Floats:
    """Return the spread of changes never seen in calibration: wide, even where load is light."""
    nearby = _blurred(load.astype(float), 0.1 * len(load), "edge")
    reach = (1 - DRIFT_PEAK_SHARE) * nearby + DRIFT_PEAK_SHARE * load.max(axis=0) + DRIFT_FLOOR
    spread: Floats = DRIFT_SPREAD * reach**DRIFT_POWER
    return spread


def _blurred(rows: Floats, spread: float, beyond: Literal["edge", "symmetric"]) -> Floats:
    """Apply a Gaussian filter along the first axis. SciPy's would cost the gateway 25 MB."""
    reach = int(4 * spread + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / spread) ** 2)
    padded = np.pad(rows, ((reach, reach), (0, 0)), beyond)
    blurred: Floats = sliding_window_view(padded, len(weights), axis=0) @ (weights / weights.sum())
    return blurred
