"""The frames of a stance that `pcss` works on: all of them, unless the rate is very high."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.sampling.schedule import MAX_EPOCHS

MOST_EPOCHS = 128


class Grid(Struct, frozen=True):
    """`epochs` frames that lie `step` apart, and the length of the schedule that reads them."""

    epochs: int
    step: int
    period: int

    @classmethod
    def over(cls, stances: Sequence[Floats]) -> Self:
        """Return a grid that spans nine in ten stances, with a schedule that few outlast."""
        frames = int(np.quantile([len(stance) for stance in stances], 0.9, method="lower"))
        step = math.ceil(frames / MOST_EPOCHS)
        if frames > MAX_EPOCHS:
            step |= 1  # The schedule wraps, and with an odd step no two frames share a slot.
        return cls(math.ceil(frames / step), step, min(MAX_EPOCHS, math.ceil(1.25 * frames)))

    def thinned(self, field: Floats) -> Floats:
        """Return a stance on the grid, shape (epochs, sensors). After toe off there is no load."""
        frames = field[: self.epochs * self.step : self.step]
        return np.pad(frames, ((0, self.epochs - len(frames)), (0, 0)))

    def slot_of(self, epoch: int) -> int:
        """Return the epoch of the schedule at which an epoch of the grid is read."""
        return epoch * self.step % self.period
