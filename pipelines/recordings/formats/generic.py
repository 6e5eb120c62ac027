"""Any table of times and sensors that a person might make, Solebase's own CSV among them."""

import re
from dataclasses import replace

from pipelines.errors import InputError
from pipelines.gait.layout import FEET, Layout
from pipelines.recordings.formats.clocks import clocks_of, twin_clocks
from pipelines.recordings.formats.columns import Columns, Sensors, sensor_columns
from pipelines.recordings.formats.contents import Hints, layouts_for
from pipelines.recordings.formats.feet import FOOT_WORDS, described
from pipelines.recordings.formats.tabular import Tabular
from pipelines.recordings.tables.clock import TimeColumn, counts, names_time, rises
from pipelines.recordings.tables.rows import Converter
from pipelines.recordings.tables.table import Table

_MADE_UP = re.compile(r"(?i)(?:[vx]|var|varname|col|column|spalte)?[ _]?(\d{1,4})")


def plain(table: Table, hints: Hints) -> list[Tabular]:
    """Recognise a table by its header or, without one, by the layout's number of sensors.

    Feet with a time column each come apart.
    """
    table = _without_made_up_names(table)
    side, pair = _side_column(table), twin_clocks(table)
    time = TimeColumn.of(table, pair[0]) if pair else TimeColumn.find(table)
    taken = {*pair, time.at if time else None, side[0] if side else None}
    spare = [at for at in range(len(table.names)) if at not in taken]
    feet, numbered = _sensors(table, spare, hints.layout)
    if not feet or (table.header and not (numbered or time or hints.layout or hints.rate_hz)):
        return []
    notes = []
    if table.header and not numbered:
        notes.append("No header numbers the sensors, so they are taken in the columns' order.")
    if None in feet and not side:
        feet = _halved(table, feet[None], hints, numbered)
        if len(feet) > 1:
            notes.append(f"The first {len(feet['left'])} sensors are taken for the left foot's.")
    clocks = clocks_of(table, pair, feet)
    if hints.layout and not numbered:
        _check_heel(table, feet, hints.layout)
    if pair and not clocks:
        time = TimeColumn.find(table)
    if time and table.header and not _is_named(table, time):
        notes.append(f"Column {time.at + 1} rises steadily, and is taken for the time.")
    if hints.rate_hz and not side:
        time = _counter(table, time, hints.rate_hz) or time
    side = side if None in feet else None
    whole = Tabular(_format(table, feet), table, time, feet, notes=notes, side=side)
    return [replace(whole, time=own, feet={f: feet[f]}) for f, own in clocks.items()] or [whole]


def _format(table: Table, feet: Columns) -> str:
    names = (table.names[at] for columns in feet.values() for at in columns)
    own = all(re.fullmatch(r"(left|right)_\d+", name) for name in names)
    return "Solebase CSV" if own else "table"


def _without_made_up_names(table: Table) -> Table:
    """Drop a header such as `V1, V2, …`, which R, MATLAB or pandas put over the time column too."""
    found = [_MADE_UP.fullmatch(name) for name in table.names if name]
    numbers = [int(one[1]) for one in found if one]
    if not numbers or numbers != list(range(numbers[0], numbers[0] + len(found))):
        return table
    if not rises(table, next(at for at, name in enumerate(table.names) if name)):
        return table
    return replace(table, header=None, names=[""] * len(table.names))


def _sensors(table: Table, spare: list[int], layout: Layout | None) -> Sensors:
    feet: Columns = {None: [at for at in spare if at in table.numeric]}
    if table.header:
        found = sensor_columns(table, spare, layout.size if layout else None)
        if found.numbered:
            return found
        feet = found.feet
    counters = {at for at in table.numeric[:3] if counts(table, at)}
    feet = {foot: [at for at in columns if at not in counters] for foot, columns in feet.items()}
    return Sensors(feet if any(feet.values()) else {}, False)


def _halved(table: Table, columns: list[int], hints: Hints, numbered: bool) -> Columns:
    """Return columns that name no foot as one foot's, or as both feet's.

    They are both feet's if the layout has half as many sensors, or if their names come twice.
    """
    half, odd = divmod(len(columns), 2)
    names = [table.names[at] for at in columns]
    twice = numbered and names[:half] == names[half:]
    if twice or (hints.layout and (hints.layout.size, 0) == (half, odd)):
        return {"left": columns[:half], "right": columns[half:]}
    if not (hints.layout or numbered or odd or hints.foot):
        raise InputError(
            f"{table.source.name} does not say whether its {len(columns)} sensors are on one foot "
            f"or two. Give --layout: for two, {layouts_for(half)}; for one, with --foot, "
            f"{layouts_for(len(columns))}."
        )
    return {None: columns}


def _check_heel(table: Table, feet: Columns, layout: Layout) -> None:
    """Refuse columns whose names show that they are not in the layout's order."""
    for columns in (found for found in feet.values() if len(found) == layout.size):
        for number, (at, sensor) in enumerate(zip(columns, layout.sensors, strict=True)):
            if "heel" in table.names[at].lower() and sensor.region == "forefoot":
                raise table.error(
                    f"{table.names[at]} would be sensor {number}, which {layout.name} has in the "
                    "forefoot. Put the columns in the layout's order, or give another --layout."
                )


def _is_named(table: Table, time: TimeColumn) -> bool:
    name = next(column for column in described(table) if column.at == time.at)
    return bool(time.origin) or any(names_time((word,)) for word in name.stem)


def _counter(table: Table, time: TimeColumn | None, rate_hz: float) -> TimeColumn | None:
    """Return the column that numbers the frames, if no other tells when some are missing."""
    columns = table.numeric[:3] if time is None else [time.at] * (time.unit_s is None)
    found = [at for at in columns if counts(table, at) and not re.search(r"\d", table.names[at])]
    return TimeColumn(found[-1], 1 / rate_hz, counter=True) if found else None


def _side_column(table: Table) -> tuple[int, Converter] | None:
    """Return the column that names each row's foot, if there is one."""
    for at in range(len(table.names)):
        if all(row[at].lower() in FOOT_WORDS for row in table.sample):
            return at, _side
    return None


def _side(cell: str) -> int:
    if (foot := FOOT_WORDS.get(cell.strip().lower())) is None:
        raise ValueError(cell)
    return FEET.index(foot)
