"""The measurement matrices that a device and the gateway derive from a seed, in integers only.

docs/reference/sensor-protocol.md specifies them for firmware. `Gains` corrects analogue sums.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from pipelines.arrays import Floats, Indices
from pipelines.errors import InputError

Kind = Literal["projections", "sampling"]
Integers = NDArray[np.int64]
Words = NDArray[np.uint32]

BLOCK = 256
"""A longer window is projected in blocks of this many samples."""
LENGTHS = (32, 64, 128, *range(BLOCK, 16 * BLOCK + 1, BLOCK))
DENSITY = 8
"""The most sums that a sample is added to (Charbiwala, 3.3.3)."""

_GOLDEN = np.uint32(0x9E3779B9)


class Block(NamedTuple):
    """The measurements that arrived of one block: `rows @ samples == measured`."""

    rows: Floats
    measured: Floats


class Matrix(msgspec.Struct, frozen=True, dict=True):
    """All that decides how one window of `length` samples becomes `count` measurements."""

    kind: Kind
    seed: int
    window: int
    length: int
    count: int

    def __post_init__(self) -> None:
        check_length(self.length)
        if not self.blocks <= self.count <= self.length:
            raise InputError(
                f"A window of {self.length} samples takes {self.blocks} to {self.length} "
                f"measurements, not {self.count}."
            )
        if not 0 <= self.seed < 2**32 or self.window < 0:
            raise InputError(f"A seed is from 0 to {2**32 - 1}, and windows count from 0.")

    @property
    def block(self) -> int:
        """The samples of one block."""
        return min(self.length, BLOCK)

    @property
    def blocks(self) -> int:
        return self.length // self.block

    @property
    def channels(self) -> Indices:
        """Each projection's number within its block, which is the channel that integrates it."""
        return np.arange(self.count) - np.repeat(self._firsts[:-1], np.diff(self._firsts))

    @cached_property
    def ones(self) -> tuple[Indices, Indices]:
        """The measurement and the sample of each 1 in the matrix, in the order of the samples."""
        if self.kind == "sampling":
            edges = np.arange(self.count + 1) * self.length // self.count
            offsets = _below(draws(self.seed, self.window, self.count), np.diff(edges))
            return np.arange(self.count), edges[:-1] + offsets
        targets = self._targets()
        return targets.T.ravel(), np.repeat(np.arange(self.length), len(targets))

    def measure(self, samples: Integers) -> Integers:
        """Return a window's measurements, as the device computes them."""
        if samples.shape != (self.length,):
            raise InputError(f"The window has {len(samples)} samples, not {self.length}.")
        rows, columns = self.ones
        sums = np.zeros(self.count, dtype=np.int64)
        np.add.at(sums, rows, samples[columns].astype(np.int64, casting="safe"))
        return sums

    def dense(self) -> Floats:
        """Return the whole matrix, shape (count, length)."""
        matrix = np.zeros((self.count, self.length))
        matrix[self.ones] = 1
        return matrix

    def split(self, arrived: Floats) -> Iterator[Block]:
        """Yield the equations of each block in turn. A lost measurement is NaN, and gives none."""
        rows, columns = self.ones
        known = np.isfinite(arrived)
        rows, columns = rows[known[rows]], columns[known[rows]]
        edges = np.searchsorted(columns, np.arange(self.blocks + 1) * self.block)
        for first, stop in pairwise(edges):
            used = np.bincount(rows[first:stop], minlength=self.count) > 0
            dense = np.zeros((np.count_nonzero(used), self.block))
            dense[used.cumsum()[rows[first:stop]] - 1, columns[first:stop] % self.block] = 1
            yield Block(dense, arrived[used])

    @property
    def _firsts(self) -> Indices:
        return np.arange(self.blocks + 1) * self.count // self.blocks

    def _targets(self) -> Indices:
        """Return each sample's distinct sums, shape (density, length), by Floyd's algorithm."""
        density = min(DENSITY, max(1, self.count // self.blocks // 2))
        words = draws(self.seed, self.window, DENSITY * self.length).reshape(-1, DENSITY)
        tops = np.repeat(np.diff(self._firsts), self.block) - density + np.arange(density)[:, None]
        picks = _below(words.T[:density], tops + 1)
        for at in range(1, density):
            taken = (picks[:at] == picks[at]).any(axis=0)
            np.copyto(picks[at], tops[at], where=taken)
        return picks + np.repeat(self._firsts[:-1], self.block)


def check_length(length: int) -> None:
    if length not in LENGTHS:
        raise InputError(
            f"A window has 32, 64 or 128 samples, or a multiple of {BLOCK} up to {LENGTHS[-1]}, "
            f"not {length}."
        )


def draws(seed: int, window: int, count: int) -> Words:
    """Return a window's first random words. None depends on another, so any can be had alone."""
    key = _mix(_mix(np.array([seed], np.uint32) + _GOLDEN) + np.uint32(window % 2**32))
    return _mix(key + np.arange(1, count + 1, dtype=np.uint32) * _GOLDEN)


def _mix(words: Words) -> Words:
    """The finaliser of Appleby's MurmurHash3."""
    words = (words ^ (words >> 16)) * np.uint32(0x85EBCA6B)
    words = (words ^ (words >> 13)) * np.uint32(0xC2B2AE35)
    mixed: Words = np.bitwise_xor(words, words >> 16, dtype=np.uint32)
    return mixed


def _below(words: Words, bounds: Indices) -> Indices:
    return np.ascontiguousarray((words.astype(np.int64) * bounds) >> 32, dtype=np.intp)


_FEWEST_READINGS = 3


class KnownWindow(NamedTuple):
    """A window whose samples are known, and what the device measured of it, with NaN if lost."""

    matrix: Matrix
    samples: Integers
    measured: Floats


class Gains(msgspec.Struct, frozen=True):
    """A CapMux channel gives `gain * sum + offset`. The arrays cover all `BLOCK` channels."""

    gain: Floats
    offset: Floats
    noise: float = 0.0
    """The variance that gain and offset do not explain."""

    def distort(self, matrix: Matrix, sums: Integers) -> Integers:
        """Return what hardware with these gains gives for the true sums."""
        given = self.gain[matrix.channels] * sums + self.offset[matrix.channels]
        return np.round(given).astype(np.int64)

    def correct(self, matrix: Matrix, measured: Floats) -> Floats:
        """Return the true sums. Those of a channel that is dead or not calibrated are NaN."""
        return (measured - self.offset[matrix.channels]) / self.gain[matrix.channels]


def fit_gains(windows: Iterable[KnownWindow]) -> Gains:
    """Fit a line to each channel (Charbiwala, 3.3.4), from three readings at two levels or more."""
    readings = [
        np.c_[window.matrix.channels, window.matrix.measure(window.samples), window.measured]
        for window in windows
    ]
    table = np.concatenate([np.empty((0, 3)), *readings])
    table = table[np.isfinite(table[:, 2])]
    gain, offset = np.full(BLOCK, np.nan), np.full(BLOCK, np.nan)
    squares, spare = 0.0, 0
    for channel in np.unique(table[:, 0]).astype(int):
        _, true, given = table[table[:, 0] == channel].T
        if len(true) < _FEWEST_READINGS or not np.ptp(true) or not np.ptp(given):
            continue
        centred = true - true.mean()
        if not (slope := centred @ given / (centred @ centred)):
            continue
        gain[channel], offset[channel] = slope, given.mean() - slope * true.mean()
        squares += float((((given - offset[channel]) / slope - true) ** 2).sum())
        spare += len(true) - 2
    return Gains(gain, offset, squares / max(spare, 1))
