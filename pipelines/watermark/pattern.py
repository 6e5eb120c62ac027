"""The pattern: where a copy's stances lie, and how their samples line up with the secret chips.

A sample's chips follow from its sensor, its time since the strike and its stance's length. So the
pattern needs no clock, stride number, layout or unit, and yet differs from stride to stride.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices
from pipelines.gait.layout import Foot, Layout, Sensor
from pipelines.gait.stances import find_stances
from pipelines.lazy import special
from pipelines.recordings.recording import Recording
from pipelines.watermark.keys import Secret

_THRESHOLD_SHARE = 0.015
_RAMP = (0.15, 0.55)
"""A foot counts as gradually down between these shares of its stance's usual load."""


class Timing(NamedTuple):
    """A stance's strike and length in frames, to a fraction of one."""

    strike: float
    length: float


def scaled_layout(load: Floats) -> Layout:
    """Return a stand-in for an unknown layout, whose threshold follows a foot's total load."""
    high = float(np.quantile(load[load > 0], 0.98)) if (load > 0).any() else 0.0
    return Layout("total", "", _THRESHOLD_SHARE * high, (Sensor(0, 0.5, "midfoot"),))


def stance_frames(recording: Recording, foot: Foot, layout: Layout | None) -> list[slice]:
    """Return the frames of each stance. Without a layout, the load's own scale is used."""
    load = recording.feet[foot].sum(axis=1)
    layout = layout or scaled_layout(load)
    return [
        slice(part.start + frames.start, part.start + frames.stop)
        for part in recording.unbroken(foot)
        for frames in find_stances(load[part], recording.rate_hz, layout)
    ]


def timing_of(load: Floats) -> Timing:
    """Time a stance by the areas under its two edges, which noise moves less than a crossing."""
    usual = load @ load / load.sum()
    down = np.interp(load / usual, _RAMP, (0, 1))
    first, last = np.flatnonzero(down == 1)[[0, -1]]
    strike = float(first - down[:first].sum())
    return Timing(strike, float(last + down[last:].sum()) - strike)


CHIPS = 8191
"""In a recipient's cyclic sequence. A prime, so that the offsets below do not coincide."""

_MARKED_SAMPLES = 900
_FEWEST_SENSORS, _MOST_SENSORS = 8, 32
"""Only a stance's most loaded sensors are marked. Rounding would wipe the mark off the others."""
_LENGTHS_IN_A_FRAME = 3
"""Stance lengths are told apart this finely, so that even a steady walker uses many chips."""
_SENSOR_CHIPS, _LENGTH_CHIPS = 1021, 127
"""The offsets in the sequence from one sensor to the next, and from one length to the next."""

_RIPPLE = np.array([21, -14, -39, -54, 172, -54, -39, -14, 21]) / 231
"""What a parabola through nine samples leaves of the middle one (Savitzky and Golay)."""
_NEARBY = np.array([1, 2, 3, 3, 3, 2, 1]) / 15
_SMOOTH_RIPPLE = 0.04
_FAINT_SHARE = 0.06
_FEW_SAMPLES = 4


class Reading(NamedTuple):
    """A stance as the detector sees it. The last two axes are (frames, marked sensors)."""

    sensors: Indices
    ripple: Floats
    """Each sample's departure from a smooth curve, as a share of its level."""
    weight: Floats
    """Near 1 where the curve is smooth enough to show a mark, and near 0 on its steep edges."""
    chips: Indices
    """The four chips around each sample."""
    shares: Floats
    """How much each of those counts."""


def chips_of(secret: Secret) -> Floats:
    """Return a recipient's chips: independent and standard normal to all who lack the key."""
    return _normal_values().take(np.frombuffer(secret.stream("pattern", 2 * CHIPS), "<u2"))


def read(field: Floats) -> Reading:
    """Read a stance of shape (frames, sensors). Neither the key nor the unit plays a part."""
    field = field.clip(0) / field.max()
    count = min(max(_MARKED_SAMPLES // len(field), _FEWEST_SENSORS), _MOST_SENSORS)
    sensors = np.argsort(-field.sum(axis=0), kind="stable")[:count]
    marked = field[:, sensors]
    level = _filtered(marked, _NEARBY)
    ripple = _filtered(marked, _RIPPLE) / level.clip(_FAINT_SHARE / 2)
    weight = (level > _FAINT_SHARE) / (1 + _filtered(ripple**2, _NEARBY) / _SMOOTH_RIPPLE**2)
    return Reading(sensors, ripple, weight, *_places(field.sum(axis=1), sensors))


def evidence(fields: Iterable[Floats]) -> Floats:
    """Return some stances' evidence for each chip, as a vector of length 1, or of 0 if none."""
    sums, counts = np.zeros(CHIPS), np.zeros(CHIPS)
    for one in map(read, fields):
        sums += np.bincount(
            one.chips.ravel(), (one.shares * one.weight * one.ripple).ravel(), CHIPS
        )
        counts += np.bincount(one.chips.ravel(), (one.shares * (one.weight > 0)).ravel(), CHIPS)
    # A chip that many samples show is surer, but must not drown out the rest.
    means = sums / (counts + _FEW_SAMPLES)
    return means / (float(np.linalg.norm(means)) or 1)


def gains(field: Floats, chips: Floats) -> Floats:
    """Return how much the evidence for some chips gains by raising each sample by a share."""
    one = read(field)
    wanted = (chips[one.chips] * one.shares).sum(axis=0) * one.weight
    result = np.zeros_like(field)
    result[:, one.sensors] = _filtered(wanted, _RIPPLE)
    return result


def _places(load: Floats, sensors: Indices) -> tuple[Indices, Floats]:
    strike, length = timing_of(load)
    tick, late = np.divmod(np.arange(len(load))[:, None] - strike, 1)
    kind, long = divmod(length * _LENGTHS_IN_A_FRAME, 1)
    first = sensors * _SENSOR_CHIPS + int(kind) * _LENGTH_CHIPS + tick.astype(np.intp)
    chips = first + np.array([0, 1, _LENGTH_CHIPS, _LENGTH_CHIPS + 1])[:, None, None]
    shares = [along * across for across in (1 - long, long) for along in (1 - late, late)]
    return chips % CHIPS, np.array(shares)


def _filtered(values: Floats, kernel: Floats) -> Floats:
    return scipy.ndimage.correlate1d(values, kernel, axis=0, mode="constant")


@cache
def _normal_values() -> Floats:
    values: Floats = special.ndtri((np.arange(1 << 16) + 0.5) / (1 << 16))
    return values
