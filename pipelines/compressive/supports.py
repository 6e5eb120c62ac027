"""Sparse recovery in a wavelet or cosine basis: three weightings of basis pursuit.

`bp` weighs all coefficients alike. `weighted` goes by their sizes in a calibration (Charbiwala,
chapter 7), and `union` by how often each was among a block's large ones (chapter 4).
"""

import warnings
from functools import cache
from typing import Literal, Self

import msgspec
import numpy as np

from pipelines.arrays import Floats
from pipelines.compressive.matrices import Block
from pipelines.compressive.pursuit import basis_pursuit

Basis = Literal["wavelet", "dct"]
BASES: tuple[Basis, ...] = ("wavelet", "dct")

_WAVELET = "bior4.4"
"""Cohen-Daubechies-Feauveau 9/7. On ECG it beats the orthogonal wavelets by 1 to 2 dB."""
_LEVELS = 5


@cache
def atoms_of(basis: Basis, length: int) -> Floats:
    """Return a basis as columns of unit length, from coarse to fine."""
    if basis == "dct":
        atoms = np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(length)))
    else:
        import pywt

        bands = np.split(np.eye(length), band_edges(basis, length))
        with warnings.catch_warnings(action="ignore"):  # That a coarse atom wraps around.
            atoms = pywt.waverec(bands, _WAVELET, mode="periodization", axis=0)
    normal: Floats = atoms / np.linalg.norm(atoms, axis=0)
    normal.flags.writeable = False
    return normal


def band_edges(basis: Basis, length: int) -> list[int]:
    """Return where each band but the first begins. A band's atoms differ only by a shift."""
    if basis == "dct":
        return list(range(1, length))
    return [length >> level for level in range(_LEVELS, 0, -1)]


Pursuit = Literal["bp", "weighted", "union"]
PURSUITS: tuple[Pursuit, ...] = ("bp", "weighted", "union")
TOLERANCE = 3e-4
"""Of the solver. A tighter one gains nothing on real signals."""

_SUPPORT_NORM = 0.99
"""A block's support holds this share of its length (Charbiwala, equation 4.1)."""
_LEAST_SIZE = 0.001
_LEAST_VOTES = 0.01


class Supports(msgspec.Struct, frozen=True):
    """Where a calibration's large coefficients lay, in one basis."""

    basis: Basis
    sizes: Floats
    """Each coefficient's root mean square, relative to the largest."""
    votes: Floats
    """The share of blocks with each coefficient in their support. The union is where any had."""

    @classmethod
    def learn(cls, basis: Basis, blocks: Floats, aligned: bool) -> Self:
        """Learn from blocks, shape (blocks, samples), which if `aligned` each hold one event."""
        length = blocks.shape[1]
        centred = blocks - blocks.mean(axis=1, keepdims=True)
        if not centred.any():
            return cls(basis, np.ones(length), np.zeros(length))
        energy = np.linalg.solve(atoms_of(basis, length), centred.T).T ** 2
        usual, votes = energy.mean(axis=0), _in_support(energy).mean(axis=0)
        if not aligned:
            usual, votes = _pooled(usual, basis), _pooled(votes, basis)
        return cls(basis, np.sqrt(usual / usual.max()), votes)

    def recover(self, method: Pursuit, block: Block, tolerance: float = TOLERANCE) -> Floats:
        """Return a block's samples. Its mean is fitted apart, so an offset is not penalised."""
        atoms = atoms_of(self.basis, len(self.sizes))
        ones = block.rows.sum(axis=1)
        shapes = block.rows @ atoms
        across = ones / (ones @ ones)
        found = basis_pursuit(
            shapes - np.outer(ones, across @ shapes),
            block.measured - ones * (across @ block.measured),
            self.weights(method),
            tolerance=tolerance,
        )
        samples: Floats = atoms @ found + across @ (block.measured - shapes @ found)
        return samples

    def weights(self, method: Pursuit) -> Floats:
        """Return each coefficient's weight in the 1-norm.

        The thesis gives the whole union of supports weight 0. In noise that soon holds every
        coefficient, so here the weight falls with how often each was in a support.
        """
        if method == "bp":
            return np.ones(len(self.sizes))
        return 1 / (self.sizes + _LEAST_SIZE if method == "weighted" else self.votes + _LEAST_VOTES)


def _in_support(energy: Floats) -> Floats:
    """Return 1 for the fewest coefficients of each block that hold nearly all of it, else 0."""
    order = np.argsort(-energy, axis=1)
    ranked = np.take_along_axis(energy, order, axis=1)
    needed = ranked.cumsum(axis=1) - ranked < _SUPPORT_NORM**2 * ranked.sum(axis=1, keepdims=True)
    support = np.zeros_like(energy)
    np.put_along_axis(support, order, needed, axis=1)
    return support


def _pooled(values: Floats, basis: Basis) -> Floats:
    """Average over each band, since a signal that is not aligned favours no place in a block."""
    bands = np.split(values, band_edges(basis, len(values)))
    return np.concatenate([np.full(len(band), band.mean()) for band in bands])
