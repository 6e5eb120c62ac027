"""Tables of motion (`time_s`, `activity` and channels), and files of their sensors' power."""

import math
import re
import unicodedata
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np

from pipelines.activity.body import MAX_CHANNELS, Cost, kind_of
from pipelines.activity.stream import UNLABELLED, Stream
from pipelines.arrays import Floats, Mask
from pipelines.errors import InputError
from pipelines.recordings.tables.cells import is_missing, is_value, parse_number, split
from pipelines.recordings.tables.clock import TimeColumn
from pipelines.recordings.tables.opening import open_sources
from pipelines.recordings.tables.source import Line, Source
from pipelines.recordings.tables.table import TextTable
from pipelines.recordings.tables.text import first_bytes, read_text

__all__ = ["read_costs", "read_motion", "read_motion_bytes"]

MAX_MOTION_BYTES = 1 << 30

_WANTED = "time_s, activity, and channels such as hip_acc_x"
_UNIT = re.compile(r"\s*[\[(][^\])]*[\])]$")


def read_motion(path: Path, name: str | None = None) -> Stream:
    """Read a table of motion, as text or a workbook. Errors call it `name`."""
    name = name or str(path)
    first_bytes(path, name, MAX_MOTION_BYTES)
    with ExitStack() as stack:
        return _stream(name, open_sources(path, name, stack=stack))


def _stream(name: str, sources: list[Source]) -> Stream:
    tables = filter(None, map(TextTable.find, sources))
    if not (table := max(tables, key=lambda one: len(one.numeric), default=None)):
        raise InputError(f"{name} holds no table of numbers. It needs the columns {_WANTED}.")
    time, label, channels = _columns(table)
    labels = _Labels()
    labelled = {} if label is None else {label: labels.number}
    rows = table.read([time.at, *channels, *labelled], time.converters | labelled)
    rows = rows[_valid_rows(table, rows[:, : 1 + len(channels)], [time.at, *channels])]
    time_s = _seconds(name, time, rows[:, 0])
    numbers = np.nan_to_num(rows[:, -1], nan=UNLABELLED) if labelled else [UNLABELLED] * len(rows)
    return Stream(
        name=name,
        channels=tuple(channels.values()),
        rate_hz=_rate_hz(name, time_s),
        time_s=time_s,
        values=rows[:, 1 : 1 + len(channels)],
        activities=tuple(labels.names),
        labels=np.array(numbers, dtype=np.intp),
        notes=tuple(table.notes),
    )


def read_motion_bytes(data: bytes, name: str) -> Stream:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "upload")).write_bytes(data)
        return read_motion(path, name)


class _Labels:
    """Numbers the activities as they are met. `Walk` and `walk` are one, spelled as at first."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}

    def number(self, cell: str) -> float:
        label = unicodedata.normalize("NFC", " ".join(cell.split()).strip('"'))
        if is_missing(label):
            return math.nan
        label = re.sub(r"^(\d+)[.,]0+$", r"\1", label)  # A spreadsheet's 3.0 is activity 3.
        key = unicodedata.normalize("NFKC", label).casefold()
        if self._numbers.setdefault(key, len(self.names)) == len(self.names):
            self.names.append(label)
        return self._numbers[key]


def _columns(table: TextTable) -> tuple[TimeColumn, int | None, dict[int, str]]:
    """Return the columns of the time and the activity, and those of the channels with names."""
    names = [re.sub(r"[\s-]+", "_", _UNIT.sub("", name)) for name in table.names]
    keys = [name.lower() for name in names]
    if twice := [key for key, times in Counter(filter(None, keys)).items() if times > 1]:
        raise table.error(f"the column {names[keys.index(twice[0])]} appears twice.")
    time = TimeColumn.find(table) if table.header else None
    if not time or kind_of(names[time.at]) or keys[time.at] == "activity":
        raise table.error(f"there is no column time_s. The header must name {_WANTED}.")
    label = keys.index("activity") if "activity" in keys else None
    others = {at: name for at, name in enumerate(names) if name and at not in (time.at, label)}
    empty = {at for at in others if all(is_missing(row[at]) for row in table.sample)}
    channels = {
        at: name
        for at, name in others.items()
        if kind_of(name) or (at in table.numeric and at not in empty)
    }
    if not 0 < len(channels) <= MAX_CHANNELS:
        raise table.error(f"{len(channels)} channels. Give 1 to {MAX_CHANNELS}, such as hip_acc_x.")
    table.notes += [
        f"The column {name} holds no readings, and is left out."
        for at, name in others.items()
        if at not in channels
    ]
    return time, label, channels


def _valid_rows(table: TextTable, rows: Floats, columns: list[int]) -> Mask:
    """Return the rows that have all their values, and are no copy of the one before."""
    empty = np.isnan(rows)
    whole = empty.sum(axis=1) == 0
    if whole.sum() < max(2, len(rows) / 2):
        worst = table.names[columns[empty.sum(axis=0).argmax()]]
        raise table.error(
            f"most rows lack a value, most often of {worst}. Fill that column, or remove it."
        )
    if not whole.all():
        first = table.line_of(int(whole.argmin())).number
        table.notes.append(
            f"Rows that lack a value count as lost: {sum(~whole)}, from line {first}."
        )
    copies = np.append(False, (rows[1:] == rows[:-1]).all(axis=1))
    if copies.any():
        table.notes.append(f"Rows that repeat the one before are left out: {copies.sum()}.")
    valid: Mask = whole & ~copies
    return valid


def _seconds(name: str, time: TimeColumn, values: Floats) -> Floats:
    time_s = values if time.unit_s == 1 and not time.origin else time.seconds(values)[0]
    if time_s is None:
        raise InputError(
            f"{name}: the unit of time is ambiguous. Name its column time_s or time_ms."
        )
    return time_s


def _rate_hz(name: str, time_s: Floats) -> float:
    """Return the rate between gaps. A mean of the steps undoes the rounding of each time."""
    steps_s = np.diff(time_s)
    if not steps_s.size or np.mean(steps_s > 0) < 0.9:
        raise InputError(
            f"{name}: the time does not rise from row to row. Sort the rows by time_s, "
            "and give it enough decimals."
        )
    usual_s = np.quantile(steps_s[steps_s > 0], 0.5, method="lower")
    regular = steps_s[abs(steps_s / usual_s - 1) < 0.75]
    return float(f"{1 / regular.mean():.4g}")


MAX_COSTS_BYTES = 1 << 16

_TITLES = (r"channel|sensor|name", r"(power|cost)(_mw)?|mw", r"wake(_?up)?(_time)?(_s)?")


class _Stated(msgspec.Struct, forbid_unknown_fields=True):
    power_mw: float
    wake_s: float = 0.0


def read_costs(path: Path) -> dict[str, Cost]:
    """Read costs by the name of a channel, a sensor, or a kind of sensor."""
    first_bytes(path, str(path), MAX_COSTS_BYTES)
    source = open_sources(path)[0]
    is_json = source.head[0].text.lstrip().startswith(("{", "["))
    if not (costs := _from_json(path) if is_json else _from_table(source)):
        raise InputError(f"{path} holds no costs. Write lines such as `chest_ecg,1.5`.")
    return costs


def _from_json(path: Path) -> dict[str, Cost]:
    text = read_text(path, MAX_COSTS_BYTES)
    try:
        stated = msgspec.json.decode(text, type=dict[str, float | _Stated])
    except msgspec.DecodeError as error:
        raise InputError(f'{path}: {error}. Write it like {{"chest_ecg": 1.5}}.') from None
    return {
        name: Cost(cost) if isinstance(cost, float) else Cost(cost.power_mw, cost.wake_s)
        for name, cost in stated.items()
    }


def _from_table(source: Source) -> dict[str, Cost]:
    lines = list(source.lines())
    delimiter = next((mark for mark in "\t;|," if lines and mark in lines[-1].text), None)
    columns: list[int | None] = [0, 1, 2]
    costs: dict[str, Cost] = {}
    for line in lines:
        cells = split(line.text, delimiter)
        if not costs and not any(map(is_value, cells)):
            columns = _header(source, line, cells) or columns
            continue
        name, power, wake = ("" if at is None or at >= len(cells) else cells[at] for at in columns)
        power_mw, wake_s = parse_number(power), 0.0 if is_missing(wake) else parse_number(wake)
        if name in costs:
            raise source.error(line, f"{name} appears twice.")
        if power_mw is None or wake_s is None:
            raise source.error(line, f"{name} needs a number for power_mw, and for any wake_s.")
        costs[name] = Cost(power_mw, wake_s)
    return costs


def _header(source: Source, line: Line, cells: list[str]) -> list[int | None] | None:
    """Return the columns of the name, power and wake-up time, if a line names them."""
    words = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
    name, power, wake = (
        next((at for at, word in enumerate(words) if re.fullmatch(title, word)), None)
        for title in _TITLES
    )
    if power is None and name is None:
        return None
    if power is None or (wake is None and any("wake" in word for word in words)):
        raise source.error(line, "name the columns channel, power_mw and perhaps wake_s.")
    return [name or 0, power, wake]
