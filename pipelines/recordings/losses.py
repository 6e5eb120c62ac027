"""Frames that the recorder lost: finding those that it wrote as zeros, and filling short holes."""

from collections.abc import Collection
from functools import partial

import numpy as np

from pipelines.arrays import Floats, Mask, runs
from pipelines.recordings.recording import LONGEST_STEP_FRAMES, longest_loss
from pipelines.recordings.timeline import Timeline

_LOADED_SHARE = 0.05
_ABRUPT_SHARE = 0.3
_JUMP_SHARE = 0.6
_VALUES_AT_ONCE = 1 << 20


def blank_markers(readings: Floats) -> None:
    """Empty the rows that a recorder filled with -1, -999 or the like, if no other is below 0."""
    lowest = readings.min(axis=1)
    rows = np.flatnonzero(lowest < 0)
    if (
        rows.size
        and np.ptp(lowest[rows]) == 0
        and (readings.max(axis=1)[rows] == lowest[rows]).all()
    ):
        readings[rows] = np.nan


def lost_rows(feet: Collection[Floats], timeline: Timeline, least_load: float) -> list[Mask]:
    """Return each foot's rows that are empty, or zero where the foot cannot have been unloaded.

    `least_load` is the faintest total that could be a stance.
    """
    loads = [readings.sum(axis=1) for readings in feet]
    lost = [np.isnan(load) for load in loads]
    loads = [_bridged(load, missing) for load, missing in zip(loads, lost, strict=True)]
    high = max(least_load, *(float(np.quantile(load, 0.995)) for load in loads))
    places = np.interp(np.arange(len(loads[0])), timeline.rows, timeline.places)
    zeroed = partial(_zeroed, places=places, high=high, longest=longest_loss(timeline.rate_hz))
    if len(loads) > 1:
        on_all = zeroed(loads)
        lost = [missing | on_all for missing in lost]
        loads = [_bridged(load, on_all) for load in loads]
    return [missing | zeroed([load]) for load, missing in zip(loads, lost, strict=True)]


def _bridged(load: Floats, missing: Mask) -> Floats:
    if missing.all() or not missing.any():
        return np.nan_to_num(load)
    return np.interp(np.arange(len(load)), np.flatnonzero(~missing), load[~missing])


def _zeroed(loads: list[Floats], places: Floats, high: float, longest: int) -> Mask:
    """Return the rows that are zero in all of `loads`, though no foot unloads like that."""
    zero: Mask = np.all([load == 0 for load in loads], axis=0)
    lost = np.zeros_like(zero)
    if not zero.any() or zero.all():
        return lost
    starts, stops = np.array(runs(zero)).T
    last = len(zero) - 1
    earlier, later = np.maximum(starts - 1, 0), np.minimum(stops, last)
    # Each foot's load on either side of each run, as a share. At the file's ends it is 0.
    before = np.array([load[earlier] for load in loads]) / high
    after = np.array([load[later] for load in loads]) / high
    fall, rise = 2 * np.max([_steepness(load, longest) for load in loads], axis=0) / high

    def edges(share: float) -> tuple[Mask, Mask]:
        return before.sum(axis=0) > max(share, fall), after.sum(axis=0) > max(share, rise)

    short = places[later] - places[earlier] <= longest + 1.5
    held = short & (np.minimum(before, after) > _LOADED_SHARE).any(axis=0)
    (fell, rose), (cut, resumed) = edges(_ABRUPT_SHARE), edges(_JUMP_SHARE)
    whole = held | (fell & rose) | (cut & (stops > last)) | (resumed & (starts == 0))
    if whole.any():  # This recorder loses frames, so a lesser jump is suspect too.
        cut, resumed = fell, rose
        at_an_end = short & ((starts == 0) | (stops > last))
        whole |= at_an_end & (np.maximum(before, after) > _LOADED_SHARE).any(axis=0)
    for start, stop in zip(starts[whole], stops[whole], strict=True):
        lost[start:stop] = True
    # A hole that runs into a swing has no known length. One frame of it will flag its stance.
    lost[starts[cut]] = lost[stops[resumed] - 1] = True
    return lost


def _steepness(load: Floats, longest: int) -> tuple[float, float]:
    """Return how far this foot's load usually falls and rises in a frame, around a swing."""
    low, high = np.quantile(load, [0.3, 0.995])
    swings = np.array(runs(load <= (low + high) / 2), dtype=int).reshape(-1, 2)
    starts, stops = swings[np.diff(swings)[:, 0] > longest].T
    starts, stops = starts[starts > 0], stops[stops < len(load)]
    falls, rises = load[starts - 1] - load[starts], load[stops] - load[stops - 1]
    return float(np.median(falls) if falls.size else 0), float(
        np.median(rises) if rises.size else 0
    )


def filled(readings: Floats, lost: Mask, timeline: Timeline) -> tuple[Floats, Mask]:
    """Return a foot's readings at each frame of a time line, and which frames were lost.

    Where the rows are the frames, `readings` is filled in place.
    """
    frames = np.arange(len(timeline.time_s))
    known = ~lost[timeline.rows]
    rows, places = timeline.rows[known], timeline.places[known]
    if not rows.size:
        return np.zeros((len(frames), readings.shape[1])), np.ones(len(frames), dtype=bool)
    in_place = len(frames) == len(readings) and np.array_equal(timeline.places, frames)
    result = readings if in_place else np.empty((len(frames), readings.shape[1]))
    wanted = frames[lost] if in_place else frames
    missing = np.zeros(len(frames), dtype=bool)
    for some in np.array_split(wanted, 1 + len(wanted) * readings.shape[1] // _VALUES_AT_ONCE):
        left = (np.searchsorted(places, some, side="right") - 1).clip(0)
        right = np.searchsorted(places, some).clip(max=len(places) - 1)
        span, past = places[right] - places[left], some - places[left]
        weight = np.divide(past, span, out=np.zeros(len(some)), where=span > 0)[:, None]
        values = readings[rows[left]]
        values += weight * (readings[rows[right]] - values)
        outside = (some < places[0]) | (some > places[-1])
        hole = (span > LONGEST_STEP_FRAMES) & (np.minimum(past, span - past) > 0.5)
        values[outside | (span > longest_loss(timeline.rate_hz) + 1.5)] = 0
        result[some], missing[some] = values, outside | hole
    return result, missing
