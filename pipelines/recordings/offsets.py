"""Removing what sensors read under an unloaded foot, and its drift. A shoe does so itself."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipelines.arrays import Floats, Indices, Mask, runs
from pipelines.gait.stances import LIGHT_PERCENT, LONGEST_S, SHORTEST_S, STANDING_S
from pipelines.gait.stride import longest_swing_s

_HARMFUL_SHARE = 0.06
"""Of the peak load. From 8 % on, the stance rule would see no swing at all."""
_COMMON_SHARE = 0.01
"""An offset that most sensors share comes from the electronics, and is removed from this share."""
_JUMP_SHARE = 0.05
"""No offset leaves its drift by this much of the peak load from one swing to the next."""
_UNLOADED_SHARE = 0.1
_BORNE_SHARE = 0.25
_SLOW_SHARE = 0.7
"""Two loads in a row that take this much of the time for standing are a slow walk."""
_SHORTEST_SWING_S = 0.15
_SWINGS_SMOOTHED = 5
_SWINGS_SAMPLED = 50
_VALUES_AT_ONCE = 1 << 20


class Offsets(NamedTuple):
    """Each sensor's last offset, and how fast the total drifts from swing to swing, per frame."""

    last: Floats
    drifts: Floats

    def then(self, later: "Offsets") -> "Offsets":
        return Offsets(later.last, np.append(self.drifts, later.drifts))


class Removed(NamedTuple):
    """The most that a total fell by, and the offsets."""

    largest: float
    offsets: Offsets


def remove_offsets(
    readings: Floats, absent: Mask, rate_hz: float, least_load: float, known: Offsets | None = None
) -> Removed | None:
    """Take each sensor's swing reading off in place, and return what was, if anything.

    Laces press on a few sensors of any insole. That is real pressure, and stays while it is small.
    `absent` marks the frames that have no readings, and `least_load` is the faintest stance.
    `known` are those of the whole, if this is a part. Then small ones go too, even with no swing.
    """
    if absent.all():
        return None
    load = readings.sum(axis=1)
    load[absent] = np.interp(np.flatnonzero(absent), np.flatnonzero(~absent), load[~absent])
    swings, height = find_swings(load, rate_hz, least_load)
    swings = swings[~absent[swings].any(axis=1)]
    if not len(swings):
        if known is None:
            return None
        _subtract(readings, absent, known.last[None], np.zeros(1))
        return Removed(float(known.last.sum()), known)
    swings = swings[~_in_standing(np.median(load[swings], axis=1), height)]
    drifts = np.diff(np.median(load[swings], axis=1)) / np.diff(swings.mean(axis=1))
    swings = swings[
        ~_lightly_loaded(readings, load, swings, height, known.drifts if known else drifts)
    ]
    floors = np.median(load[swings], axis=1)
    runs_of_swings = sliding_window_view(floors, min(len(floors), _SWINGS_SMOOTHED))
    largest = float(np.abs(np.median(runs_of_swings, axis=1)).max())
    sampled = np.median(readings[swings[:: 1 + len(swings) // _SWINGS_SAMPLED]], axis=1)
    if known is None and largest <= tolerated_share(sampled) * height:
        return None
    offsets = _smoothed(np.array([np.median(readings[frames], axis=0) for frames in swings]))
    _subtract(readings, absent, offsets, swings.mean(axis=1))
    return Removed(largest, Offsets(offsets[-1].copy(), drifts))


def tolerated_share(unloaded: Floats) -> float:
    """Return how much of the peak load may stay in swings that read so, shape (swings, sensors)."""
    return _COMMON_SHARE if np.mean(unloaded != 0) > 0.75 else _HARMFUL_SHARE


def find_swings(load: Floats, rate_hz: float, least_load: float) -> tuple[Indices, float]:
    """Return a few frames from the middle of each swing, and how far a stance rises above them."""
    # Without slow steps, the floor can follow a drift more closely.
    longest_s = LONGEST_S if has_slow_loads(load, rate_hz, least_load) else STANDING_S
    rise, height = _above_floor(load, longest_s, rate_hz)
    stepping = height > max(least_load, 0.2 * height.max())
    low = np.array(runs(stepping & (rise < _UNLOADED_SHARE * height)), dtype=int).reshape(-1, 2)
    lengths_s = np.diff(low)[:, 0] / rate_hz
    low = low[lengths_s >= _SHORTEST_SWING_S]
    dips = np.array(runs(rise < 0.5 * height), dtype=int).reshape(-1, 2)
    around = dips[which := np.searchsorted(dips[:, 0], low[:, 0], side="right") - 1]
    between_loads = (around[:, 0] > 0) & (around[:, 1] < len(load))
    between_loads &= np.diff(around)[:, 0] <= _longest_swings(dips, len(load), rate_hz)[which]
    low, around = low[between_loads], around[between_loads]
    swings = (low[:, :1] + np.diff(low) * np.linspace(0.25, 0.75, 9)).astype(np.intp)
    # A swing has a flat bottom. Swaying from one foot to the other makes round ones.
    if not len(low) or np.median(np.diff(low) / np.diff(around)) < 0.5:
        return swings[:0], 0.0
    heights = height[low[:, 0]]
    return swings[heights > 0.5 * np.median(heights)], float(np.median(heights))


def has_slow_loads(load: Floats, rate_hz: float, least_load: float) -> bool:
    """Return whether two loads in a row last nearly as long as standing, or longer."""
    rise, height = _above_floor(load, LONGEST_S, rate_hz)
    loads = np.array(runs(rise > np.maximum(least_load, _BORNE_SHARE * height))).reshape(-1, 2)
    long = np.diff(loads)[:, 0] > _SLOW_SHARE * STANDING_S * rate_hz
    return bool((long[1:] & long[:-1]).any())


def _above_floor(load: Floats, longest_s: float, rate_hz: float) -> tuple[Floats, Floats]:
    """Return how far the load is above what outlasts a stance, and how far it gets nearby."""
    from scipy.ndimage import grey_opening, maximum_filter1d

    window = round((longest_s + SHORTEST_S) * rate_hz) | 1
    rise = load - grey_opening(load, size=(window,))
    lasting = grey_opening(rise, size=(round(SHORTEST_S * rate_hz / 2) | 1,))
    return rise, maximum_filter1d(lasting, window)


def _longest_swings(dips: Indices, frames: int, rate_hz: float) -> Floats:
    """Return the most frames for which each dip, shape (dips, 2), is a swing and no pause."""
    loads_s = (np.append(dips[:, 0], frames) - np.append(0, dips[:, 1])) / rate_hz
    return np.array([rate_hz * longest_swing_s(*pair) for pair in pairwise(loads_s.tolist())])


def _in_standing(floors: Floats, height: float) -> Mask:
    """Return the swings that lie far above some on either side. They are the sway of a halt."""
    padded = np.pad(floors, _SWINGS_SMOOTHED, mode="edge")
    lowest = sliding_window_view(padded, _SWINGS_SMOOTHED).min(axis=1)
    before, after = lowest[: len(floors)], lowest[-len(floors) :]
    raised: Mask = floors - np.maximum(before, after) > _BORNE_SHARE * height
    return raised


def _lightly_loaded(
    readings: Floats, load: Floats, swings: Indices, height: float, drifts: Floats
) -> Mask:
    """Return the swings with a light, even load that comes or goes at once. That is no drift."""
    floors, frames = np.median(load[swings], axis=1), swings.mean(axis=1)
    if len(drifts) > 1:
        floors -= np.median(drifts) * frames
    loaded = np.zeros(len(swings), dtype=bool)
    for order in (range(len(swings)), reversed(range(len(swings)))):
        clear = None
        for at in order:
            added = 0 if clear is None else floors[at] - floors[clear]
            if _JUMP_SHARE * height < added <= LIGHT_PERCENT / 100 * height:
                each = np.median(readings[swings[at]] - readings[swings[clear]], axis=0)
                loaded[at] |= np.median(each) > each.mean() / 2
            if not loaded[at]:
                clear = at
    return loaded


def _smoothed(values: Floats) -> Floats:
    """Return the running median along the first axis, which follows a drift to its ends."""
    from scipy.ndimage import median_filter

    if len(values) < _SWINGS_SMOOTHED:
        return np.broadcast_to(np.median(values, axis=0), values.shape)
    medians: Floats = median_filter(values, size=_SWINGS_SMOOTHED, axes=(0,), mode="mirror")
    for end, inner, further in ((0, 2, 4), (-1, -3, -5)):
        onward = 2 * medians[inner] - medians[further]
        medians[end] = np.median([values[end], medians[end], onward], axis=0)
    return medians


def _subtract(readings: Floats, absent: Mask, offsets: Floats, frames: Floats) -> None:
    """Subtract offsets that are known at some frames, and change evenly in between."""
    step = 1 + _VALUES_AT_ONCE // readings.shape[1]
    for first in range(0, len(readings), step):
        block = readings[first : first + step]
        at = np.interp(first + np.arange(len(block)), frames, np.arange(len(frames)))
        left, right = np.floor(at).astype(int), np.ceil(at).astype(int)
        block -= offsets[left] + (at - left)[:, None] * (offsets[right] - offsets[left])
        block.clip(0, out=block).round(6, out=block)
    readings[absent] = 0
