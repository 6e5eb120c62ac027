"""Two simple ways to read a share of the samples, which a planner must beat at the same cost.

`rotation` reads the sensors in turn and interpolates. `every_nth` reads a few strides in full and
nothing of the others. Neither uses a later stride. Their constants are those that gave the least
error on the tuning people of `rigs/people.py`.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from pipelines.arrays import Floats, Mask
from pipelines.gait.layout import Layout
from pipelines.gait.metrics import MetricCalculator
from pipelines.sampling.schedule import Readings

READINGS_FOR_A_CURVE = 6
"""With fewer readings of a sensor in a stance, interpolate over its neighbours too."""
MOST_KNOTS = 2000
"""At most so many readings shape a thin-plate spline, whose cost grows with their cube."""
HELD_STRIDES = 10
"""`every_nth` reports the median of so many full strides, which errs less than the last alone."""

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_SMOOTHING = 1e-9
"""Keeps a spline solvable when sensors share a place, or all lie on one line."""


class Estimated(NamedTuple):
    """One stride's metrics in the calculator's order, and how many samples were read for them."""

    metrics: Floats
    samples: int


Baseline = Callable[
    [Sequence[Floats], Iterable[Floats], MetricCalculator, float], Iterator[Estimated]
]
"""Given the calibration's stances, reads a share of the samples of later ones, in order of time."""


def rotation(
    training: Sequence[Floats], scored: Iterable[Floats], calculator: MetricCalculator, share: float
) -> Iterator[Estimated]:
    """Read the sensors in turn, and measure the interpolated stance. It learns nothing."""
    for field in scored:
        mask = rotation_mask(calculator.layout, len(field), share)
        rebuilt = interpolate(Readings(mask, field[mask]), calculator.layout)
        yield Estimated(calculator.measure(rebuilt), int(mask.sum()))


def every_nth(
    training: Sequence[Floats], scored: Iterable[Floats], calculator: MetricCalculator, share: float
) -> Iterator[Estimated]:
    """Read that share of the strides in full. The others get the median of the latest full ones."""
    latest = deque(map(calculator.measure, training[-HELD_STRIDES:]), maxlen=HELD_STRIDES)
    for at, field in enumerate(scored):
        if int((at + 1) * share + 0.5) > int(at * share + 0.5):
            latest.append(calculator.measure(field))
            yield Estimated(latest[-1], field.size)
        else:
            yield Estimated(_median(np.array(latest)), 0)


BASELINES: dict[str, Baseline] = {"rotation": rotation, "every_nth": every_nth}
LABELS = {"rotation": "rotation", "every_nth": "every Nth stride"}


def rotation_mask(layout: Layout, frames: int, share: float) -> Mask:
    """Return the mask (frames, sensors) of a rotation. Successive sensors lie far apart."""
    heel_to_toe = np.argsort(layout.positions[:, 1], kind="stable")
    order = heel_to_toe[np.argsort(np.arange(layout.size) * _GOLDEN_RATIO % 1)]
    read_so_far = np.floor(np.arange(frames + 1) * share * layout.size + 0.5).astype(int)
    mask = np.zeros((frames, layout.size), dtype=bool)
    mask[np.repeat(np.arange(frames), np.diff(read_so_far)), np.resize(order, read_so_far[-1])] = (
        True
    )
    return mask


def interpolate(readings: Readings, layout: Layout) -> Floats:
    """Return the whole stance, shape (frames, sensors), from these readings and nothing else."""
    field = readings.scattered()
    if readings.complete or not readings.values.size:
        return field
    if readings.mask.sum(axis=0).min() >= READINGS_FOR_A_CURVE:
        columns = zip(field.T, readings.mask.T, strict=True)
        rebuilt = np.column_stack([_over_time(values, read) for values, read in columns])
    else:
        rebuilt = _over_time_and_sole(readings, layout)
    return np.where(readings.mask, field, rebuilt.clip(0))


def _median(rows: Floats) -> Floats:
    """Return each column's median without its NaNs, or NaN if it has nothing else."""
    known = ~np.isnan(rows).all(axis=0)
    medians = np.full(rows.shape[1], np.nan)
    medians[known] = np.nanmedian(rows[:, known], axis=0)
    return medians


def _over_time(values: Floats, read: Mask) -> Floats:
    """Interpolate one sensor, which is unloaded just before the stance and just after it.

    A cubic spline finds a peak between two readings, but swings about zero. So the lower half of
    the load follows a monotone curve.
    """
    frames = np.arange(len(values))
    knots, loads = frames[read], values[read]
    monotone = scipy.interpolate.PchipInterpolator(
        np.r_[-1, knots, len(values)], np.r_[0, loads, 0]
    )(frames)
    high = (monotone > loads.max() / 2) & (knots[0] <= frames) & (frames <= knots[-1])
    return np.where(high, scipy.interpolate.CubicSpline(knots, loads)(frames), monotone)


def _over_time_and_sole(readings: Readings, layout: Layout) -> Floats:
    """Fit a thin-plate spline, in which the stance's duration counts as one foot length."""
    frames = len(readings.mask)
    cells = np.stack([np.insert(layout.positions, 0, at / frames, axis=1) for at in range(frames)])
    # So the spline is flat in directions with no readings.
    cells -= cells[readings.mask].mean(axis=0)
    count = min(readings.values.size, MOST_KNOTS)
    used = np.linspace(0, readings.values.size - 1, count).round().astype(int)
    knots = cells[readings.mask][used]

    def basis(points: Floats) -> Floats:
        squares = scipy.spatial.distance.cdist(points, knots, "sqeuclidean") + np.finfo(float).tiny
        return np.column_stack([squares * np.log(squares), np.ones(len(points)), points])

    at_knots = basis(knots)
    system = np.vstack([at_knots, np.pad(at_knots[:, count:].T, ((0, 0), (0, 4)))])
    system += _SMOOTHING * np.diag(np.r_[np.ones(count), -np.ones(4)])
    weights = np.linalg.solve(system, np.pad(readings.values[used], (0, 4)))
    return np.array([basis(points) @ weights for points in cells])
