"""Which sample predicts which target, by a straight line: the thesis's `senPred` (2.4.1).

A sample's number is `frame * sensors + sensor`.
"""

from __future__ import annotations

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices, Mask
from pipelines.sampling.ridge import standardised

STANDARD_ERRORS = 1.0
"""By how many standard errors a correlation is lowered before it is believed."""

_LEAST_FIT = 1e-6
"""The least fit that is stored, since a sparse matrix cannot hold a fit of 0."""


def explained(predictors: Floats, targets: Floats) -> Floats:
    """Return the share of each target's variance that each predictor can be trusted to explain.

    Both are standardised: (stances, p) and (stances, t) → (p, t). Among thousands of pairs and a
    few stances many agree by chance, so this is a lower bound on R², by Fisher's transformation.
    """
    count = len(targets)
    correlation = np.abs(predictors.T @ targets / count).clip(max=1)
    allowance = np.tanh(STANDARD_ERRORS / np.sqrt(max(count - 3, 0.25)))
    trusted: Floats = ((correlation - allowance) / (1 - correlation * allowance)).clip(0) ** 2
    return trusted


def find_fits(
    fields: Floats, readable: Mask, frames: Indices, sensors: Indices, reach: int
) -> scipy.sparse.csr_array:
    """Return how well each sample predicts each target, shape (samples, targets).

    The targets are `fields[:, frames, sensors]`. Only readable samples within `reach` frames of a
    target have an entry. A sample predicts itself with a fit of 1, and nothing else does so well.
    """
    count, length, size = fields.shape
    sources = np.flatnonzero(readable)
    predictors = standardised(fields[..., sources].reshape(count, -1)).reshape(count, length, -1)
    targets = standardised(fields[:, frames, sensors])
    blocks = []
    for frame in range(length):
        near = np.flatnonzero(np.abs(frames - frame) <= reach)
        fit = explained(predictors[:, frame], targets[:, near]).clip(_LEAST_FIT, 1 - _LEAST_FIT)
        fit[(sources[:, None] == sensors[near]) & (frames[near] == frame)] = 1
        columns = np.tile(near, len(sources)).astype(np.int32)
        starts = np.append(0, readable.cumsum() * len(near)).astype(np.int32)
        entries = fit.ravel().astype(np.float32), columns, starts
        blocks.append(scipy.sparse.csr_array(entries, shape=(size, len(frames))))
    return scipy.sparse.csr_array(scipy.sparse.vstack(blocks, format="csr"))


def at_least(fits: scipy.sparse.csr_array, least: float) -> scipy.sparse.csr_array:
    """Return 1 where a fit is that good, and no entry elsewhere."""
    return scipy.sparse.csr_array((fits >= max(least, _LEAST_FIT / 2)).astype(np.float64))


def fit_lines(predictors: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Return the slope and intercept for each pair of columns, by least squares over axis 0."""
    deviations = predictors - predictors.mean(axis=0)
    variance = (deviations**2).mean(axis=0)
    varies = variance > 1e-18 * (predictors**2).max(axis=0)
    slopes = (deviations * targets).mean(axis=0) / np.where(varies, variance, np.inf)
    return slopes, targets.mean(axis=0) - slopes * predictors.mean(axis=0)
