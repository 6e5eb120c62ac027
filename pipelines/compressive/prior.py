"""The `learned` method: a prior on overlapping patches, conditioned on the measurements.

A first estimate treats all patches alike. It shows which component of the mixture each patch
belongs to, and so where the signal is calm and where it moves. The second estimate uses that.
The sum over patches is the expected patch log likelihood of Zoran and Weiss (2011).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import helmert
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from pipelines.arrays import Floats
from pipelines.compressive.matrices import Block, Kind, Matrix
from pipelines.compressive.mixture import MixtureScorer, fit_mixture

PATCH = 32

_ROUNDING = 1 / 12
"""The variance that rounding to an integer adds."""
_STRIDE = 16
_SHAPES = helmert(PATCH)
"""An orthonormal basis of the patches with zero mean. The prior says nothing of a patch's level."""
_FEWEST_PATCHES = 2 * PATCH
_MOST_PATCHES = 30_000
_STRANGER_SIZE = 100.0
_STRANGER_SHARE = 0.01
_FREEDOM = 10.0
_SURPRISE = 0.15
"""A block with a patch that is less usual than this is estimated again."""
_MOST_PASSES = 4
_BLUR_STEPS = 16


class Prior(msgspec.Struct, frozen=True, dict=True):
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
            return cls._untaught()
        patches = np.concatenate(views) @ _SHAPES.T
        floor = max(_ROUNDING, 1e-7 * float(np.mean(patches**2)))
        overall = patches.T @ patches / len(patches) + floor * np.eye(PATCH - 1)
        covariances, shares = fit_mixture(patches, floor)
        # A later beat or artefact may be unlike any in the calibration, but it will be smooth.
        stranger = _smooth(float(np.trace(overall)) * _STRANGER_SIZE) + floor * np.eye(PATCH - 1)
        return cls(overall, np.array([*covariances, stranger]), np.r_[shares, _STRANGER_SHARE])

    @classmethod
    def _untaught(cls) -> Self:
        sizes = 10.0 ** np.arange(2, 10)
        covariances = np.array([_smooth(size) for size in sizes]) + _ROUNDING * np.eye(PATCH - 1)
        return cls(covariances[3], covariances, np.full(len(sizes), 1 / len(sizes)))

    def recover(self, blocks: Sequence[Block], kind: Kind, noise: float = 0.0) -> Floats:
        """Return the window of these blocks. `noise` is the variance of a measurement's error."""
        length = blocks[0].rows.shape[1]
        noise = max(noise, self._least_noise)
        evidence = [_Evidence(block, noise) for block in blocks]
        even = self._even(length)
        window = np.concatenate([one.solve(even.copy(order="F")) for one in evidence])
        share = sum(len(block.measured) for block in blocks) / len(window)
        judge = self._judge(kind, max(1, round(share * _BLUR_STEPS)))
        pending = list(range(len(blocks)))
        for _ in range(_MOST_PASSES):
            precisions, trust = self._precisions(judge, window)
            for at in pending:
                precision, pull = _around(precisions, window, at * length, length)
                window[at * length : (at + 1) * length] = evidence[at].solve(precision, pull)
            least = np.minimum.reduceat(trust, np.arange(len(blocks)) * length // _STRIDE)
            if not (pending := [at for at in pending if least[at] < _SURPRISE]):
                break
        return window

    def _precisions(self, judge: MixtureScorer, window: Floats) -> tuple[Floats, Floats]:
        """Return each patch's precision, shape (patches, PATCH, PATCH), and how usual it is.

        The components get Student's tails, so a patch far larger than any that was seen is let be.
        """
        distances = judge.distances(sliding_window_view(window, PATCH)[::_STRIDE] @ _SHAPES.T)
        scores = judge.offsets - (_FREEDOM + PATCH - 1) / 2 * np.log1p(distances / _FREEDOM)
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
    def _evens(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def _judges(self) -> dict[tuple[Kind, int], MixtureScorer]:
        return {}

    def _even(self, length: int) -> Floats:
        """Return the precision of a block whose patches are all alike."""
        if length not in self._evens:
            patch = _SHAPES.T @ np.linalg.inv(self.overall) @ _SHAPES
            even = np.zeros((length, length), order="F")
            for first in range(length - PATCH + 1):
                even[first : first + PATCH, first : first + PATCH] += patch
            self._evens[length] = even / min(PATCH, length - PATCH + 1)
        return self._evens[length]

    def _judge(self, kind: Kind, steps: int) -> MixtureScorer:
        """Return a judge that allows for a first estimate's error, at a share of measurements."""
        if (kind, steps) not in self._judges:
            length = 4 * PATCH
            rows = Matrix(kind, 0, 0, length, length * steps // _BLUR_STEPS).dense()
            error = np.linalg.inv(self._even(length) + rows.T @ rows / self._least_noise)
            inner = [error[at : at + PATCH, at : at + PATCH] for at in range(PATCH, 2 * PATCH + 1)]
            blur = _SHAPES @ np.mean(inner, axis=0) @ _SHAPES.T
            self._judges[kind, steps] = MixtureScorer.of(self.covariances + blur, self.shares)
        return self._judges[kind, steps]


class _Evidence:
    """What a block's measurements say, about its samples less their rough level."""

    def __init__(self, block: Block, noise: float) -> None:
        ones = block.rows.sum(axis=1)
        self.level = float(ones @ block.measured / (ones @ ones))
        self.precision = dsyrk(1 / noise, block.rows.T, lower=1)
        self.pull = (block.measured - self.level * ones) @ block.rows / noise

    def solve(self, precision: Floats, pull: Floats | None = None) -> Floats:
        """Return the expected samples, under a prior whose precision is used up by it."""
        total = self.pull if pull is None else self.pull + pull - self.level * precision.sum(axis=0)
        precision += self.precision
        _, samples, failed = dposv(precision, total, lower=1, overwrite_a=1)
        expected: Floats = np.full(len(total), np.nan) if failed else samples + self.level
        return expected


def _smooth(energy: float) -> Floats:
    """Return the covariance of a smooth patch of this energy: Matern's, of order 3/2."""
    lags = np.abs(np.subtract.outer(np.arange(PATCH), np.arange(PATCH))) / 8
    shape = _SHAPES @ ((1 + lags) * np.exp(-lags)) @ _SHAPES.T
    covariance: Floats = energy * shape / np.trace(shape)
    return covariance


def _around(precisions: Floats, window: Floats, first: int, length: int) -> tuple[Floats, Floats]:
    """Return a block's prior precision, and the pull of its neighbours' samples on it."""
    precision, pull = np.zeros((length, length), order="F"), np.zeros(length)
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
        pull[inside] -= patch[own] @ others
    return precision, pull
