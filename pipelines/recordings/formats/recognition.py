"""Telling the formats apart."""

from pipelines.errors import InputError
from pipelines.recordings.formats import vendors
from pipelines.recordings.formats.contents import Contents, Hints
from pipelines.recordings.formats.generic import plain
from pipelines.recordings.formats.tekscan import read_tekscan
from pipelines.recordings.formats.xsensor import read_xsensor
from pipelines.recordings.tables.cells import is_value
from pipelines.recordings.tables.clock import names_time
from pipelines.recordings.tables.names import Name
from pipelines.recordings.tables.source import NoRecordingError, Source
from pipelines.recordings.tables.table import Table

_TABLES = (vendors.pedar, vendors.moticon, vendors.stappone, vendors.gaitpdb)
_FEWEST_ROWS = 20


def contents_of(source: Source, hints: Hints) -> list[Contents]:
    """Return what a source holds: one part, or one for each foot."""
    if found := read_tekscan(source, hints) or read_xsensor(source, hints):
        return found
    if table := Table.find(source):
        if known := next(filter(None, (recognise(table) for recognise in _TABLES)), None):
            return known.read(hints)
        try:
            if tabulars := plain(table, hints):
                return [contents for tabular in tabulars for contents in tabular.read(hints)]
        except InputError as error:
            if _is_scrap(table):
                raise NoRecordingError(str(error)) from error
            raise
    elif source.find(r"(time\s*\[secs\]|(left|right|pressure)[ _a-z]{0,10}\d+\W*[,;\t\[])"):
        raise InputError(f"{source.name}: there is a header, but no readings below it.")
    raise NoRecordingError(
        f"{source.name}: not a format that Solebase reads. It takes Pedar, Moticon, Tekscan, "
        "XSENSOR, stappone and gaitpdb files, and tables with a column for each sensor."
    )


def _is_scrap(table: Table) -> bool:
    """Return whether it is only a few numbers, as in any notes, and too few for a stride."""
    if any(names_time(Name.parse(name).words) for name in table.names):
        return False
    rows = [row for row in table.sample if any(is_value(row[at]) for at in table.numeric[:9])]
    return len(rows) < _FEWEST_ROWS and table.source.is_all_head
