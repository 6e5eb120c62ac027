"""A layout for an insole that is a grid of cells.

Grids here have the heel in the first row, and the medial edge in the first column.
"""

from collections.abc import Sequence

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.gait.layout import Layout, Sensor, Side

THRESHOLD_KPA = 20.0

_MIDFOOT_FROM, _FOREFOOT_FROM = 0.3, 0.58
"""In foot lengths: where the built-in layouts divide too."""
_STRAY_SHARE = 0.2
"""A row with less of the widest row's loaded cells holds only creases or shorted traces."""
_SHORTEST_PRINT = 0.5


def grid_layout(
    vendor: str,
    cells: Mask,
    outline: Mask,
    aspect: float,
    regions: Sequence[str | None],
) -> Layout:
    """Return the layout of `cells`, numbered row by row.

    The midline runs through the middle of the `outline`'s heel and forefoot. `aspect` is a cell's
    width over its length. `regions` has one for each row, or None where the file does not say.
    """
    rows, columns = np.nonzero(cells)
    length = rows[-1] - rows[0] + 1
    y = (rows - rows[0] + 0.5) / length
    across = columns - _midline(outline if outline.any() else cells, rows.astype(float))
    sensors = []
    for row, along, off in zip(rows.tolist(), y.tolist(), across.tolist(), strict=True):
        side: Side = "medial" if off < -0.25 else "lateral" if off > 0.25 else "centre"
        region = regions[row] or region_at(along)
        x = float(np.clip(off * aspect / length, -1, 1))
        sensors.append(Sensor(round(x, 3), round(along, 3), region, side))
    return Layout(f"{vendor}-{len(sensors)}", "kPa", THRESHOLD_KPA, tuple(sensors))


def regions_under(loaded: Mask) -> list[str | None]:
    """Return each row's region by the print of the foot, since an insole is trimmed to the shoe.

    A print that is too short to be a whole foot's says nothing.
    """
    widths = loaded.sum(axis=1)
    rows = np.flatnonzero(widths > _STRAY_SHARE * widths.max())
    if not rows.size or (length := rows[-1] - rows[0] + 1) < _SHORTEST_PRINT * len(loaded):
        return [None] * len(loaded)
    return [region_at((row - rows[0] + 0.5) / length) for row in range(len(loaded))]


def region_at(y: float) -> str:
    """Return the region at a distance from the heel, in foot lengths."""
    return "heel" if y < _MIDFOOT_FROM else "midfoot" if y < _FOREFOOT_FROM else "forefoot"


def _midline(outline: Mask, at_rows: Floats) -> Floats:
    rows, columns = np.nonzero(outline)
    y = (rows - rows[0] + 0.5) / (rows[-1] - rows[0] + 1)
    parts = [part for part in (y < _MIDFOOT_FROM, y >= _FOREFOOT_FROM) if part.any()]
    if len(parts) < 2:
        return np.full(len(at_rows), columns.mean())
    (heel_row, heel), (fore_row, fore) = (
        [(values[part].min() + values[part].max()) / 2 for values in (rows, columns)]
        for part in parts
    )
    line: Floats = heel + (at_rows - heel_row) * (fore - heel) / (fore_row - heel_row)
    return line
