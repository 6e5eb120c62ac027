"""The file formats. Each reader returns None for a file that is not in its format."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from pipelines.arrays import Floats
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.recordings.text import Line, TextFile, decimal_mark, parse_number


@dataclass(frozen=True)
class Contents:
    """What a file says. None stands for whatever it leaves open."""

    rows: list[Line]
    time_s: Floats | None
    feet: dict[Foot | None, Floats]
    layout: Layout | None = None


def read_gaitpdb(file: TextFile) -> Contents | None:
    """Read PhysioNet's Gait in Parkinson's Disease: time, 8 + 8 forces and their sums."""
    first = next((index for index, line in file.head() if _numbers(line)), None)
    if first is None or not _adds_up(_numbers(file.lines[first])):
        return None
    cells = file.lines[first].cells(file.lines[first].delimiter)
    columns = [column for column, cell in enumerate(cells) if cell]
    table = file.numbers(first, len(cells), columns, "the first row has")
    feet: dict[Foot | None, Floats] = {"left": table[:, 1:9], "right": table[:, 9:17]}
    return Contents(file.lines[first:], table[:, 0], feet, ULTRAFLEX_8)


def _numbers(line: Line) -> list[float]:
    """Return a line's cells if all are numbers, and otherwise none of them."""
    cells, point = [cell for cell in line.cells(line.delimiter) if cell], decimal_mark([line])
    numbers = [number for cell in cells if (number := parse_number(cell, point)) is not None]
    return numbers if len(numbers) == len(cells) else []


def _adds_up(row: list[float]) -> bool:
    return len(row) == 19 and abs(sum(row[1:9]) - row[17]) + abs(sum(row[9:17]) - row[18]) < 10


_PEDAR_UNITS_KPA = {"kpa": 1.0, "n/cm2": 10.0, "n/cm²": 10.0, "n/cm^2": 10.0}


def read_pedar(file: TextFile) -> Contents | None:
    """Read Novel's Pedar ASCII export: a header, then time and 99 pressures for each foot."""
    found = _find(file, r"^\W*time\s*\[secs\]")
    if found is None:
        return None
    index, header, _ = found
    names = header.cells(header.delimiter)[1:]
    feet = _pedar_feet(file, len(names))
    if names != [str(sensor + 1) for sensor in range(PEDAR_99.size)] * len(feet):
        raise file.error(header, "expected sensors 1 to 99 for each foot. Export with no mask.")
    width = len(names) + 1
    table = file.numbers(index + 1, width, list(range(width)), "the header has")
    pressures = table[:, 1:] * _pedar_unit_kpa(file)
    readings = {foot: pressures[:, 99 * at : 99 * (at + 1)] for at, foot in enumerate(feet)}
    return Contents(file.lines[index + 1 :], table[:, 0], readings, PEDAR_99)


def _pedar_feet(file: TextFile, columns: int) -> list[Foot | None]:
    if columns > PEDAR_99.size:
        return list(FEET)
    named = [foot for foot in FEET if _find(file, rf"^\W*{foot} insole:\W*\d")]
    return [named[0] if len(named) == 1 else None]


def _pedar_unit_kpa(file: TextFile) -> float:
    found = _find(file, r"values in\s+([^\s,;\"]+)")
    if found is None:
        return 1.0
    _, line, match = found
    if match[1].lower() not in _PEDAR_UNITS_KPA:
        raise file.error(line, f"the values are in {match[1]}. Export pressures in kPa.")
    return _PEDAR_UNITS_KPA[match[1].lower()]


def _find(file: TextFile, pattern: str) -> tuple[int, Line, re.Match[str]] | None:
    for index, line in file.head():
        if match := re.search(pattern, line.text, re.IGNORECASE):
            return index, line, match
    return None


def read_solebase(file: TextFile) -> Contents | None:
    """Read Solebase's own CSV: `time_s`, `left_0`, … and `right_0`, …, in any order."""
    found = _find(file, r"(^|[\s,;|\"])(left|right)[_ -]\d+\s*($|[\t,;|\"])|\b(left|right)_\d+\s")
    if found is None:
        return None
    index, header, _ = found
    names = ["_".join(re.findall(r"\w+", cell.lower())) for cell in header.cells(header.delimiter)]
    sensors = {foot: _sensor_columns(file, header, names, foot) for foot in FEET}
    times = [column for column, name in enumerate(names) if name == "time_s"]
    if len(times) > 1:
        raise file.error(header, "the column time_s appears twice.")
    columns = [*sensors["left"], *sensors["right"], *times]
    if columns == times:
        return None
    first = index + 1
    if not any(re.search(r"\d", line.text) for line in file.lines[first : first + 1]):
        first += 1  # A row of units.
    table = file.numbers(first, len(names), columns, "the header has")
    left, right = len(sensors["left"]), len(sensors["right"])
    if left and right and left != right:
        raise file.error(header, f"{left} left sensors but {right} right ones. They must match.")
    both: dict[Foot, Floats] = {"left": table[:, :left], "right": table[:, left : left + right]}
    feet: dict[Foot | None, Floats] = {foot: both[foot] for foot in FEET if sensors[foot]}
    return Contents(file.lines[first:], table[:, -1] if times else None, feet)


def _sensor_columns(file: TextFile, header: Line, names: list[str], foot: Foot) -> list[int]:
    """Return the column of each of a foot's sensors, in the sensors' order."""
    found = [name for name in names if re.fullmatch(rf"{foot}_\d+", name)]
    wanted = [f"{foot}_{sensor}" for sensor in range(len(found))]
    column_of = {name: column for column, name in enumerate(names)}
    if missing := next((name for name in wanted if name not in column_of), None):
        raise file.error(header, f"there is no column {missing}. Number each sensor once, from 0.")
    return [column_of[name] for name in wanted]


READERS: dict[str, Callable[[TextFile], Contents | None]] = {
    "Solebase CSV (time_s, left_0, …)": read_solebase,
    "Pedar .asc": read_pedar,
    "gaitpdb": read_gaitpdb,
}
