"""Each channel's gain and offset in CapMux hardware, found by regression (Charbiwala, 3.3.4)."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from pipelines.arrays import Floats
from pipelines.compressive.matrices import BLOCK, Integers, Matrix

_FEWEST_READINGS = 3


class KnownWindow(NamedTuple):
    """A window whose samples are known, and what the device measured of it, with NaN if lost."""

    matrix: Matrix
    samples: Integers
    measured: Floats


class Gains(msgspec.Struct, frozen=True):
    """A channel gives `gain * sum + offset`. Each array has an entry for all `BLOCK` channels."""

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
    """Fit a line to each channel, which takes three readings of it at two levels or more."""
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


Probe = KnownWindow  # TEMPORARY
