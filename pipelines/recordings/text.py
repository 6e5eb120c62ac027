"""Turning a file into lines, and lines into numbers, with errors that name the line."""

import codecs
import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.arrays import Floats
from pipelines.errors import InputError

MAX_FILE_BYTES = 2 << 30
LARGEST_NUMBER = 1e15
_SNIFFED_BYTES = 4096
_COMMENT = re.compile(r"```|#(?!\s*time_s\W+(left|right)_0)")  # numpy comments its header out.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's text, whichever of the usual encodings it was saved in."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes.")
        with path.open("rb") as file:
            head = file.read(_SNIFFED_BYTES)
            encoding = _encoding(path, head)
            data = head + file.read(max_bytes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # A Windows code page. Only digits and ASCII names matter, and those are alike in all.
        text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty.")
    return text


def _encoding(path: Path, head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8-sig"
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    raise InputError(f"{path}: this is a binary file. Export the recording as text or CSV.")


@dataclass(frozen=True)
class Line:
    """A line that holds something, and its number in the file, counted from 1."""

    number: int
    text: str

    @property
    def delimiter(self) -> str | None:
        """What separates this line's cells; None stands for spaces."""
        for mark in "\t;|":
            if mark in self.text.strip():
                return mark
        words = self.text.split()
        spaced = len(words) > 1 and all(re.fullmatch(r"[^,]+(,\d+)?", word) for word in words)
        return None if spaced else ","

    def cells(self, delimiter: str | None) -> list[str]:
        """Return the trimmed cells, without any empty ones at the end."""
        if delimiter is None:
            return self.text.split()
        try:
            row = next(csv.reader([self.text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            row = self.text.split(delimiter)
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        return cells


@dataclass(frozen=True)
class TextFile:
    """The lines of a file, less the empty ones and comments."""

    name: str
    lines: list[Line]

    @classmethod
    def read(cls, path: Path) -> "TextFile":
        """Read a file with any kind of line end."""
        text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
        lines = [
            Line(number, line.removeprefix("#"))
            for number, line in enumerate(text.split("\n"), start=1)
            if line.strip(' \t,;"\x1a\xa0') and not _COMMENT.match(line)
        ]
        return cls(str(path), lines)

    def head(self) -> Iterator[tuple[int, Line]]:
        """Yield the first lines, among which a header must be, each with its index."""
        return enumerate(self.lines[:40])

    def error(self, line: Line, problem: str) -> InputError:
        """Return an error that points at a line."""
        return InputError(f"{self.name}, line {line.number}: {problem}")

    def numbers(self, first: int, width: int, columns: list[int], expected: str) -> Floats:
        """Return `columns` of the table from index `first` on, shape (rows, len(columns)).

        Each row has `width` cells; `expected` says who demands that, such as "the header has".
        """
        rows = self.lines[first:]
        if len(rows) < 2:
            raise InputError(f"{self.name}: there are no readings, or only one row of them.")
        delimiter, point = rows[0].delimiter, decimal_mark(rows[:100])
        table = _quick_numbers(rows, delimiter, point)
        if table is not None and table.shape[1] == width:
            return table[:, columns]
        table = np.empty((len(rows), len(columns)))
        for row, line in zip(table, rows, strict=True):
            cells = line.cells(delimiter)
            if delimiter and line.text.count(delimiter) >= width - 1:
                cells += [""] * (width - len(cells))
            if not max(columns) < len(cells) <= width:
                hint = " Was the file cut short?" if len(cells) < width else ""
                raise self.error(line, f"{len(cells)} columns, but {expected} {width}.{hint}")
            row[:] = [self._number(line, cells[column], column, point) for column in columns]
        return table

    def _number(self, line: Line, cell: str, column: int, point: str) -> float:
        value = parse_number(cell, point)
        if value is None:
            what = f"holds {cell[:20]!r}" if cell else "is empty"
            raise self.error(line, f"column {column + 1} {what}, where a reading should be.")
        return value


def decimal_mark(rows: list[Line]) -> str:
    """Return "," or ".", by the numbers in which the mark cannot be setting off thousands."""
    cells = " ".join(cell for row in rows for cell in row.cells(row.delimiter))
    commas, points = (
        len(re.findall(rf"\d[{mark}](\d{{1,2}}|\d{{4,}})\b(?![.,:])|\b0[{mark}]\d", cells))
        for mark in ",."
    )
    return "," if commas > points or ("," in cells and "." not in cells) else "."


def parse_number(cell: str, point: str) -> float | None:
    """Return a cell's number, given the decimal mark, or None if it holds none."""
    other = "." if point == "," else ","
    if re.match(rf"[-−]?[1-9]\d{{0,2}}([{other}'\s]\d{{3}})+([{point}]|$)", cell):
        cell = re.sub(rf"[{other}'\s]", "", cell)
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.fabs(value) < LARGEST_NUMBER else None


def _quick_numbers(rows: list[Line], delimiter: str | None, point: str) -> Floats | None:
    """Read a clean table at numpy's speed, or return None if any row needs a closer look."""
    texts = (row.text.rstrip(" \t,;") for row in rows)
    if point == "," and delimiter != ",":
        texts = (text.replace(".", "?").replace(",", ".") for text in texts)
    try:
        table = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if (np.abs(table) < LARGEST_NUMBER).all() else None
