"""A simulated device and lossy link: all that the gateway would receive of a recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.compressive.matrices import BLOCK, Kind, Matrix, check_length
from pipelines.compressive.packets import WindowHeader, gather, header_of, held, scatter, share_of
from pipelines.errors import InputError
from pipelines.signal_quality import Flags


def lost_packets(count: int, loss: float, burst: float | None, seed: int) -> Mask:
    """Return which packets are lost (Charbiwala, 6.18, 6.19). `burst` is a run's mean length."""
    chances = np.random.default_rng(seed).random(count)
    if burst is None or loss in (0, 1):
        return chances < loss
    if not burst >= (shortest := max(1, loss / (1 - loss))):
        raise InputError(f"At a loss of {loss:g}, --burst must be at least {shortest:.3g}.")
    onset, persistence = loss / (burst * (1 - loss)), 1 - 1 / burst
    lost, odds = np.zeros(count, dtype=bool), loss
    for at, chance in enumerate(chances.tolist()):
        lost[at] = chance < odds
        odds = persistence if lost[at] else onset
    return lost


_FINEST_STEPS = 2**16
_LARGEST = 2**31 - 1


class Received(NamedTuple):
    first: int
    """The number of its first sample."""
    matrix: Matrix
    arrived: Floats
    header: WindowHeader


class Converter(NamedTuple):
    """Between a physical unit and a device's integers."""

    zero: float
    step: float

    def counts(self, values: Floats) -> Floats:
        """Return whole numbers, and NaN for NaN."""
        counts: Floats = np.clip((values - self.zero) / self.step, -_LARGEST, _LARGEST).round()
        return counts

    def values(self, counts: Floats) -> Floats:
        return counts * self.step + self.zero


def converter_for(values: Floats, step: float) -> Converter:
    """Return the converter of a known step or else, for samples like these, one of 16 bits."""
    known = values[np.isfinite(values)]
    if not len(known):
        return Converter(0.0, step or 1 / _FINEST_STEPS)
    finest = float(np.ptp(known)) / _FINEST_STEPS
    return Converter(float(known[0]), max(step, finest) or 1 / _FINEST_STEPS)


@dataclass(frozen=True)
class Link:
    """How a device measures and sends, and how its packets are lost."""

    keep: float = 0.4
    """Measurements sent over samples."""
    loss: float = 0.0
    burst: float | None = None
    kind: Kind = "projections"
    length: int = 1024
    parts: int = 32
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.keep <= 1:
            raise InputError(f"--keep must be over 0 and at most 1, as 0.4 is, not {self.keep:g}.")
        if not 0 <= self.loss <= 1:
            raise InputError(f"--loss must be from 0 to 1, as 0.2 is, not {self.loss:g}.")
        check_length(self.length)
        share_of(0, self.parts)
        Matrix(self.kind, self.seed, 0, self.length, self.length)
        lost_packets(0, self.loss, self.burst, self.seed)

    def carry(self, counts: Floats, flags: Flags) -> Iterator[Received]:
        """Yield each window. The last is filled to whole blocks by holding its last sample."""
        firsts = range(0, len(counts), self.length)
        lost = lost_packets(len(firsts) * self.parts, self.loss, self.burst, self.seed)
        for number, first in enumerate(firsts):
            samples = held(counts[first : first + self.length])
            if short := -len(samples) % min(self.length, BLOCK):
                samples = np.pad(samples, (0, short), mode="edge")
            count = int(self.keep * (first + len(samples))) - int(self.keep * first)
            count = min(max(count, -(-len(samples) // BLOCK)), len(samples))
            matrix = Matrix(self.kind, self.seed, number, len(samples), count)
            sent = enumerate(scatter(matrix.measure(samples), self.parts))
            arrived = {
                part: values for part, values in sent if not lost[number * self.parts + part]
            }
            header = header_of(flags[first : first + self.length])
            yield Received(first, matrix, gather(count, self.parts, arrived), header)
