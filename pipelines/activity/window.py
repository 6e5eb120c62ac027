"""What was read of one window, and its form in a message."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pipelines.activity.body import SensorSet
from pipelines.arrays import Floats
from pipelines.errors import InputError

Counts = tuple[int, ...]
"""For each sensor, how many of its frames are read. `SensorSet.frames_read` says which."""


class Window(NamedTuple):
    """For each sensor its readings, shape (count, channels), oldest first."""

    readings: tuple[Floats, ...]

    @classmethod
    def take(cls, body: SensorSet, full: Floats, counts: Sequence[int]) -> Self:
        """Return what some counts read of a full window, shape (frames, channels)."""
        spans = zip(map(body.frames_read, counts), body.columns, strict=True)
        return cls(tuple(full[read.start :: read.step, columns] for read, columns in spans))

    @classmethod
    def unpack(cls, body: SensorSet, counts: Sequence[int], samples: ArrayLike) -> Self:
        """Return the window whose `counts` and `samples` these are."""
        if len(counts) != len(body.sensors) or not all(0 <= n <= body.frames for n in counts):
            raise InputError(
                f"counts must be {len(body.sensors)} numbers from 0 to {body.frames}, "
                "one for each sensor."
            )
        flat = np.asarray(samples, dtype=float)
        if flat.shape != (due := body.samples(counts),):
            raise InputError(f"{flat.size} samples, but the counts call for {due}.")
        if not np.isfinite(flat).all():
            raise InputError("A sample is not a finite number.")
        shapes = [(n, len(sensor.channels)) for n, sensor in zip(counts, body.sensors, strict=True)]
        parts = np.split(flat, np.cumsum([n * width for n, width in shapes])[:-1])
        return cls(tuple(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))

    @property
    def counts(self) -> Counts:
        """How many frames of each sensor were read."""
        return tuple(map(len, self.readings))

    @property
    def samples(self) -> Floats:
        """All readings in a row: by sensor, then by frame, then by channel."""
        return np.concatenate([block.ravel() for block in self.readings])
