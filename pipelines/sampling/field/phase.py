"""Where in the usual stance each frame of a longer or shorter one belongs."""

import numpy as np
from numpy.typing import NDArray

from pipelines.arrays import Floats, Indices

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


def rows_around(phases: Floats, rows: int | Indices) -> tuple[Indices, Singles]:
    """Return the two rows of a table around each phase (2, ...), and the upper one's share.

    The table's rows lie evenly from phase 0 to phase 1.
    """
    at = phases * (rows - 1)
    below = at.astype(np.intp)
    return np.array([below, np.minimum(below + 1, rows - 1)]), (at - below).astype(np.float32)


def interpolated(lower: Singles, upper: Singles, share: Singles) -> Singles:
    """Return what lies between two rows, in the place of `upper`."""
    upper -= lower
    upper *= share
    upper += lower
    return upper


def resample(table: Singles, phases: Floats) -> Singles:
    """Interpolate along the first axis, whose rows lie evenly from phase 0 to phase 1."""
    around, share = rows_around(phases, len(table))
    lower, upper = table.reshape(len(table), -1).take(around, axis=0)
    return interpolated(lower, upper, share[:, None]).reshape(-1, *table.shape[1:])


def align(stance: Singles, usual_frames: int, rows: int) -> Singles:
    """Return a stance at evenly spaced phases, shape (rows, sensors)."""
    own = phases_of(len(stance), usual_frames)
    return resample(stance, np.interp(np.linspace(0, 1, rows), own, np.linspace(0, 1, len(own))))
