"""Where a foot's load falls: each sensor's peak, and the path of the centre of pressure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from pipelines.arrays import Floats, Mask
from pipelines.gait.layout import Layout

PATH_POINTS = 21
MOST_RAISED = 0.1
"""The largest share by which a rebuilt peak is raised."""

Rebuilt = tuple[Floats, Mask]
"""A stance's readings, shape (frames, sensors), and which of them were measured."""


class Footprint(Struct, frozen=True):
    """Means over `strides`. `measured` is the share of them in which a sensor was read throughout.

    `cop_path` runs from strike to toe off in equal times, as (x, y) in the layout's foot lengths.
    It is empty if the sensors' places are unknown.
    """

    peaks: list[float]
    measured: list[float]
    cop_path: list[tuple[float, float]]
    strides: int


class StancePrint(NamedTuple):
    """One stance's part in a footprint."""

    peaks: Floats
    measured: Mask
    path: Floats


def footprint_of(stances: Sequence[Rebuilt], layout: Layout) -> Footprint | None:
    """Return the mean footprint of some stances, or None if none bears any load."""
    return mean_footprint([one for stance in stances if (one := print_of(stance, layout))])


def print_of(stance: Rebuilt, layout: Layout) -> StancePrint | None:
    """Return None for a stance that bears no load."""
    field, mask = np.maximum(stance[0], 0), stance[1]
    if not field.any():
        return None
    weights = 1.0 if layout.unit == "N" or (areas := layout.areas) is None else areas
    path = _path(field * weights, layout.positions) if layout.placed else np.zeros(0)
    return StancePrint(field.max(axis=0), np.asarray(mask.all(axis=0)), path)


def mean_footprint(prints: Sequence[StancePrint]) -> Footprint | None:
    if not prints:
        return None
    peaks, measured, paths = (np.array(column, dtype=float) for column in zip(*prints, strict=True))
    return _mean(peaks, measured, paths, [1] * len(prints))


def raised_to(footprint: Footprint, mean_peak: float) -> Footprint:
    """Return the footprint with its rebuilt peaks raised, to agree with the strides' `mean_peak`.

    A rebuilt stance is smoother than a real one. The strides' metrics allow for that.
    """
    peaks = np.array(footprint.peaks)
    rebuilt = peaks * (1 - np.array(footprint.measured))
    lacking = mean_peak - peaks.mean()
    if lacking < 0.01 or not rebuilt.any():  # The peaks are rounded to that.
        return footprint
    share = min(lacking / rebuilt.mean(), MOST_RAISED)
    return structs.replace(footprint, peaks=(peaks + share * rebuilt).round(2).tolist())


def pool_footprints(parts: Sequence[tuple[Footprint, int]]) -> Footprint | None:
    """Return the mean of footprints of one layout, each weighed by the strides it stands for."""
    if not parts:
        return None
    prints, weights = zip(*parts, strict=True)
    pooled = _mean(
        np.array([one.peaks for one in prints]),
        np.array([one.measured for one in prints]),
        np.array([one.cop_path for one in prints]),
        weights,
    )
    strides = sum(one.strides for one in prints)
    return Footprint(pooled.peaks, pooled.measured, pooled.cop_path, strides)


def _mean(peaks: Floats, measured: Floats, paths: Floats, weights: Sequence[int]) -> Footprint:
    path = np.average(paths, axis=0, weights=weights).round(3)
    return Footprint(
        peaks=np.average(peaks, axis=0, weights=weights).round(2).tolist(),
        measured=np.average(measured, axis=0, weights=weights).round(2).tolist(),
        cop_path=[(x, y) for x, y in path.tolist()],
        strides=len(weights),
    )


def _path(forces: Floats, positions: Floats) -> Floats:
    """Return the centre of pressure, shape (PATH_POINTS, 2), of forces (frames, sensors)."""
    totals = forces.sum(axis=1)
    (loaded,) = np.nonzero(totals)
    centres = forces[loaded] @ positions / totals[loaded, None]
    frames = np.linspace(loaded[0], loaded[-1], PATH_POINTS)
    return np.column_stack([np.interp(frames, loaded, axis) for axis in centres.T])
