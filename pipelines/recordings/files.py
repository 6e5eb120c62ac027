"""Open a recording or a layout, whatever its name, and write Solebase's own CSV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from pipelines.errors import InputError
from pipelines.gait.insoles import BUILT_IN, SIZED, built_in, preferred, up_to_date
from pipelines.gait.layout import Foot, Layout
from pipelines.recordings.cleaning import cleaned
from pipelines.recordings.file_names import foot_named_by
from pipelines.recordings.formats import vendors
from pipelines.recordings.formats.columns import foot_in
from pipelines.recordings.formats.contents import Hints, Parsed
from pipelines.recordings.formats.generic import chosen_in, read_generic
from pipelines.recordings.formats.guessing import is_header
from pipelines.recordings.formats.loadsol import loadsol, with_columns
from pipelines.recordings.formats.tabular import Tabular
from pipelines.recordings.formats.tekscan import read_tekscan
from pipelines.recordings.formats.xsensor import read_xsensor
from pipelines.recordings.recording import Recording, can_join, joined
from pipelines.recordings.tables.cells import Name, is_value
from pipelines.recordings.tables.clock import HIGHEST_RATE_HZ as HIGHEST_RATE_HZ
from pipelines.recordings.tables.clock import LOWEST_RATE_HZ as LOWEST_RATE_HZ
from pipelines.recordings.tables.clock import names_time
from pipelines.recordings.tables.logs import find_table
from pipelines.recordings.tables.opening import open_sources
from pipelines.recordings.tables.source import NoRecordingError, Progress, Source
from pipelines.recordings.tables.table import TextTable
from pipelines.recordings.tables.text import read_text
from pipelines.recordings.walking import doubts_about
from pipelines.recordings.writing import layout_path
from pipelines.recordings.writing import write_recording as write_recording

MAX_LAYOUT_BYTES = 1 << 20


def read_recording(
    path: Path,
    layout: Layout | None = None,
    rate_hz: float | None = None,
    foot: Foot | None = None,
    *,
    name: str | None = None,
) -> Recording:
    """Read a recording, recognised by its content. Errors call it `name`, or else by its path.

    `layout` and `rate_hz` supply or override what the file says. `foot` picks one foot of two,
    or names the only one.
    """
    name = name or str(path)
    return only(name, read_feet(path, Hints(layout, rate_hz, foot), name), foot)


def read_feet(
    path: Path, hints: Hints, name: str | None = None, progress: Progress | None = None
) -> Recording:
    """Read every foot in a file. `hints.foot` only names a foot that the file does not."""
    sources = open_sources(path, name, progress)
    return read_sources(sources, hints_for(path, hints, name))


def hints_for(path: Path, hints: Hints, name: str | None) -> Hints:
    """Add what a file's name says, and a layout file beside it."""
    if (beside := layout_path(path)).is_file():
        own = read_layout(str(beside))  # Its unit holds, because the readings were converted to it.
        layout = msgspec.structs.replace(
            preferred(hints.layout, own) or own, unit=own.unit, threshold=own.threshold
        )
        hints = replace(hints, layout=layout)
    if not hints.foot and not hints.file_foot:
        hints = replace(hints, file_foot=foot_named_by(name or path.name))
    return hints


def read_sources(sources: list[Source], hints: Hints) -> Recording:
    """Read every foot in a text, a workbook's sheets or a table in memory, and check the walk."""
    return read_whole([Sheet.of(source, hints) for source in sources], hints)


def read_whole(sheets: Sequence["Sheet"], hints: Hints) -> Recording:
    return with_doubts(chosen_from(sheets, Sheet.recording)[0], hints)


def with_doubts(recording: Recording, hints: Hints) -> Recording:
    doubts = doubts_about(recording, inverted=bool(hints.invert))
    return replace(recording, notes=(*recording.notes, *doubts))


def only(name: str, recording: Recording, foot: Foot | None) -> Recording:
    """Return one foot of a recording or, for None, all of it."""
    if foot is None:
        return recording
    check_foot(name, list(recording.feet), foot)
    return replace(recording, feet={foot: recording.feet[foot]}, lost=recording.lost_on(foot))


def check_foot(name: str, feet: Sequence[Foot], foot: Foot) -> None:
    if foot not in feet:
        raise InputError(f"{name} holds no {foot} foot. Give --foot {feet[0]}.")


@dataclass(frozen=True)
class Sheet:
    """A text or a worksheet as numbers, or the reason that it gives none."""

    source: Source
    hints: Hints
    parsed: Sequence[Parsed] = ()
    error: InputError | None = None

    @classmethod
    def of(cls, source: Source, hints: Hints) -> "Sheet":
        if hints.rate_hz is not None and not LOWEST_RATE_HZ <= hints.rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(f"--rate-hz must be from {LOWEST_RATE_HZ:g} to {HIGHEST_RATE_HZ:g}.")
        if foot := foot_in(Name.parse(source.sheet or "").words):
            hints = replace(hints, foot=foot, file_foot=None)
        try:
            return cls(source, hints, _parsed(source, hints))
        except InputError as error:
            return cls(source, hints, error=error)

    def recording(self) -> Recording:
        """Return all of it. This uses its numbers up."""
        found = [contents for one in self.parsed for contents in one.contents(slice(None))]
        return self.combined([cleaned(self.source.name, one, self.hints) for one in found])

    def combined(self, parts: Sequence[Recording]) -> Recording:
        """Return its one recording, given that of each of its clocks."""
        name, foot = self.source.name, self.hints.foot
        if not parts:
            raise self.error or InputError(
                f"{name}: there are no readings, or only one row of them."
            )
        if len(parts) == 1:
            return parts[0]
        if can_join(*parts):
            return joined(*parts)
        if foot:
            return next(part for part in parts if foot in part.feet)
        raise InputError(f"{name}: its feet were read at different rates. Give --foot.")


def chosen_from(
    sheets: Sequence[Sheet], read: Callable[[Sheet], Recording]
) -> tuple[Recording, list[str | None]]:
    """Return the recording on some sheets, and the titles of the one, or of one for each foot."""
    found: dict[str | None, Recording] = {}
    errors: list[InputError] = []
    for sheet in sheets:
        try:
            found[sheet.source.sheet] = read(sheet)
        except InputError as error:
            errors.append(error)
    faults = [error for error in errors if not isinstance(error, NoRecordingError)]
    if not found:
        raise [*faults, *errors][0]
    (title, recording), *others = found.items()
    if len(others) == 1 and can_join(recording, others[0][1]):
        return joined(recording, others[0][1]), list(found)
    if not others and not faults:
        return recording, [title]
    note = f"Only the sheet {title} is read. Save any other as a file of its own."
    return replace(recording, notes=(note, *recording.notes)), [title]


def read_layout(name_or_path: str) -> Layout:
    if name_or_path in BUILT_IN | SIZED:
        return built_in(name_or_path)
    path = Path(name_or_path)
    if not path.suffix and len(path.parts) == 1 and not path.is_file():
        names = ", ".join(BUILT_IN)
        raise InputError(f"There is no layout {name_or_path!r}. Give one of {names}, or a file.")
    return parse_layout(str(path), read_text(path, MAX_LAYOUT_BYTES))


def parse_layout(name: str, text: str) -> Layout:
    """Return the layout in a file's JSON. Errors call it `name`."""
    try:
        return up_to_date(msgspec.json.decode(text, type=Layout))
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{name}: not a layout. {error}.") from error


_TABLES = (vendors.pedar, vendors.moticon, vendors.stappone, vendors.gaitpdb)
_FEWEST_ROWS = 20


def _parsed(source: Source, hints: Hints) -> list[Parsed]:
    """Return what a source holds: one set of rows, or one for each foot."""
    if found := read_tekscan(source, hints) or read_xsensor(source, hints):
        if hints.columns:
            raise InputError(f"{source.name} holds grids, and no columns. Leave out --columns.")
        return [found]
    if table := find_table(source):
        if known := _of_a_maker(table, hints):
            return [tabular.read(hints) for tabular in known]
        try:
            if tabulars := read_generic(table, hints):
                return [_checked(tabular.read(hints), table) for tabular in tabulars]
        except InputError as error:
            if _is_too_small(table):
                raise NoRecordingError(str(error)) from error
            raise
    elif source.find(r"(time\s*\[secs\]|(left|right|pressure)[ _a-z]{0,10}\d+\W*[,;\t\[])") or (
        len(source.head) < _FEWEST_ROWS and is_header(source.head[-1].text)
    ):
        raise InputError(f"{source.name}: there is a header, but no readings below it.")
    raise NoRecordingError(
        f"{source.name}: not a format that Solebase reads. It takes Pedar, Moticon, Tekscan, "
        "XSENSOR, loadsol, stappone and gaitpdb files, and tables with a column for each sensor."
    )


def _checked(parsed: Parsed, table: TextTable) -> Parsed:
    """Raise now what a few numbers in some notes would raise later, as if they were a recording."""
    if _is_too_small(table):
        parsed.contents(slice(None))
    return parsed


def _of_a_maker(table: TextTable, hints: Hints) -> list[Tabular]:
    """Return the parts of a maker's export, unless the user picks columns that are no sensors."""
    known = next(filter(None, (recognise(table) for recognise in _TABLES)), None)
    parts = [known] if known else loadsol(table)
    if not parts or not hints.columns:
        return parts
    chosen = chosen_in(parts[0].table, hints)
    if known:
        return [narrowed] if (narrowed := known.narrowed(chosen)) else []
    return with_columns(parts, chosen)


def _is_too_small(table: TextTable) -> bool:
    """Return whether it is only a few numbers, as in any notes, and too few for a stride."""
    if any(names_time(Name.parse(name).words) for name in table.names):
        return False
    rows = [row for row in table.sample if any(is_value(row[at]) for at in table.numeric[:9])]
    return len(rows) < _FEWEST_ROWS and table.source.is_all_head
