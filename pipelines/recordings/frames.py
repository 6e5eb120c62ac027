"""A recording's time line: its rate, and the frames that the recorder lost."""

import numpy as np

from pipelines.arrays import Floats, Mask, runs
from pipelines.gait.layout import Foot, Layout
from pipelines.recordings.recording import LONGEST_STEP_FRAMES, Recording

LONGEST_LOSS_S = 0.15
"""No swing is this short, so a foot that is loaded on both sides of such a hole never left."""

_LOADED_SHARE = 0.1


def evened(time_s: Floats) -> Floats:
    """Return rising times as they are, or evenly spaced if rounding or jitter alone fakes gaps."""
    steps, frames = np.diff(time_s), np.arange(len(time_s))
    period_s = float(steps.mean())
    if steps.max() <= LONGEST_STEP_FRAMES * min(period_s, float(np.median(steps))):
        return time_s
    line = np.polyval(np.polyfit(frames, time_s - time_s[0], 1), frames) + time_s[0]
    # One missing row leaves a single long step. Rounding and jitter leave many.
    common = np.mean(steps > 1.4 * period_s) > 0.02
    return line if common and np.abs(line - time_s).max() < 0.75 * period_s else time_s


def rate_of(time_s: Floats) -> float:
    """Return the rate of rising times, in spite of gaps and rounding."""
    steps = np.diff(time_s)
    rate_hz = float(1 / steps[steps <= LONGEST_STEP_FRAMES * np.median(steps)].mean())
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 0.002 * rate_hz else rate_hz


def mended(layout: Layout, rate_hz: float, time_s: Floats, feet: dict[Foot, Floats]) -> Recording:
    """Return the recording with lost frames interpolated, whether they were zero or left out."""
    steps = np.diff(time_s) * rate_hz
    short_gaps = (steps > LONGEST_STEP_FRAMES) & (steps <= LONGEST_LOSS_S * rate_hz + 1)
    zeroed = _zeroed([readings.sum(axis=1) for readings in feet.values()], rate_hz)
    if not short_gaps.any() and not zeroed.any():
        return Recording(layout, rate_hz, time_s, feet, zeroed)
    places = np.concatenate([[0], np.where(short_gaps, steps.round(), 1).cumsum()]).astype(int)
    frames = np.arange(places[-1] + 1)
    known = places[~zeroed]
    filled = {
        foot: np.column_stack([np.interp(frames, known, sensor) for sensor in readings[~zeroed].T])
        for foot, readings in feet.items()
    }
    lost = np.isin(frames, known, invert=True)
    return Recording(layout, rate_hz, np.interp(frames, places, time_s), filled, lost)


def _zeroed(loads: list[Floats], rate_hz: float) -> Mask:
    """Return the frames that are zero on every foot, in the middle of one foot's load."""
    empty: Mask = np.all([load == 0 for load in loads], axis=0)
    lost = np.zeros_like(empty)
    loaded = [load > _LOADED_SHARE * load.max() for load in loads]
    for start, stop in runs(empty):
        if start > 0 and stop < len(empty) and stop - start <= LONGEST_LOSS_S * rate_hz:
            lost[start:stop] = any(foot[start - 1] and foot[stop] for foot in loaded)
    return lost
