"""The expected levels of many stances, each under its own wearer's prior. It runs for every stride.

NumPy's calls cost more than one stance's arithmetic, so stances of like size share them. Each is
padded to a size that depends on itself alone, and so gets the same numbers in any company.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.gait.layout import Layout
from pipelines.sampling.field.gaussian import Cells, drift_factor
from pipelines.sampling.field.kernels import (
    DRIFT_WAVES,
    GAIN_WAVES,
    MODE_WAVES,
    WAVE_PHASES,
    correlations_of,
    waves_of,
)
from pipelines.sampling.field.phase import Singles, interpolated, phases_of, rows_around
from pipelines.sampling.field.prior import Prior

PADDED_TO = 8
"""Frames and cells are each padded to a multiple of this."""
NUMBERS_AT_ONCE = 120_000
"""A bound on the covariances that are solved together, so that they fit a processor's cache."""

_LONGEST_CACHED = 500


class Observed(NamedTuple):
    """The levels that were read at some cells of a stance."""

    prior: Prior
    frames: int
    cells: Indices
    levels: Singles


class Expected(NamedTuple):
    """A stance's levels (frames, sensors), and the squared Mahalanobis distance of those read."""

    levels: Singles
    distance: float


def conditional_means(stances: Sequence[Observed], layout: Layout) -> list[Expected]:
    """Return the mean of each stance's `Gaussian`, given its levels."""
    alike = defaultdict(list)
    for at, (prior, frames, cells, _) in enumerate(stances):
        form = prior.kernels, prior.table.shape[2], prior.lengths is None
        alike[_padded(frames), _padded(len(cells)), form].append(at)
    found: dict[int, Expected] = {}
    for (frames, count, _), places in alike.items():
        most = max(1, NUMBERS_AT_ONCE // (count**2 + 4 * frames * layout.size))
        for first in range(0, len(places), most):
            group = places[first : first + most]
            means = _of_one_size([stances[at] for at in group], frames, count, layout)
            found.update(zip(group, means, strict=True))
    return [found[at] for at in range(len(stances))]


def _of_one_size(
    stances: Sequence[Observed], frames: int, count: int, layout: Layout
) -> list[Expected]:
    """Arrays are (stances, frames or cells, ...). The padded cells are of noise alone."""
    first, sensors, size = stances[0].prior, layout.size, len(stances)
    tables = [one.prior.table.reshape(-1, first.table.shape[2]) for one in stances]
    phases = np.array([_phases(one.prior, one.frames) for one in stances])
    around, share = rows_around(phases, WAVE_PHASES)
    lower, upper = waves_of(first.kernels).take(around, axis=0)
    waves = interpolated(lower, upper, share[..., None])
    around, share = rows_around(phases, np.array([[len(one.prior.table)] for one in stances]))
    excess, drift = np.array([_of_length(one.prior, one.frames) for one in stances], np.float32).T

    is_read = np.arange(count) < np.array([[len(one.cells)] for one in stances])
    cells, levels = np.zeros((size, count), np.intp), np.zeros((size, count), np.float32)
    cells[is_read] = np.concatenate([one.cells for one in stances])
    levels[is_read] = np.concatenate([one.levels for one in stances])
    at, owners = np.divmod(cells, sensors)
    at += frames * np.arange(size)[:, None]
    places = (around.reshape(2, -1).take(at, axis=1) * sensors + owners).swapaxes(0, 1)
    pairs = np.array([table.take(own, axis=0) for table, own in zip(tables, places, strict=True)])
    rows = interpolated(pairs[:, 0], pairs[:, 1], share.take(at)[..., None])
    rows[..., 0] += excess[:, None] * rows[..., -1]
    rows[..., 3] *= drift[:, None]
    rows[~is_read] = np.arange(rows.shape[-1]) == 1
    read = Cells(
        rows[..., :-1] if first.lengths else rows,
        waves.reshape(size * frames, -1).take(at, axis=0),
        owners,
        correlations_of(layout, first.kernels).correlations,
    )
    residuals = levels - read.mean
    weights = np.linalg.solve(read.covariance(), residuals[..., None])[..., 0]
    modes, gains, drifts = read.projections(weights)

    # A table's columns are combined first, which leaves far fewer of them to interpolate.
    mixtures = np.zeros((size, rows.shape[-1], 3 + MODE_WAVES.stop), np.float32)
    mixtures[:, -1, 0] = excess
    mixtures[:, 0, 0] = mixtures[:, 2, 1] = 1
    mixtures[:, 3, 2] = drift
    mixtures[:, 4 : 4 + modes.shape[2], 3:] = modes.mT
    width = sensors * mixtures.shape[2]
    pairs = np.empty((size, 2, frames, width), np.float32)
    for table, mixture, own, pair in zip(
        tables, mixtures, around.swapaxes(0, 1), pairs, strict=True
    ):
        table.dot(mixture).reshape(-1, width).take(own, axis=0, out=pair, mode="clip")
    parts = interpolated(pairs[:, 0], pairs[:, 1], share[..., None]).reshape(
        size, frames, sensors, -1
    )
    expected = np.matvec(parts[..., 3:], waves[..., MODE_WAVES])
    expected += parts[..., 0]
    expected += parts[..., 1] * (waves[..., GAIN_WAVES] @ gains)
    expected += parts[..., 2] * (waves[..., DRIFT_WAVES] @ drifts)
    distances = np.vecdot(residuals, weights).tolist()
    return [
        Expected(field[: one.frames], max(distance, 0.0))
        for one, field, distance in zip(stances, expected, distances, strict=True)
    ]


def _of_length(prior: Prior, frames: int) -> tuple[float, float]:
    return prior.lengths.excess(frames) if prior.lengths else 0.0, drift_factor(prior, frames)


def _padded(count: int) -> int:
    return max(-(-count // PADDED_TO), 1) * PADDED_TO


def _phases(prior: Prior, frames: int) -> Floats:
    find = _cached_phases if frames <= _LONGEST_CACHED else _padded_phases
    return find(frames, prior.usual_frames, prior.kernels.rigid_strike)


def _padded_phases(frames: int, usual_frames: int, rigid_strike: bool) -> Floats:
    phases = np.ones(_padded(frames))
    phases[:frames] = phases_of(frames, usual_frames, rigid_strike=rigid_strike)
    return phases


_cached_phases = lru_cache(maxsize=2048)(_padded_phases)
