"""Insoles that are a grid of cells: gathering their frames, and making their layout.

Grids here have the heel in the first row, and the medial edge in the first column.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.errors import InputError
from pipelines.gait.layout import MAX_SENSORS, Layout, Sensor, Side
from pipelines.gait.regions import FOREFOOT_FROM, MIDFOOT_FROM, with_usual_regions
from pipelines.recordings.scratch import RowStore
from pipelines.recordings.tables.cells import Delimiter, filled, split
from pipelines.recordings.tables.rows import Rows
from pipelines.recordings.tables.source import Line, Source

MAX_GRID_CELLS = 4 * MAX_SENSORS
_LINES_AT_ONCE = 4096


class Grids:
    """Grids of one shape. A cell without a value is NaN."""

    def __init__(self, source: Source, delimiter: Delimiter, rows: int, columns: int) -> None:
        self.shape = (rows, columns)
        self._source = source
        self._delimiter = delimiter
        widths = range(columns, columns + 1)
        self._rows = Rows(
            source, delimiter, range(columns), widths, "the grid has", frame_rows=rows
        )
        self._waiting: list[Line] = []

    @classmethod
    def sized(
        cls, source: Source, delimiter: Delimiter, rows: float | None, columns: float | None
    ) -> Self:
        if not rows or not columns or min(rows, columns) < 1:
            raise InputError(f"{source.name}: the header lacks the grid's rows and columns.")
        if rows * columns > MAX_GRID_CELLS:
            raise InputError(
                f"{source.name}: a grid of {rows:g} by {columns:g} is over the limit of "
                f"{MAX_SENSORS:,} sensors. Solebase reads insoles, not mats."
            )
        return cls(source, delimiter, int(rows), int(columns))

    def is_cut(self, lines: list[Line]) -> bool:
        """Return whether these lines stop short of a whole grid."""
        rows, columns = self.shape
        if len(lines) < rows:
            return True
        return len(filled(split(lines[rows - 1].text, self._delimiter))) < columns

    def add(self, start: Line, lines: list[Line]) -> None:
        """Take in the rows of the frame that begins at `start`. One with none was lost."""
        rows, columns = self.shape
        lines = (
            lines or [Line(start.number, (self._delimiter or " ").join(["nan"] * columns))] * rows
        )
        if len(lines) != rows:
            problem = f"this frame has {len(lines)} rows, but the grid has {rows}."
            raise self._source.error(start, problem)
        self._waiting += lines
        if len(self._waiting) >= _LINES_AT_ONCE:
            self._flush()

    def finish(self) -> int:
        """Take in what waits, and return how many frames there are."""
        self._flush()
        if (frames := len(self._rows.store)) < 2:
            raise InputError(f"{self._source.name}: there are no frames, or only one.")
        return frames

    def read(self, frames: slice) -> Floats:
        """Return some grids, shape (frames, rows, columns)."""
        return self._rows.store.read(frames).reshape(-1, *self.shape)

    def blocks(self) -> Iterator[Floats]:
        """Yield all grids, a bounded number at a time."""
        return (block.reshape(-1, *self.shape) for _, block in self._rows.store.blocks())

    def loaded(self) -> Mask:
        """Return the cells that ever read more than 0."""
        loaded: Mask = np.any([(block > 0).any(axis=0) for block in self.blocks()], axis=0)
        return loaded

    def _flush(self) -> None:
        self._rows.add(self._waiting)
        self._waiting = []


class FrameStarts:
    """The line at which each frame begins, and its number or its time."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._store = RowStore(2, on_disk=source.on_disk)

    def __len__(self) -> int:
        return len(self._store)

    def add(self, start: Line, mark: float) -> None:
        self._store.add(np.array([start.number, mark], dtype=float))

    def read(self, frames: slice) -> tuple[Floats, Callable[[int, str], InputError]]:
        """Return some frames' marks, and what makes the error for a problem in one of them."""
        lines, marks = self._store.read(frames).T
        return marks, lambda at, problem: self._source.error(Line(int(lines[at]), ""), problem)


THRESHOLD_KPA = 20.0

_NOISE_SHARE = 0.2
"""A row with less of the widest row's loaded cells holds only creases or shorted traces."""
_SHORTEST_PRINT = 0.5
_CM = {"mm": 0.1, "cm": 1.0, "in": 2.54, "m": 100.0}


def grid_layout(
    vendor: str,
    cells: Mask,
    outline: Mask,
    aspect: float,
    regions: Sequence[str | None],
    area_cm2: float | None = None,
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
        sensors.append(Sensor(round(x, 3), round(along, 3), region, side, area_cm2=area_cm2))
    name = f"{vendor}-{len(sensors)}"
    return with_usual_regions(Layout(name, "kPa", THRESHOLD_KPA, tuple(sensors), covers_sole=True))


def cell_area_cm2(area: float | None, unit: str) -> float | None:
    """Return an area that is given in squares of a unit of length, unless no cell could have it."""
    in_cm2 = (area or 0) * _CM.get(unit.lower(), 0) ** 2
    return round(in_cm2, 6) if 0.001 <= in_cm2 <= 100 else None


def regions_under(loaded: Mask) -> list[str | None]:
    """Return each row's region by the print of the foot, since an insole is trimmed to the shoe.

    A print that is too short to be a whole foot's says nothing.
    """
    widths = loaded.sum(axis=1)
    rows = np.flatnonzero(widths > _NOISE_SHARE * widths.max())
    if not rows.size or (length := rows[-1] - rows[0] + 1) < _SHORTEST_PRINT * len(loaded):
        return [None] * len(loaded)
    return [region_at((row - rows[0] + 0.5) / length) for row in range(len(loaded))]


def region_at(y: float) -> str:
    """Return the region at a distance from the heel, in foot lengths."""
    return "heel" if y < MIDFOOT_FROM else "midfoot" if y < FOREFOOT_FROM else "forefoot"


def _midline(outline: Mask, at_rows: Floats) -> Floats:
    rows, columns = np.nonzero(outline)
    y = (rows - rows[0] + 0.5) / (rows[-1] - rows[0] + 1)
    parts = [part for part in (y < MIDFOOT_FROM, y >= FOREFOOT_FROM) if part.any()]
    if len(parts) < 2:
        return np.full(len(at_rows), columns.mean())
    (heel_row, heel), (fore_row, fore) = (
        [(values[part].min() + values[part].max()) / 2 for values in (rows, columns)]
        for part in parts
    )
    line: Floats = heel + (at_rows - heel_row) * (fore - heel) / (fore_row - heel_row)
    return line
