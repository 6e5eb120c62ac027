"""The `learned` method: a prior on overlapping patches, conditioned on the measurements.

A first estimate gives all patches one covariance. It shows which component of a Gaussian mixture
each patch belongs to, and so where the signal is flat and where it moves. The next estimate uses
that. The sum over patches is the expected patch log likelihood of Zoran and Weiss (2011).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipelines.arrays import Floats
from pipelines.compressive.matrices import Block, Kind, Matrix
from pipelines.lazy import linalg

_COMPONENTS = 14
_EM_ITERATIONS = 5
_SHRINKAGE = 2.0
"""Each component is drawn to the shape of all patches, as if by this many more of them."""


class MixtureScorer(NamedTuple):
    """Scores how well each component explains a patch."""

    whiteners: Floats
    """Shape (size, components * size)."""
    offsets: Floats

    @classmethod
    def of(cls, covariances: Floats, shares: Floats) -> Self:
        whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
        offsets = np.log(shares) + np.log(np.einsum("kii->ki", whiteners)).sum(axis=1)
        return cls(np.ascontiguousarray(whiteners.reshape(-1, covariances.shape[1]).T), offsets)

    def distances(self, patches: Floats) -> Floats:
        """Return the squared Mahalanobis distances, shape (patches, components)."""
        white = (patches @ self.whiteners).reshape(len(patches), len(self.offsets), -1)
        distances: Floats = np.einsum("pki,pki->pk", white, white)
        return distances

    def scores(self, patches: Floats) -> Floats:
        """Return the log of each component's probability, but for a constant."""
        return self.offsets - self.distances(patches) / 2


def fit_mixture(patches: Floats, floor: float) -> tuple[Floats, Floats]:
    """Fit a zero-mean Gaussian mixture. Return its covariances, at least `floor`, and shares.

    On an ECG the components come to stand for the baseline, each flank of a QRS, and so on. It is
    classification EM, started from classes of rising energy, so it needs no random numbers.
    """
    count, size = patches.shape
    components = min(_COMPONENTS, max(1, count // (8 * size)))
    ranks = np.argsort(np.argsort((patches**2).sum(axis=1), kind="stable"))
    labels = ((ranks / count) ** 2 * components).astype(np.intp)
    overall = patches.T @ patches / count + floor * np.eye(size)
    for iteration in range(_EM_ITERATIONS):
        classes = [patches[labels == label] for label in np.unique(labels)]
        classes = [members for members in classes if len(members) >= min(size, count)]
        covariances = np.array([_covariance(members, overall, floor) for members in classes])
        shares = np.array([len(members) / count for members in classes])
        if iteration < _EM_ITERATIONS - 1:
            scorer = MixtureScorer.of(covariances, shares)
            pieces = np.array_split(patches, 1 + count // 512)
            labels = np.concatenate([scorer.scores(piece).argmax(axis=1) for piece in pieces])
    return covariances, shares


def _covariance(members: Floats, overall: Floats, floor: float) -> Floats:
    own = members.T @ members / len(members)
    shape = overall * np.trace(own) / np.trace(overall)
    blend = (len(members) * own + _SHRINKAGE * shape) / (len(members) + _SHRINKAGE)
    covariance: Floats = blend + floor * np.eye(len(own))
    return covariance


PATCH = 32

_ROUNDING = 1 / 12
"""The variance that rounding to an integer adds."""
_STRIDE = 16
_CONTRASTS = np.tri(PATCH, k=-1)[1:] - np.diag(np.arange(PATCH))[1:]
_SHAPES = _CONTRASTS / np.linalg.norm(_CONTRASTS, axis=1, keepdims=True)
"""Helmert's orthonormal basis of the patches with zero mean. The prior says nothing of a level."""
_FEWEST_PATCHES = 2 * PATCH
_MOST_PATCHES = 30_000
_BROAD_SIZE = 100.0
_BROAD_SHARE = 0.01
_FREEDOM = 10.0
_UNUSUAL = 0.15
"""A block with a patch that is less usual than this is estimated again."""
_MOST_PASSES = 4
_BLUR_STEPS = 16


class PatchPrior(msgspec.Struct, frozen=True, dict=True):
    """Covariances of patches less their mean, in the basis `_SHAPES`."""

    overall: Floats
    covariances: Floats
    shares: Floats

    @classmethod
    def learn(cls, stretches: Sequence[Floats], aligned: bool) -> Self:
        """Learn from unbroken stretches. Too little gives a prior of smoothness alone."""
        step = PATCH if aligned else 1 + sum(map(len, stretches)) // _MOST_PATCHES
        views = [sliding_window_view(one, PATCH)[::step] for one in stretches if len(one) >= PATCH]
        if sum(map(len, views)) < _FEWEST_PATCHES:
            return cls._smooth_only()
        patches = np.concatenate(views) @ _SHAPES.T
        floor = max(_ROUNDING, 1e-7 * float(np.mean(patches**2)))
        overall = patches.T @ patches / len(patches) + floor * np.eye(PATCH - 1)
        covariances, shares = fit_mixture(patches, floor)
        # A later beat or artefact may be unlike any in the calibration, but it will be smooth.
        broad = _smooth(float(np.trace(overall)) * _BROAD_SIZE) + floor * np.eye(PATCH - 1)
        return cls(overall, np.array([*covariances, broad]), np.r_[shares, _BROAD_SHARE])

    @classmethod
    def _smooth_only(cls) -> Self:
        sizes = 10.0 ** np.arange(2, 10)
        covariances = np.array([_smooth(size) for size in sizes]) + _ROUNDING * np.eye(PATCH - 1)
        return cls(covariances[3], covariances, np.full(len(sizes), 1 / len(sizes)))

    def recover(self, blocks: Sequence[Block], kind: Kind, noise: float = 0.0) -> Floats:
        """Return the window of these blocks. `noise` is the variance of a measurement's error."""
        length = blocks[0].rows.shape[1]
        noise = max(noise, self._least_noise)
        likelihoods = [_Likelihood(block, noise) for block in blocks]
        uniform = self._uniform(length)
        window = np.concatenate([one.solve(uniform.copy(order="F")) for one in likelihoods])
        share = sum(len(block.measured) for block in blocks) / len(window)
        scorer = self._scorer(kind, max(1, round(share * _BLUR_STEPS)))
        pending = list(range(len(blocks)))
        for _ in range(_MOST_PASSES):
            precisions, typicality = self._precisions(scorer, window)
            for at in pending:
                precision, linear = _around(precisions, window, at * length, length)
                window[at * length : (at + 1) * length] = likelihoods[at].solve(precision, linear)
            least = np.minimum.reduceat(typicality, np.arange(len(blocks)) * length // _STRIDE)
            if not (pending := [at for at in pending if least[at] < _UNUSUAL]):
                break
        return window

    def _precisions(self, scorer: MixtureScorer, window: Floats) -> tuple[Floats, Floats]:
        """Return each patch's precision, shape (patches, PATCH, PATCH), and how usual it is.

        The components get Student's tails, so a patch far larger than any in training is not
        shrunk.
        """
        distances = scorer.distances(sliding_window_view(window, PATCH)[::_STRIDE] @ _SHAPES.T)
        scores = scorer.offsets - (_FREEDOM + PATCH - 1) / 2 * np.log1p(distances / _FREEDOM)
        odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -50))
        blend = odds / odds.sum(axis=1, keepdims=True)
        blend *= np.minimum((_FREEDOM + PATCH - 1) / (_FREEDOM + distances), 1)
        return (blend @ self._inverses).reshape(-1, PATCH, PATCH), blend.sum(axis=1)

    @cached_property
    def _least_noise(self) -> float:
        """Sums of integers are exact, but the equations need some slack to stay well posed."""
        return max(1e-3, 1e-9 * float(np.trace(self.overall)))

    @cached_property
    def _inverses(self) -> Floats:
        inverses = _SHAPES.T @ np.linalg.inv(self.covariances) @ _SHAPES * _STRIDE / PATCH
        flat: Floats = inverses.reshape(len(inverses), -1)
        return flat

    @cached_property
    def _uniforms(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def _scorers(self) -> dict[tuple[Kind, int], MixtureScorer]:
        return {}

    def _uniform(self, length: int) -> Floats:
        """Return the precision of a block whose patches all have the overall covariance."""
        if length not in self._uniforms:
            patch = _SHAPES.T @ np.linalg.inv(self.overall) @ _SHAPES
            uniform = np.zeros((length, length), order="F")
            for first in range(length - PATCH + 1):
                uniform[first : first + PATCH, first : first + PATCH] += patch
            self._uniforms[length] = uniform / min(PATCH, length - PATCH + 1)
        return self._uniforms[length]

    def _scorer(self, kind: Kind, steps: int) -> MixtureScorer:
        """Return a scorer that allows for a first estimate's error, at a share of measurements."""
        if (kind, steps) not in self._scorers:
            length = 4 * PATCH
            rows = Matrix(kind, 0, 0, length, length * steps // _BLUR_STEPS).dense()
            error = np.linalg.inv(self._uniform(length) + rows.T @ rows / self._least_noise)
            inner = [error[at : at + PATCH, at : at + PATCH] for at in range(PATCH, 2 * PATCH + 1)]
            blur = _SHAPES @ np.mean(inner, axis=0) @ _SHAPES.T
            self._scorers[kind, steps] = MixtureScorer.of(self.covariances + blur, self.shares)
        return self._scorers[kind, steps]


class _Likelihood:
    """The likelihood of a block's samples, less their rough level, given its measurements."""

    def __init__(self, block: Block, noise: float) -> None:
        ones = block.rows.sum(axis=1)
        self.level = float(ones @ block.measured / (ones @ ones))
        self.precision = linalg.blas.dsyrk(1 / noise, block.rows.T, lower=1)
        self.linear = (block.measured - self.level * ones) @ block.rows / noise

    def solve(self, precision: Floats, linear: Floats | None = None) -> Floats:
        """Return the posterior mean under a prior's precision, which is overwritten."""
        total = (
            self.linear
            if linear is None
            else self.linear + linear - self.level * precision.sum(axis=0)
        )
        precision += self.precision
        _, samples, failed = linalg.lapack.dposv(precision, total, lower=1, overwrite_a=1)
        expected: Floats = np.full(len(total), np.nan) if failed else samples + self.level
        return expected


def _smooth(energy: float) -> Floats:
    """Return the covariance of a smooth patch of this energy: Matern's, of order 3/2."""
    lags = np.abs(np.subtract.outer(np.arange(PATCH), np.arange(PATCH))) / 8
    shape = _SHAPES @ ((1 + lags) * np.exp(-lags)) @ _SHAPES.T
    covariance: Floats = energy * shape / np.trace(shape)
    return covariance


def _around(precisions: Floats, window: Floats, first: int, length: int) -> tuple[Floats, Floats]:
    """Return a block's prior precision, and the linear term from its neighbours' samples."""
    precision, linear = np.zeros((length, length), order="F"), np.zeros(length)
    reach = range(
        max(0, first - PATCH + _STRIDE), min(first + length, len(window) - PATCH + 1), _STRIDE
    )
    for start in reach:
        patch, at = precisions[start // _STRIDE], start - first
        if 0 <= at <= length - PATCH:
            precision[at : at + PATCH, at : at + PATCH] += patch.T
            continue
        own = slice(max(0, -at), min(PATCH, length - at))
        inside = slice(at + own.start, at + own.stop)
        others = window[start : start + PATCH].copy()
        others[own] = 0
        precision[inside, inside] += patch[own, own]
        linear[inside] -= patch[own] @ others
    return precision, linear
