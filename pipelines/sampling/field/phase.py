"""Where in the usual stance each frame of a longer or shorter one belongs."""

import numpy as np
from numpy.typing import NDArray

from pipelines.arrays import Floats

Singles = NDArray[np.float32]

STRIKE_SHARE = 0.2
TOE_OFF_SHARE = 0.4
"""The shares of the stance, at its two ends, that resist stretching."""
TOE_OFF_RIGIDITY = 0.5
"""How far toe off keeps its pace in a slower or faster stance: 1 is wholly, as foot strike does."""

RIGIDITY = 0.75
"""The same for both ends, where foot strike is not rigid."""


def phases_of(frames: int, usual_frames: int, *, rigid_strike: bool = True) -> Floats:
    """Return each frame's phase, rising from 0 to 1. Mid-stance takes most of any stretch.

    With a rigid strike the first frames fall on those of the usual stance, which keeps the heel's
    impact sharp: it lasts only a frame or two.
    """
    phases = np.zeros(frames)
    if frames > 1:
        steps = _steps if rigid_strike else _yielding_steps
        np.cumsum(steps(frames, usual_frames), out=phases[1:])
        phases /= phases[-1]
    return phases


def _steps(frames: int, usual_frames: int) -> Floats:
    """Return how many frames of the usual stance lie between each frame and the next."""
    between = (np.arange(frames - 1) + 0.5) / max(min(frames, usual_frames) - 1, 1)
    rigid = np.exp(-((between / STRIKE_SHARE) ** 2))
    rigid += TOE_OFF_RIGIDITY * np.exp(-((between[::-1] / TOE_OFF_SHARE) ** 2))
    pace = (max(usual_frames - 1, 1) - rigid.sum()) / (1 - rigid).sum()
    steps: Floats = rigid + (1 - rigid) * pace
    return steps


def _yielding_steps(frames: int, usual_frames: int) -> Floats:
    """The same up to a factor, where both ends stretch a little."""
    stretch = frames / usual_frames
    between = (np.arange(frames - 1) + 0.5) * (max(stretch, 1) / STRIKE_SHARE / (frames - 1))
    rigid = np.exp(-between)
    steps: Floats = stretch ** (RIGIDITY * (rigid + rigid[::-1]))
    return steps


class Resampler:
    """Interpolates tables of `rows` rows, which lie evenly from phase 0 to phase 1."""

    def __init__(self, rows: int, phases: Floats) -> None:
        at = phases * (rows - 1)
        self._below = at.astype(np.intp)
        self._above = np.minimum(self._below + 1, rows - 1)
        self._share = (at - self._below).astype(np.float32)[:, None]

    def __call__(self, table: Singles) -> Singles:
        flat = table.reshape(len(table), -1)
        rows, lower = flat.take(self._above, axis=0), flat.take(self._below, axis=0)
        rows -= lower
        rows *= self._share
        rows += lower
        return rows.reshape(-1, *table.shape[1:])


def resample(table: Singles, phases: Floats) -> Singles:
    """Interpolate along the first axis, whose rows lie evenly from phase 0 to phase 1."""
    return Resampler(len(table), phases)(table)


def align(stance: Singles, usual_frames: int, rows: int) -> Singles:
    """Return a stance at evenly spaced phases, shape (rows, sensors)."""
    own = phases_of(len(stance), usual_frames)
    return resample(stance, np.interp(np.linspace(0, 1, rows), own, np.linspace(0, 1, len(own))))
