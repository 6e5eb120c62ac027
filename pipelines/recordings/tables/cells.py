"""Cells as people and spreadsheets write them: numbers, and the names of columns."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, Self

LARGEST_NUMBER = 1e19
"""Room for a timestamp in nanoseconds."""

EITHER_MARK = ".,"
"""Stands for the decimal mark of a table that has some numbers with each."""

Delimiter = str | None
"""What separates cells. None stands for spaces."""

_MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-"])
_NUMBER = re.compile(r"[-+]?(\d+(\.\d+)?|\.\d+|\d+\.)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = {
    point: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019\s]\d{{3}})+([{point}]\d+)?")
    for point, other in (".,", ",.")
}
_PLAIN = {ord("−"): "-"} | {0xFEE0 + ord(mark): mark for mark in "0123456789.,+-"}
_THREE_DIGITS = re.compile(r"-?\d{1,3}([.,])\d{3}")
_CLOCK = re.compile(r"\d:\d\d")
_FRACTION = {
    mark: re.compile(rf"\d[{mark}](\d{{1,2}}|\d{{4,}})\b(?![.,])|(\b0|\d{{4}})[{mark}]\d")
    for mark in ",."
}


def split(text: str, delimiter: Delimiter) -> list[str]:
    """Return a line's cells, trimmed and out of their quotes."""
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    try:
        line = text if delimiter else text.strip()
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def filled(cells: list[str]) -> list[str]:
    """Return the cells without any empty ones at the end."""
    return cells[: next((at for at in range(len(cells), 0, -1) if cells[at - 1]), 0)]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_clock(cell: str) -> bool:
    """Return whether a cell looks like a time of day or a timestamp."""
    return len(cell) < 64 and bool(_CLOCK.search(cell)) and sum(map(str.isalpha, cell)) < 13


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a time, whatever the decimal mark."""
    return any(parse_number(cell, point) is not None for point in ".,") or is_clock(cell)


def parse_number(cell: str, point: str = ".") -> float | None:
    """Return a cell's number, given the decimal mark, or None if it holds none."""
    if not cell.isascii():  # A typographic minus, or full-width digits.
        cell = cell.translate(_PLAIN)
    if point == EITHER_MARK:
        point = max(point, key=cell.rfind)
    if _GROUPED[point].fullmatch(cell):
        cell = re.sub(rf"[^-\d{point}]", "", cell)
    if cell.endswith(",") or not _NUMBER.fullmatch(cell := cell.replace(",", ".")):
        return None
    return value if math.fabs(value := float(cell)) < LARGEST_NUMBER else None


def ambiguous_cell(cells: Sequence[str], point: str) -> str | None:
    """Return a cell such as `155,000` that stands among others such as `52.500`, if any."""
    marks = [found[1] if (found := _THREE_DIGITS.fullmatch(cell)) else None for cell in cells]
    if point == EITHER_MARK or marks.count(point) < 2:
        return None
    return next(
        (c for c, mark in zip(cells, marks, strict=True) if mark not in (None, point)), None
    )


def find_delimiter(texts: Sequence[str]) -> Delimiter:
    """Return what separates the cells of some rows of numbers."""

    def tally(delimiter: Delimiter) -> tuple[float, int]:
        cells = [cell for text in texts for cell in split(text, delimiter)[:64] if cell]
        values = sum(map(is_value, cells))
        return values / max(1, len(cells)), values

    for mark in "\t;|":
        common = 2 * sum(mark in text.strip() for text in texts) >= len(texts)
        if common and tally(mark)[0] > 0.2:
            return mark
    if all(len(text.split()) == 1 and "," not in text for text in texts):
        return next((mark for mark in "\t;|" if mark in texts[-1]), ",")
    return max((",", None), key=tally)


def decimal_mark(rows: Sequence[Sequence[str]]) -> str | None:
    """Return ",", "." or `EITHER_MARK`, or None if no number in these rows has a mark.

    `1,025` may be a thousand or a one. Numbers such as `0,5` or `1.025,5` settle it. Failing those,
    a mark sets off thousands if it comes twice in a number, or shares a column with whole numbers.
    """
    cells = [cell for row in rows for cell in row if "," in cell or "." in cell]
    for point, other in (".,", ",."):
        if any(
            other in cell and point in cell and _GROUPED[point].fullmatch(cell) for cell in cells
        ):
            return point
    votes = {mark: sum(bool(_FRACTION[mark].search(cell)) for cell in cells) for mark in ".,"}
    if not cells or any(votes.values()):
        return "".join(mark for mark in EITHER_MARK if votes[mark]) or None
    mark = max(cells, key=len)[-4:-3]
    mark, other = (",", ".") if mark == "," else (".", ",")
    for column in zip(*rows, strict=False):
        marks = {cell.count(mark) for cell in column if cell.strip("0")}
        if max(marks, default=0) > 1 or marks == {0, 1}:
            return other
    return mark


READING_UNITS = (
    r"[hkm]?pa|psi|mmhg|m?bar|(?:n|kg|g)[_/]?[cm]m[\^\xc2]?2|k?n|newtons?|kgf?|lb[sf]?"
    r"|m?v|volts?|k?ohms?|raw|adc|counts|bits|grams?|a\.?u\.?|%\s?bw|%"
)
"""A pattern for the units that are known without brackets around them."""

_BRACKETS = re.compile(r"[\[(]([^\])]*)[\])]\s*$")
_UNIT_AT_THE_END = re.compile(
    rf"(?:[_\s]+|\s*/\s*)(?:in\s+)?({READING_UNITS}|(?<=\d[_\s])g"
    r"|[mnu\u03bc]?s|m?secs?|(?:milli|micro|nano)?seconds|min)$",
    re.IGNORECASE,
)
_UNIT_WITHIN = re.compile(r"(?<=[_\s(\[])(kpa|psi|mmhg|n/cm2)(?=[_\s)\]])", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![^\W\d_A-Z])|\d{1,6}")


class Name(NamedTuple):
    """A name such as `Left Pressure 1 [kPa]`, `leftP1` or `time_ms`, taken apart."""

    words: tuple[str, ...]
    """In lower case, numbers among them."""
    unit: str | None

    @classmethod
    def parse(cls, text: str, below: str = "") -> Self:
        """Take a name apart. `below` is its cell in the row of units."""
        text = unicodedata.normalize("NFKC", text[:200]).strip()
        unit = below.strip("[]() -") or None
        found = _BRACKETS.search(text) or _UNIT_AT_THE_END.search(text)
        if found and not re.fullmatch(r"\d+|left|right|[lr]", found[1], re.IGNORECASE):
            text, unit = text[: found.start()], found[1].strip() or unit
        elif found := _UNIT_WITHIN.search(text):
            text, unit = text.replace(found[0], " "), found[1]
        return cls(tuple(word.lower() for word in _WORD.findall(text)), unit)
