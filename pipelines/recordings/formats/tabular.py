"""Reading a table's times and sensors, once a format has said which columns those are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from pipelines.arrays import Floats, Indices, Mask
from pipelines.errors import InputError
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.recordings.channels import other_channels
from pipelines.recordings.formats.columns import Columns
from pipelines.recordings.formats.contents import Contents, Hints, Parsed
from pipelines.recordings.formats.selection import as_option
from pipelines.recordings.formats.units import units_of
from pipelines.recordings.scratch import RowStore
from pipelines.recordings.tables.cells import split
from pipelines.recordings.tables.clock import TimeColumn
from pipelines.recordings.tables.rows import Converter
from pipelines.recordings.tables.table import TextTable

_ROWS_AT_ONCE = 1 << 14
_EMPTY_NAMED = 8


@dataclass(frozen=True)
class Tabular:
    """What a table's columns mean."""

    format: str
    table: TextTable
    time: TimeColumn | None
    feet: Columns
    layout: Layout | None = None
    unit: str | None = None
    """Of all sensors, in place of what the header says."""
    started: datetime | None = None
    notes: Sequence[str] = ()
    side: tuple[int, Converter] | None = None
    """A column that gives each row's foot, and how to read it as an index into `FEET`."""
    corrupt: int | None = None
    """A column that marks a row as lost by anything but 0."""
    counter: int | None = None
    """A column that numbers the rows."""
    guessed: bool = False
    """Whether the sensors' columns are a guess, which their values may yet put in doubt."""
    has_total: bool = False
    """Whether the format has a column for the sensors' total, which is left out."""
    first_row: int = 0
    """Where the rows begin that are being turned into contents."""

    @property
    def _size(self) -> int:
        return len(next(iter(self.feet.values())))

    def read(self, hints: Hints) -> Parsed:
        """Parse the columns that it needs."""
        if self.has_total and (own := hints.without_layout_of(self._size + 1)) != hints:
            note = "The layout has a sensor for the total too, so the file's own zones are used."
            return replace(self, notes=[*self.notes, note]).read(own)
        self._check(hints)
        sensors = [at for columns in self.feet.values() for at in columns]
        needed = {self.time.at: "a time"} if self.time else {}
        needed |= {self.side[0]: "a foot"} if self.side else {}
        columns = [
            *sensors,
            *needed,
            *(at for at in (self.counter, self.corrupt) if at is not None),
        ]
        converters = self.time.converters if self.time else {}
        converters |= dict([self.side] if self.side else [])
        # Some programs drop the separators at the end of a line, so an empty foot shortens it.
        store = self.table.parse(columns, converters, [min(one) for one in self.feet.values()])
        count = self._to_the_last_time(store, len(sensors)) if self.time else len(store)
        count -= self._ends_cut(store.read(slice(max(0, count - 3), count)), columns, len(sensors))

        def contents(rows: slice) -> list[Contents]:
            first, stop, _ = rows.indices(count)
            part = replace(self, first_row=first)
            return part._contents(store.read(slice(first, stop)), columns, needed)

        return Parsed(count, len(columns), contents)

    def _contents(
        self, values: Floats, columns: list[int], needed: dict[int, str]
    ) -> list[Contents]:
        sensors = columns[: len(self.feet) * self._size]
        for at, wanted in needed.items():
            if (empty := np.isnan(values[:, columns.index(at)])).any():
                raise self._no_value(int(empty.argmax()), at, wanted)
        feet = dict(
            zip(self.feet, np.hsplit(values[:, : len(sensors)], len(self.feet)), strict=True)
        )
        idle: list[str] = []
        for foot, readings in feet.items():
            if self.corrupt is not None:
                readings[values[:, -1] > 0] = np.nan
            idle += _zero_empty_columns(readings, self.feet[foot])
            self._check_whole(readings, self.feet[foot])
        units, unit_notes = ([self.unit], []) if self.unit else units_of(self.table, sensors)
        notes = [*self.notes, *unit_notes, *self.table.notes, *idle, *self._skipped_notes()]
        whole = Contents(
            self.format, feet, None, self._row_error, self.layout, units, self.started, notes
        )
        whole = replace(whole, guessed=self.feet if self.guessed else {}, has_total=self.has_total)
        if self.counter is not None:
            count = values[:, columns.index(self.counter)]
            if (known := np.flatnonzero(~np.isnan(count))).size:
                filled = np.interp(np.arange(len(count)), known, count[known]).round()
                whole = replace(whole, count=filled)
        if self.time:
            whole = self._timed(whole, self.time, values[:, len(sensors)])
        if self.side:
            sides = values[:, columns.index(self.side[0])]
            return _apart(whole, {foot: sides == at for at, foot in enumerate(FEET)})
        return _apart(whole, rows) if (rows := _alternating_rows(feet)) else [whole]

    def narrowed(self, chosen: Sequence[int]) -> "Tabular | None":
        """Return some of a maker's sensors in their known places, or None for other columns."""
        feet = {foot: [at for at in chosen if at in own] for foot, own in self.feet.items()}
        feet = {foot: columns for foot, columns in feet.items() if columns}
        if sum(map(len, feet.values())) < len(chosen):
            return None
        numbers, *others = ([self.feet[foot].index(at) for at in feet[foot]] for foot in feet)
        layout = self.layout if others in ([], [numbers]) else None
        return replace(self, feet=feet, layout=layout and layout.part(numbers))

    def _check(self, hints: Hints) -> None:
        """Find what is missing now, rather than after a long read."""
        sizes = [len(columns) for columns in self.feet.values()]
        if min(sizes) != max(sizes):
            raise self.table.error(
                f"{sizes[0]} left sensors but {sizes[1]} right ones. They must match. "
                f"Read one foot at a time, as with --columns {as_option(self.feet['left'])}."
            )
        feet = FEET if self.side else self.feet
        hints.check(
            self.table.source.name,
            feet,
            sizes[0],
            self.layout,
            self.time is not None,
            self._fewer(hints.layout),
        )

    def _fewer(self, layout: Layout | None) -> str | None:
        """Return what --columns could be, if the table has more columns than the layout sensors."""
        sensors = [at for columns in self.feet.values() for at in columns]
        if not layout or not self.guessed or len(sensors) <= layout.size * len(self.feet):
            return None
        others = other_channels(self.table.sample_of(sensors))
        rest = [at for number, at in enumerate(sensors) if number not in others]
        if len(rest) in (layout.size * len(self.feet), layout.size * len(FEET)):
            return as_option(rest)
        return f"with {layout.size} a foot of {as_option(sensors)}"

    def _ends_cut(self, values: Floats, columns: list[int], sensors: int) -> bool:
        """Whether the last line stops among the readings, and was padded with empty cells."""
        last, before = np.isnan(values[-1:-3:-1, np.argsort(columns)])
        whole_feet = all(
            len(set(np.isnan(readings))) == 1
            for readings in np.split(values[-1, :sensors], len(self.feet))
        )
        cut = (last & ~before).any() and last[(last & ~before).argmax() :].all()
        if len(values) < 3 or not cut or (whole_feet and not np.isnan(values[-1, sensors:]).any()):
            return False
        self.table.notes.append("The last line is cut off, and is left out.")
        return True

    def _to_the_last_time(self, store: RowStore, time: int) -> int:
        """Count the rows, less those below a foot that ends before the other, and a cut time."""
        count = len(store)
        if np.isnan(store.read(slice(-1, None))).all():
            filled = (
                at + np.flatnonzero(~np.isnan(rows).all(axis=1)) for at, rows in store.blocks()
            )
            count = 1 + max(int(rows.max(initial=1)) for rows in filled)
        last = self.time and self.time.at == len(self.table.names) - 1
        times = store.read(slice(max(0, count - 4), count))[:, time]
        if last and count > 3 and times[-1] < times[:-1].min():
            self.table.notes.append("The last line's time is cut off, and that line is left out.")
            return count - 1
        return count

    def _timed(self, contents: Contents, time: TimeColumn, values: Floats) -> Contents:
        steps = np.diff(values)
        if (steps < 0).sum() > 10 + 10 * (steps > 0).sum():
            raise self.table.error("the times run backwards. Sort the rows, earliest first.")
        time_s, started = time.seconds(values)
        zero_s = 0.0 if time_s is None else time.zero_s(values, time_s)
        return replace(contents, time_s=time_s, started=started or self.started, zero_s=zero_s)

    def _check_whole(self, readings: Floats, columns: list[int]) -> None:
        """Refuse a row that has only some of a foot's readings. One with none is a lost frame."""
        rows = np.flatnonzero(np.isnan(readings.sum(axis=1)))
        for some in np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE):
            missing = np.isnan(readings[some])
            if (partial := ~missing.all(axis=1)).any():
                at = int(partial.argmax())
                whole = np.array(columns)[~missing[partial].any(axis=0)].tolist()
                advice = f" Or read the other sensors: give --columns {as_option(whole)}."
                column = columns[missing[at].argmax()]
                raise self._no_value(int(some[at]), column, "a reading", advice * bool(whole))

    def _no_value(self, row: int, column: int, wanted: str, advice: str = "") -> InputError:
        line = self.table.line_of(self.first_row + row)
        cell = "".join(split(line.text, self.table.delimiter)[column : column + 1])
        what = f"holds {cell!r}" if cell else "is empty"
        problem = f"column {column + 1} {what}, where {wanted} should be."
        return self.table.source.error(line, f"{problem} Fill it in, or delete that line.{advice}")

    def _row_error(self, row: int, problem: str) -> InputError:
        return self.table.source.error(self.table.line_of(self.first_row + row), problem)

    def _skipped_notes(self) -> list[str]:
        if self.time or self.counter is not None or not self.table.skipped:
            return []
        return [
            f"{self.table.skipped:,} empty rows are passed over. If they are lost frames, "
            "add a time column."
        ]


def _zero_empty_columns(readings: Floats, columns: list[int]) -> list[str]:
    """Take a sensor that has no value in any row for an idle one, and return the notes on that."""
    highest = np.fmax.reduce(readings, axis=0)
    if not 0 < len(empty := np.flatnonzero(np.isnan(highest))) < len(columns):
        return []
    rows = ~np.isnan(np.fmax.reduce(readings, axis=1))
    readings[np.ix_(rows, empty)] = 0
    return [
        f"Column {columns[at] + 1} is empty, so sensor {at} is idle, and reads 0."
        for at in empty[:_EMPTY_NAMED]
    ]


def _alternating_rows(feet: dict[Foot | None, Floats]) -> dict[Foot, Mask]:
    """Return each foot's rows, if most of them leave the other foot's cells empty."""
    if len(feet) < 2:
        return {}
    left, right = (~np.isnan(feet[foot][:, 0]) for foot in FEET)
    apart = 2 * np.count_nonzero(left & right) < min(left.sum(), right.sum())
    return {"left": left, "right": right} if apart else {}


def _apart(whole: Contents, rows: dict[Foot, Mask]) -> list[Contents]:
    """Return the contents of each foot that has rows of its own."""

    def part(foot: Foot, own: Indices) -> Contents:
        units, key = whole.units, foot if foot in whole.feet else None
        if foot in whole.feet and len(units) > 1:
            units = units[: len(units) // 2] if foot == "left" else units[len(units) // 2 :]
        return replace(
            whole,
            feet={foot: whole.feet[key][own]},
            time_s=None if whole.time_s is None else whole.time_s[own],
            units=units,
            rows=own,
            count=None if whole.count is None else whole.count[own],
            guessed={foot: whole.guessed[key]} if whole.guessed else {},
            row_error=lambda row, problem: whole.row_error(int(own[row]), problem),
        )

    return [part(foot, np.flatnonzero(own)) for foot, own in rows.items() if own.sum() > 1]
