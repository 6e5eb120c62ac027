"""Lines into numbers: at numpy's speed where they are clean, and cell by cell where not."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipelines.arrays import Floats
from pipelines.recordings.scratch import RowStore
from pipelines.recordings.tables.cells import (
    LARGEST_NUMBER,
    Delimiter,
    ambiguous_cell,
    decimal_mark,
    filled,
    is_missing,
    parse_number,
    split,
)
from pipelines.recordings.tables.source import Line, Source

Converter = Callable[[str], float]
"""Turns a cell that is no plain number into one, or raises ValueError."""

_ROWS_FOR_THE_MARK = 100


@dataclass
class Rows:
    """Gathers some columns of the lines that it is given. A cell without a value becomes NaN."""

    source: Source
    delimiter: Delimiter
    columns: Sequence[int]
    widths: range
    """How many cells a row may have."""
    expected: str
    """Where the highest of those counts comes from, for errors: "the header has"."""
    converters: Mapping[int, Converter] = field(default_factory=dict)
    ends: Collection[int] = ()
    """Counts of cells at which a row may stop short, leaving the rest without values."""
    remarks: list[int] = field(default_factory=list)
    """The first line, if any, that has text after its last column, such as a marker's."""
    frame_rows: int = 1
    """So many lines make one row of the `store`."""
    store: RowStore = field(init=False)
    _point: str | None = None

    def __post_init__(self) -> None:
        self.store = RowStore(self.frame_rows * len(self.columns), on_disk=self.source.on_disk)

    def add(self, lines: Sequence[Line]) -> None:
        """Take in lines, or raise an error that points at the first faulty one."""
        if not lines:
            return
        texts = [line.text for line in lines]
        self._point = self._point or self._find_point(texts)
        block = self._quickly(texts)
        if block is None:
            block = np.array([self._row(line) for line in lines], dtype=float)
        self.store.add(block)

    def _find_point(self, texts: list[str]) -> str | None:
        if self.delimiter == "," and not any('"' in text for text in texts):
            return "."
        if not (marked := [text for text in texts if "," in text or "." in text]):
            return None
        spread = (some[:: 1 + len(some) // _ROWS_FOR_THE_MARK] for some in (marked, texts))
        rows = [split(text, self.delimiter) for some in spread for text in some]
        plain = [column for column in self.columns if column not in self.converters]
        return decimal_mark([[row[at] for at in plain if at < len(row)] for row in rows])

    def _quickly(self, texts: list[str]) -> Floats | None:
        """Return the numbers, or None if any row needs a closer look."""
        mark = self.delimiter
        if not all(map(self._fits, texts)):
            return None
        if "," in (self._point or ""):
            if mark == ",":
                return None
            harmless = self._point != "," or (self.converters and not self._has_points(texts))
            texts = [
                text.replace(".", "." if harmless else "?").replace(",", ".") for text in texts
            ]
        block = self._load(texts)
        if block is None and mark:
            block = self._load([_with_nan(text, mark) for text in texts])
        return block

    def _fits(self, text: str) -> bool:
        if (mark := self.delimiter) is None:
            return len(text.split()) in self.widths
        cells = text.count(mark) + 1
        if cells > self.widths[-1]:
            return text.rstrip(mark + " ").count(mark) < self.widths[-1]
        return cells in self.widths

    def _has_points(self, texts: list[str]) -> bool:
        """Return whether there are points outside the converted cells, which may be dates."""
        rows = (text.split(self.delimiter) for text in texts)
        return any(
            "." in row[at] for row in rows for at in self.columns if at not in self.converters
        )

    def _load(self, texts: list[str]) -> Floats | None:
        converters: Any = dict(self.converters) or None
        try:
            block: Floats = np.loadtxt(
                texts,
                delimiter=self.delimiter,
                usecols=self.columns,
                converters=converters,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        valid = len(block) == len(texts) and not (abs(block) >= LARGEST_NUMBER).any()
        return block if valid else None

    def _row(self, line: Line) -> list[float]:
        cells, most = split(line.text, self.delimiter), self.widths[-1]
        count = len(cells) if len(cells) <= most else max(most, len(filled(cells)))
        if count > most and all(_is_remark(cell) for cell in cells[most:] if cell):
            self.remarks[:] = self.remarks or [line.number]
        elif count in self.ends:
            cells += [""] * (most - count)
        elif count not in self.widths:
            hint = " Was the file cut short?" if count < most else ""
            raise self.source.error(line, f"{count} columns, but {self.expected} {most}.{hint}")
        if cell := ambiguous_cell([cells[column] for column in self.columns], self._point or "."):
            raise self.source.error(
                line, f"{cell} may have decimals or thousands. Use one decimal mark throughout."
            )
        return [self._value(line, cells[column], column) for column in self.columns]

    def _value(self, line: Line, cell: str, column: int) -> float:
        if is_missing(cell):
            return math.nan
        convert = self.converters.get(column)
        try:
            value = convert(cell) if convert else parse_number(cell, self._point or ".")
        except ValueError:
            value = None
        if value is None:
            wrong = "unlike the rows above" if convert else "which is not a number"
            raise self.source.error(line, f"column {column + 1} holds {cell[:32]!r}, {wrong}.")
        return value


def _is_remark(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_missing(cell) and parse_number(cell) is None


def _with_nan(text: str, mark: str) -> str:
    empty, marked = mark + mark, f"{mark}nan{mark}"
    return f"{mark}{text}{mark}".replace(empty, marked).replace(empty, marked)[1:-1]
