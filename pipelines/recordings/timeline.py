"""From the times that a file states to evenly spaced frames."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipelines.arrays import Floats, Indices, Mask
from pipelines.recordings.recording import LONGEST_LOSS_S, LONGEST_STEP_FRAMES, longest_loss

_JITTER_FRAMES = 2.5
"""A time may lie this far before that of the row above, and still be put down to jitter."""
_BATCHED_SHARE = 0.3
_GLITCH_ROWS = 7
_STANCE_S = 0.6


class Timeline(NamedTuple):
    """Evenly spaced frames, with jumps at long gaps, and where the file's rows fall among them."""

    rate_hz: float
    time_s: Floats
    """Of each frame."""
    rows: Indices
    """The rows that count."""
    places: Floats
    """The frame of each of those rows: a whole number, unless the rate was uneven."""
    notes: tuple[str, ...] = ()

    def frames_of(self, rows: Mask) -> Mask:
        """Return the frames that lie nearest to some of the file's rows."""
        frames = np.zeros(len(self.time_s), dtype=bool)
        frames[self.places[rows[self.rows]].round().astype(int).clip(max=len(frames) - 1)] = True
        return frames


def at_rate(rows: int, rate_hz: float, first_s: float = 0.0) -> Timeline:
    frames = np.arange(rows)
    return Timeline(rate_hz, first_s + frames / rate_hz, frames, frames.astype(float))


def first_setback(time_s: Floats) -> int | None:
    """Return the first row whose time runs backwards by more than jitter explains, if any."""
    steps = np.diff(time_s)
    if not (steps > 0).any():
        return 1
    back = steps < -_JITTER_FRAMES * np.median(steps[steps > 0])
    return int(back.argmax()) + 1 if back.any() else None


def is_even(time_s: Floats) -> bool:
    """Return whether times rise in even steps, with no row missing."""
    steps = np.diff(time_s)
    usual_s = float(np.median(steps)) if steps.size else 0.0
    return (
        usual_s > 0 and 0.6 * usual_s < steps.min() <= steps.max() <= LONGEST_STEP_FRAMES * usual_s
    )


def steadied(time_s: Floats, *, exact: bool = False) -> tuple[Indices, Floats]:
    """Return the rows that count and their true times, which rise. Missing rows stay missing."""
    rows, steps = np.arange(len(time_s)), np.diff(time_s)
    if is_even(time_s):
        return rows, time_s
    usual_s = float(np.median(steps[steps > 0]))
    gaps = np.flatnonzero(np.diff(time_s) > max(2 * LONGEST_LOSS_S, 3 * usual_s)) + 1
    if not exact:
        time_s = np.concatenate([_evened(part, usual_s) for part in np.split(time_s, gaps)])
    latest = np.maximum.accumulate(time_s)
    new = np.diff(latest, prepend=-np.inf) > 1e-7
    return rows[new], time_s[new]


def timeline_of(stated_s: Floats, rate_hz: float | None = None, *, exact: bool = False) -> Timeline:
    """Return the frames for rows with these times, with room for those that short gaps lack.

    `exact` says that the times have neither jitter nor rounding, so each long step is a loss.
    """
    rows, time_s = steadied(stated_s, exact=exact)
    if len(rows) < 2:
        return Timeline(0.0, time_s, rows, rows.astype(float))
    notes = []
    if repeated := len(stated_s) - len(rows):
        notes.append(f"{repeated:,} rows repeat the time of the row above, and are left out.")
    if np.abs(time_s - stated_s[rows]).max() > 1e-5:
        notes.append("The times are rounded, jittery or repeated, and are evened out.")
        time_s = time_s - time_s[0] if stated_s[0] == 0 else time_s
    rate_hz = rate_hz or rate_of(time_s)
    true = np.diff(time_s) * rate_hz
    true[true > longest_loss(rate_hz) + 1.5] = 1
    steps = np.where(true > LONGEST_STEP_FRAMES, true.round(), 1)
    if _drifts(steps - true, rate_hz):
        steps = true
        notes.append(f"The rate is uneven, so the readings are resampled at {rate_hz:g} Hz.")
    places = np.concatenate([[0], steps.cumsum()])
    frames = np.arange(int(places[-1]) + 1)
    return Timeline(rate_hz, np.interp(frames, places, time_s), rows, places, tuple(notes))


def rate_of(time_s: Floats) -> float:
    """Return the rate of rising times, in spite of gaps and rounding."""
    steps = np.diff(time_s)
    return stated_rate(float(1 / steps[steps <= LONGEST_STEP_FRAMES * _usual_step(steps)].mean()))


def stated_rate(rate_hz: float) -> float:
    """Return a measured rate as a whole number if it is near one, and else to six digits."""
    whole = abs(rate_hz - round(rate_hz)) < 0.002 * rate_hz
    return float(round(rate_hz)) if whole else float(f"{rate_hz:.6g}")


def _usual_step(steps: Floats) -> float:
    """Return the median step, unless so many rows are missing that it may be a double one."""
    short, median = np.quantile(steps[steps > 0], [0.25, 0.5]).tolist()
    multiples = np.abs(steps / short - np.round(steps / short)) < 0.05
    return float(short if multiples.mean() > 0.95 else median)


def foreign_rows(time_s: Floats, feet: Collection[Floats]) -> Mask:
    """Return the empty rows that belong to an event or a faster sensor, not to lost frames."""
    empty: Mask = np.all([np.isnan(readings[:, 0]) for readings in feet], axis=0)
    steps = np.diff(time_s[~empty])
    if not empty.any() or len(steps) < _GLITCH_ROWS:
        return np.zeros_like(empty)
    unbroken = np.concatenate([[False], steps < 1.4 * np.quantile(steps, 0.25), [False]])
    foreign: Mask = empty & unbroken[np.cumsum(~empty)]
    return foreign


def _evened(time_s: Floats, tick_s: float) -> Floats:
    """Return the times of a stretch with no long gap, less what rounding and jitter added."""
    rows, steps = np.arange(len(time_s)), np.diff(time_s)
    if len(rows) < _GLITCH_ROWS or time_s[-1] <= time_s[0]:
        return time_s
    if np.mean(steps == 0) >= _BATCHED_SHARE:
        return _unbatched(time_s, tick_s)
    period_s = float(steps.mean())
    line: Floats = time_s[0] + np.polyval(np.polyfit(rows, time_s - time_s[0], 1), rows)
    # A missing row leaves one long step, and shifts all later times. Jitter leaves many, and none.
    common = np.mean(np.abs(steps / period_s - 1) > 0.4) > 0.02
    if common and np.abs(_running_median(time_s - line)).max() < 0.6 * period_s:
        return line
    period_s = _usual_step(steps)
    if steps.min() > 0.6 * period_s:
        return time_s
    return rows * period_s + _running_median(time_s - rows * period_s)


def _unbatched(time_s: Floats, tick_s: float) -> Floats:
    """Spread the rows that share a time, because the clock is coarse or they came in one packet."""
    rows = np.arange(len(time_s))
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(time_s)) > 0) + 1
    if len(firsts) < 2:  # The first batch counts only if it must, as it may be incomplete.
        firsts = np.append(0, firsts)
    period_s, first_s = np.polyfit(firsts, time_s[firsts] - time_s[0], 1)
    line: Floats = time_s[0] + first_s + period_s * rows
    off = time_s[firsts] - line[firsts]
    if np.abs(off).max() < 0.75 * tick_s:
        return line
    return line + np.interp(rows, firsts, _running_median(off))


def _running_median(values: Floats) -> Floats:
    padded = np.pad(values, _GLITCH_ROWS // 2, mode="edge")
    medians: Floats = np.median(sliding_window_view(padded, _GLITCH_ROWS), axis=1)
    return medians


def _drifts(errors: Floats, rate_hz: float) -> bool:
    """Return whether counting frames would misjudge the length of some stance."""
    drift = errors.cumsum()
    span = max(1, min(round(_STANCE_S * rate_hz), len(drift) - 1))
    return bool(np.abs(drift[span:] - drift[:-span]).max(initial=0) > max(1.5, 0.015 * rate_hz))
