"""Finding a table among titles and remarks, and reading its columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise, zip_longest
from typing import Self

import numpy as np

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.recordings.scratch import RowStore
from pipelines.recordings.tables.cells import (
    Delimiter,
    decimal_mark,
    filled,
    find_delimiter,
    is_missing,
    is_value,
    parse_number,
    split,
)
from pipelines.recordings.tables.rows import Converter, Rows
from pipelines.recordings.tables.source import MAX_COLUMNS, Line, Source

_BODY_LINES = 12
_HEADER_LINES = 3
_FOOTER_LINES = 5


@dataclass
class TextTable:
    """A table in a source. The lists that describe its columns are all of one length."""

    source: Source
    delimiter: Delimiter
    header: Line | None
    names: list[str]
    """Empty strings if there is no header."""
    above: list[str]
    """The row above the names, which may name groups of columns."""
    below: list[str]
    """The row below the names, which may give their units."""
    first: int
    """The number of the first line of values."""
    sample: list[list[str]]
    """The cells of the first rows."""
    numeric: list[int]
    """The columns that hold numbers or times."""
    notes: list[str] = field(default_factory=list)
    """What was left out."""
    skipped: int = 0
    """How many empty lines and comments `read` met between the rows."""
    left_out: set[int] = field(default_factory=set)
    """The numbers of lines that the source emptied, because they were no rows of values."""

    @classmethod
    def find(cls, source: Source) -> Self | None:
        """Return the table in a source, or None if no rows of numbers come near its start."""
        body = [line.text for line in source.head if not line.is_comment][-_BODY_LINES:]
        if not body:
            return None
        delimiter = find_delimiter(body)
        rows = [split(line.text.lstrip("#"), delimiter) for line in source.head]
        if (widest := max(len(filled(row)) for row in rows)) > MAX_COLUMNS:
            raise InputError(
                f"{source.name}: {widest:,} columns, over the limit of {MAX_COLUMNS:,}."
            )
        numeric = _numeric([split(text, delimiter) for text in body])
        if (first := _first_row(source.head, rows, numeric)) is None:
            return None
        pairs = zip(source.head[first:], rows[first:], strict=True)
        sample = [row for line, row in pairs if not line.is_comment]
        numeric = _numeric(sample[:: 1 + len(sample) // _BODY_LINES])
        at = _header(rows[:first], len(numeric))
        names = [] if at is None else filled(rows[at])
        between = range(first if at is None else at + 1, first)
        notes = [
            f"Line {source.head[row].number} has a word among its numbers, and is left out."
            for row in between
            if not source.head[row].is_comment and _is_faulty(rows[row], numeric)
        ]
        if at is None and len(sample) > 3 and len(sample[0]) < min(map(len, sample[1:4])):
            notes.append(
                f"The first line, {source.head[first].number}, is cut off, and is left out."
            )
            first, sample = first + 1, sample[1:]
        if names and _names_rows(names, sample):
            names = ["", *names]
        width = len(names) or max(len(filled(row)) for row in sample[:_BODY_LINES])

        def padded(row: list[str]) -> list[str]:
            return row[:width] + [""] * (width - len(row))

        under = rows[at + 1] if at is not None and at + 1 < first else []
        units = len(filled(under)) > max(1, len(numeric) / 2) and not any(map(is_value, under))
        return cls(
            source,
            delimiter,
            header=None if at is None else source.head[at],
            names=padded(names),
            above=padded(rows[at - 1] if at else []),
            below=padded(under if units else []),
            first=source.head[first].number,
            sample=[padded(row) for row in sample],
            numeric=[column for column in numeric if column < width],
            notes=notes,
        )

    def read(
        self,
        columns: Sequence[int],
        converters: Mapping[int, Converter] | None = None,
        ends: Collection[int] = (),
    ) -> Floats:
        """Return whole columns, shape (rows, len(columns)), with NaN where a cell has no value.

        A column of text, such as timestamps or labels, needs a converter. A row may stop short at
        one of the columns in `ends`, and then has no values from there on.
        """
        return self.parse(columns, converters, ends).read()

    def parse(
        self,
        columns: Sequence[int],
        converters: Mapping[int, Converter] | None = None,
        ends: Collection[int] = (),
    ) -> RowStore:
        """Do what `read` does, but leave the rows where the source has them gathered."""
        widths = range(max(*self.numeric, *columns, 0) + 1, len(self.names) + 1)
        expected = "the header has" if self.header else "the first rows have"
        rows = Rows(self.source, self.delimiter, columns, widths, expected, converters or {}, ends)
        held: list[Line] = []
        for block in self._blocks():
            held += block
            rows.add(held[:-_FOOTER_LINES])
            del held[:-_FOOTER_LINES]
        while held and self._is_footer(held[-1]):
            self.notes.append(f"Line {held.pop().number} stands below the table, and is left out.")
        rows.add(held[:-1])
        try:
            rows.add(held[-1:])
        except InputError:
            if not self._is_cut(held[-1]):
                raise
            self.notes.append(f"The last line, {held[-1].number}, is cut off, and is left out.")
        values = rows.store
        if len(values) < 2:
            raise InputError(f"{self.source.name}: there are no readings, or only one row of them.")
        self.skipped = max(0, held[-1].number - self.first - len(values)) if held else 0
        self.skipped = max(0, self.skipped - len(self.left_out))
        if count := len(self.left_out):
            self.notes.append(
                f"{count:,} line{'s' * (count > 1)} unlike the others, from line "
                f"{min(self.left_out)} on, {'are' if count > 1 else 'is'} left out."
            )
        if rows.remarks:
            self.notes.append(f"The text at the end of line {rows.remarks[0]} is left out.")
        return values

    def sample_of(self, columns: Sequence[int]) -> Floats:
        """Return some columns of the first rows, with NaN where a cell holds no number."""
        cells = [[row[at] for at in columns] for row in self.sample]
        point = decimal_mark(cells[:: 1 + len(cells) // 50]) or "."
        return np.array([[parse_number(cell, point) for cell in row] for row in cells], dtype=float)

    def line_of(self, row: int) -> Line:
        """Return the line that a row of `read` came from."""
        return next(islice(chain.from_iterable(self._blocks()), row, None))

    def error(self, problem: str) -> InputError:
        return self.source.error(self.header or Line(self.first, ""), problem)

    def _blocks(self) -> Iterator[list[Line]]:
        """Yield the lines of values, less the header's repeats where files were joined."""
        header = self.header.text if self.header else None
        for block in self.source.blocks(self.first):
            yield [line for line in block if line.text != header]

    def _is_footer(self, line: Line) -> bool:
        """Return whether a line has a word, such as "Total", where the first number should be."""
        cells = split(line.text, self.delimiter)
        cell = next((cells[at] for at in self.numeric if at < len(cells) and cells[at]), "")
        if not cell:
            return bool(filled(cells)) and len(filled(cells)) <= self.numeric[0]
        return cell[0].isalpha() and _is_word(cell)

    def _is_cut(self, line: Line) -> bool:
        cells = filled(split(line.text, self.delimiter))
        unfinished = line.text.count('"') % 2 or line.text.endswith(("e", "E", "-", "+", ","))
        return len(cells) < len(self.names) or bool(unfinished and len(cells) == len(self.names))


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def _is_faulty(row: list[str], numeric: list[int]) -> bool:
    """Return whether a row has both values and words in the columns of values."""
    cells = [row[column] for column in numeric if column < len(row)]
    return any(map(is_value, cells)) and any(map(_is_word, cells)) and not _counts(row)


def _names_rows(names: list[str], sample: list[list[str]]) -> bool:
    """Return whether each row starts with its number, which has no name, as R writes tables."""
    rows = enumerate(sample[:_BODY_LINES], 1)
    return bool(names[0]) and all(
        row[0] == str(number) and len(filled(row)) == len(names) + 1 for number, row in rows
    )


def _numeric(rows: list[list[str]]) -> list[int]:
    """Return the columns that hold values, from the end of `rows`, where no header is."""
    columns = enumerate(zip_longest(*rows[len(rows) // 2 :], fillvalue=""))
    return [at for at, cells in columns if sum(map(is_value, cells)) > sum(map(_is_word, cells))]


def _first_row(lines: list[Line], rows: list[list[str]], numeric: list[int]) -> int | None:
    """Return the index at which three rows of values follow each other, or fewer end the head."""
    run: list[int] = []
    for at, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if line.is_comment:
            continue
        cells = [row[column] for column in numeric if column < len(row)]
        values, words = sum(map(is_value, cells)), sum(map(_is_word, cells))
        title = not run and (_counts(row) or (len(row) == 1 and len(numeric) > 1))
        if title or not values or (words and values < 0.6 * len(numeric)):
            if title or words or not run:
                run = []
        elif len(run := [*run, at]) == 3:
            break
    return run[0] if run else None


def _counts(row: list[str]) -> bool:
    """Return whether a row numbers the columns, as in `time, 1, 2, 3`, perhaps more than once."""
    numbers = [int(cell) for cell in row if cell.isdecimal() and len(cell) < 6]
    steps = [b - a for a, b in pairwise(numbers)]
    consecutive = max(steps.count(1), steps.count(-1))
    return consecutive >= max(3, len(numbers) - 3) and len(numbers) == sum(map(is_value, row))


def _header(rows: list[list[str]], columns: int) -> int | None:
    """Return which of the rows above the values names the columns: that with the most names."""
    end = len(rows)
    while end and len(rows[end - 1]) == 1 and is_value(rows[end - 1][0]):
        end -= 1  # The time of a frame that was lost.
    nearest = range(max(0, end - _HEADER_LINES), end)
    wide = [at for at in nearest if sum(map(bool, rows[at])) >= max(0.6 * columns, 1)]
    full = [at for at in wide if len(filled(rows[at])) >= columns] or wide
    named = [at for at in full if sum(map(is_value, rows[at])) < 2 or _counts(rows[at])]
    return max(named, key=lambda at: len(set(rows[at]) - {""}), default=None)
