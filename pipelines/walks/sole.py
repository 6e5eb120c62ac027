"""A foot's outline around a layout's sensors, and the patch of it that each sensor stands for."""

import math
from functools import lru_cache

import numpy as np
import scipy
from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.gait.layout import Layout

Points = list[tuple[float, float]]

COLOURS = ("#fff8e7", "#fcdc8b", "#f6a34c", "#dd5a45", "#992a66", "#40135c")
"""From no load to the top of the scale. They darken steadily, so hue need not be seen."""

# An insole from heel to toe, in foot lengths: y, and the x of its medial and lateral edges.
_EDGES = np.array(
    [
        (0.000, -0.035, 0.075),
        (0.045, -0.085, 0.125),
        (0.140, -0.110, 0.150),
        (0.280, -0.105, 0.155),
        (0.420, -0.100, 0.165),
        (0.550, -0.140, 0.180),
        (0.680, -0.190, 0.185),
        (0.800, -0.200, 0.155),
        (0.900, -0.180, 0.105),
        (0.975, -0.135, 0.035),
        (1.010, -0.085, -0.025),
    ]
)
_MARGIN = 0.025
_TILES_WIDTH = 0.36
_FAR = np.array([(-9.0, -9.0), (9.0, -9.0), (9.0, 9.0), (-9.0, 9.0)])


class Sole(Struct, frozen=True):
    """As a layout has it: lateral is positive x, and the toes are at y = 1.

    A cell reaches past the outline, and is to be clipped by it.
    """

    outline: Points
    sensors: Points
    cells: list[Points]
    placed: bool = True
    """If not, this is no sole but a chart of tiles, in the order of the sensors' numbers."""


@lru_cache(maxsize=32)
def sole_of(layout: Layout) -> Sole:
    """Return the drawing of a layout. It is a sketch: a layout does not know its true outline."""
    if not layout.placed:
        return _tiles(layout.size)
    positions = layout.positions
    nearest = scipy.spatial.Voronoi(np.vstack([positions, _FAR]), qhull_options="Qbb Qc Qz Q12")
    cells = []
    for position, region in zip(positions, nearest.point_region, strict=False):
        corners = nearest.vertices[[at for at in nearest.regions[region] if at >= 0]]
        cells.append(_points(corners[np.argsort(np.arctan2(*(corners - position).T))]))
    return Sole(_points(_outline(positions)), _points(positions), cells)


def colour_of(share: float) -> str:
    """Return the colour for a load, as a share of the top of the scale."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS]).T
    stops = np.linspace(0, 1, len(COLOURS))
    return "#" + bytes(round(np.interp(share, stops, channel)) for channel in channels).hex()


def _tiles(sensors: int) -> Sole:
    """Return a square for each sensor, in rows from the top, inside a plain frame."""
    across = math.ceil(math.sqrt(sensors * _TILES_WIDTH))
    rows = math.ceil(sensors / across)
    side = min(_TILES_WIDTH / across, 1 / rows)
    row, column = np.divmod(np.arange(sensors), across)
    centres = side * np.column_stack([column - (across - 1) / 2, (rows - 1) / 2 - row]) + (0, 0.5)
    square = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    cells = [_points(centre + side * square) for centre in centres]
    return Sole(_points(square * (_TILES_WIDTH, 1) + (0, 0.5)), _points(centres), cells, False)


def _outline(positions: Floats) -> Floats:
    """Lean the usual insole towards the sensors, and widen it until it holds them all."""
    y, medial, lateral = _EDGES.T
    middle, half = (medial + lateral) / 2, (lateral - medial) / 2
    y = np.interp(y, (0, 1), (-0.012, 1.012)) + np.where(y > 1, 0.01, 0)
    across, along = positions.T
    off = across - np.interp(along, y, middle)
    centred = along - along.mean()
    lean = float(centred @ off / (centred @ centred + 0.05))
    middle = middle + off.mean() + lean * (y - along.mean())
    needed = (np.abs(across - np.interp(along, y, middle)) + _MARGIN) / np.interp(along, y, half)
    half = half * max(1.0, float(needed.max()))
    ring = np.concatenate([middle + half, (middle - half)[::-1]]), np.concatenate([y, y[::-1]])
    # A closed cubic spline. Importing scipy.interpolate for it would cost the gateway 15 MB.
    around = [np.linspace(0, 2 * len(y), 120, endpoint=False)]
    return np.column_stack(
        [scipy.ndimage.map_coordinates(axis, around, mode="grid-wrap") for axis in ring]
    )


def _points(array: Floats) -> Points:
    return [(x, y) for x, y in array.round(4).tolist()]
