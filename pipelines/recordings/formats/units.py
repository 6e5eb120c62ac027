"""Units of readings, and where a table states them. Pressures become kPa and forces N."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from pipelines.recordings.tables.cells import READING_UNITS, Name
from pipelines.recordings.tables.table import TextTable

Unit = Literal["kPa", "N", ""]

_GRAVITY = 9.80665
_KPA = {
    **dict.fromkeys(["kpa", "kilopascal", "kilopascals"], 1.0),
    **dict.fromkeys(["pa", "pascal", "pascals"], 1e-3),
    "hpa": 0.1,
    "mpa": 1e3,
    "bar": 100.0,
    "mbar": 0.1,
    **dict.fromkeys(["psi", "lbin", "lbfin"], 6.894757),
    "mmhg": 0.1333224,
    "nm": 1e-3,
    "knm": 1.0,
    "ncm": 10.0,
    "nmm": 1e3,
    "gcm": _GRAVITY / 100,
    "kgcm": _GRAVITY * 10,
    "kgfcm": _GRAVITY * 10,
}
_NEWTONS = {
    **dict.fromkeys(["n", "newton", "newtons"], 1.0),
    **dict.fromkeys(["kg", "kgf"], _GRAVITY),
    **dict.fromkeys(["lb", "lbs", "lbf"], 4.448222),
    "kn": 1e3,
}


class Conversion(NamedTuple):
    """Readings times `factor` are in `unit`."""

    unit: Unit
    factor: float = 1.0


def conversion(stated: str) -> Conversion:
    """Return how to convert from a unit, such as `N/cm²` or `PSI`. An unknown one is dropped."""
    # Only letters count, because a wrong code page turns ² into anything.
    key = re.sub("[^a-z]", "", unicodedata.normalize("NFKC", stated).lower())
    if key in _KPA:
        return Conversion("kPa", _KPA[key])
    return Conversion("N", _NEWTONS[key]) if key in _NEWTONS else Conversion("")


_UNIT = re.compile(READING_UNITS, re.IGNORECASE)
_IN_A_TITLE = re.compile(
    r"(?:^\W*units?|\b(?:pressures?|forces?|values|readings|data|sensors?|einheit)(?:\s+units?)?)"
    rf"\W+(?:(?:are|in)\s+)*({READING_UNITS})(?![\w/])"
    r"|(?<![\d\s,;])[\s,;]*\b(kpa|psi|n/cm2)\b",
    re.IGNORECASE,
)


def units_of(table: TextTable, sensors: Sequence[int]) -> tuple[list[str | None], list[str]]:
    """Return each sensor's unit as the file spells it, and a note if that was in a title.

    A unit stands in a column's name, below or above it, in a column `unit`, or in a title.
    """
    units = [Name.parse(table.names[at], table.below[at]).unit for at in sensors]
    if len(set(units)) > 2 and not any(_alone(unit or "") for unit in units):
        units = [None] * len(units)  # Brackets with places in them, such as (heel).
    if any(units):
        return units, []
    for at, name in enumerate(table.names):
        if name.lower() in ("unit", "units") and (unit := _alone(table.sample[0][at])):
            return [unit], []
    above = list(_above(table))
    if all(units := [above[at] for at in sensors]):
        return units, []
    last = table.header.number if table.header else table.first
    for line in (line for line in table.source.head if line.number < last):
        if found := _IN_A_TITLE.search(unicodedata.normalize("NFKC", line.text[:300])):
            unit = found[1] or found[2]
            return [unit], [f"The unit, {unit}, is taken from line {line.number}."]
    return [None], []


def _above(table: TextTable) -> Iterator[str | None]:
    """Yield the unit that stands above each column, or above the nearest one to its left."""
    unit = None
    for text in table.above:
        if text:
            unit = _alone(text) or _alone(Name.parse(text).unit or "")
        yield unit


def _alone(text: str) -> str | None:
    """Return text that is a unit and no more."""
    text = unicodedata.normalize("NFKC", text).strip("[]() ")
    return text if _UNIT.fullmatch(text) else None
