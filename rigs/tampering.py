"""Ways to alter one foot's copy, each with the strides that `verify` must name for it.

Each function's docstring is its row's label in the watermark benchmark.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipelines.recordings.recording import Recording
from rigs.degradations import Random, mapped, rows_of

Tampered = tuple[Recording, set[int]]
"""The strides count from 1."""
Tampering = Callable[[Recording, list[slice], int, Random], Tampered]
"""Takes a copy of one foot, its stances, and the place of one that has a neighbour on each side."""


def _edited(copy: Recording, frames: slice, factor: float) -> Recording:
    result = mapped(copy, np.copy)
    (readings,) = result.feet.values()
    readings[frames] = (readings[frames] * factor).round(2)
    return result


def _nudged(copy: Recording, start: int, stop: int, random: Random) -> Recording:
    result = mapped(copy, np.copy)
    (readings,) = result.feet.values()
    readings[random.integers(start, stop), random.integers(readings.shape[1])] += 0.01
    return result


def _spliced(copy: Recording, *pieces: tuple[int, int]) -> Recording:
    """Join some stretches of frames, and number the times anew."""
    result = rows_of(copy, np.concatenate([np.arange(*piece) for piece in pieces]))
    return replace(result, time_s=np.arange(len(result.time_s)) / copy.rate_hz)


def sample(copy: Recording, stances: list[slice], at: int, random: Random) -> Tampered:
    """One sample of a stance, by 0.01"""
    return _nudged(copy, stances[at].start, stances[at].stop, random), {at + 1}


def swing(copy: Recording, stances: list[slice], at: int, random: Random) -> Tampered:
    """One sample of a swing, by 0.01"""
    return _nudged(copy, stances[at].stop, stances[at + 1].start, random), {at + 1}


def scale(copy: Recording, stances: list[slice], at: int, random: Random) -> Tampered:
    """A stride and its swing, scaled by up to 20 %"""
    factor = 1 + random.choice([-1, 1]) * random.uniform(0.01, 0.2)
    return _edited(copy, slice(stances[at].start, stances[at + 1].start), factor), {at + 1}


def zero(copy: Recording, stances: list[slice], at: int, _: Random) -> Tampered:
    """A stance set to zero"""
    return _edited(copy, stances[at], 0), {at + 1}


def remove(copy: Recording, stances: list[slice], at: int, _: Random) -> Tampered:
    """A stride's rows deleted"""
    rows = np.delete(np.arange(len(copy.time_s)), slice(stances[at].start, stances[at + 1].start))
    return rows_of(copy, rows), {at + 1}


def substitute(copy: Recording, stances: list[slice], at: int, random: Random) -> Tampered:
    """A stance replaced by another"""
    own, other = stances[at], stances[(at + random.integers(1, len(stances))) % len(stances)]
    pieces = (0, own.start), (other.start, other.stop), (own.stop, len(copy.time_s))
    return _spliced(copy, *pieces), {at + 1}


def swap(copy: Recording, stances: list[slice], at: int, _: Random) -> Tampered:
    """Two neighbouring strides swapped"""
    first, second, end = (stances[place].start for place in (at - 1, at, at + 1))
    pieces = (0, first), (second, end), (first, second), (end, len(copy.time_s))
    return _spliced(copy, *pieces), {at, at + 1}


TAMPERINGS: tuple[Tampering, ...] = (sample, swing, scale, zero, remove, substitute, swap)
