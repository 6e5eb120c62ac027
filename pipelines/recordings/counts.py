"""From raw counts to readings that rise with the load: by a curve, or by turning them over."""

import numpy as np

from pipelines.arrays import Floats, Mask, runs
from pipelines.errors import InputError
from pipelines.gait.curves import Curve
from pipelines.gait.stances import LONGEST_S, SHORTEST_S

_RESTING_SHARE = 0.05
_ROWS_SAMPLED = 5000
_JUDGED_S = 8.0
_FEWEST_DIPS = 2
_FLAT_SHARE = 0.06
_UNEVEN_SHARE = 0.02
"""Of the range. The highest or lowest quarter of the totals spans less or more than these."""
_VALUES_AT_ONCE = 1 << 20


def curve_for(name: str, curve: Curve, sensors: int, inverted: bool | None) -> Curve:
    """Return the curve, or raise InputError unless it suits the file and the other options."""
    try:
        curve.check(sensors)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if inverted and curve.rises(sensors).any():
        raise InputError(
            f"{name}: --invert says that the counts fall under load, but --curve that they rise. "
            "A curve applies to the raw count, so leave out --invert."
        )
    return curve


def apply_curve(counts: Floats, curve: Curve) -> Mask:
    """Turn a foot's counts into loads in place, and return the rows that were clipped."""
    if not curve.rises(counts.shape[1]).any():
        _blank_zeros(counts)
    clipped = np.zeros(len(counts), dtype=bool)
    step = 1 + _VALUES_AT_ONCE // counts.shape[1]
    for rows in (slice(first, first + step) for first in range(0, len(counts), step)):
        clipped[rows] = curve.clipped(counts[rows]).any(axis=1)
        counts[rows] = curve.values(counts[rows]).round(6)
    return clipped


def invert(readings: Floats, levels: Floats | None = None) -> Floats | None:
    """Turn a foot's readings, in place, into how far each lies below its sensor's resting level.

    Return those levels. They are found in the readings, unless they are given.
    """
    _blank_zeros(readings)
    total = readings.sum(axis=1)
    if np.isnan(total).all():
        return levels
    if levels is None:
        low, high = np.nanquantile(total, [0.02, 0.98])
        resting = np.flatnonzero(total >= high - _RESTING_SHARE * (high - low))
        levels = np.median(readings[resting[:: 1 + len(resting) // _ROWS_SAMPLED]], axis=0)
    np.subtract(levels, readings, out=readings)
    readings.clip(0, out=readings).round(6, out=readings)
    return levels


def _blank_zeros(falling: Floats) -> None:
    """No foot presses all of many sensors to their end, so rows of zeros are lost frames."""
    zero = ~falling.any(axis=1)
    if falling.shape[1] > 2 and np.count_nonzero(falling[~zero] == 0) < zero.sum():
        falling[zero] = np.nan


def fall_under_load(readings: Floats, rate_hz: float) -> bool:
    """Return whether a foot's total rests at the top of its range, and dips once in each stride.

    All sensors are unloaded at once in a swing, so that end of the total is the flat one.
    """
    spans = np.nan_to_num(np.fmax.reduce(readings) - np.fmin.reduce(readings))
    if not spans.any():
        return False
    # A column on a far larger scale, such as an accelerometer's, must not decide alone.
    total = readings @ (1 / spans.clip(np.median(spans[spans > 0.01 * spans.max()])))
    total = total[~np.isnan(total)]
    if np.count_nonzero(total) < 0.85 * len(total):
        return False  # Its zeros are too many for lost frames, so it rests at the bottom.
    total = total[total != 0]
    parts = np.array_split(total, max(1, int(len(total) / (_JUDGED_S * rate_hz))))
    levels = np.array([np.quantile(part, [0.03, 0.25, 0.75, 0.97]) for part in parts if len(part)])
    if not len(levels):
        return False
    spans = levels[:, 3] - levels[:, 0]
    falling = rising = 0
    for at in np.flatnonzero(spans > 0.5 * spans.max()).tolist():
        bottom, _, top = np.diff(levels[at]) / spans[at]
        dips = runs(parts[at] < levels[at, 3] - 0.2 * spans[at])
        steps = sum(SHORTEST_S <= (stop - start) / rate_hz <= LONGEST_S for start, stop in dips)
        if steps >= _FEWEST_DIPS:
            falling += top < _FLAT_SHARE and bottom > max(_UNEVEN_SHARE, 3 * top)
            rising += bottom < max(_UNEVEN_SHARE, top)
    return falling > rising
