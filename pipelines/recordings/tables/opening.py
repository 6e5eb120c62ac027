"""Opening a file by its content: as text, or a workbook's sheets as tab-separated lines."""

import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.errors import InputError
from pipelines.recordings.tables.source import MAX_COLUMNS, NoRecordingError, Progress, Source
from pipelines.recordings.tables.text import check_size, encoding_of, first_bytes, text_blocks

_Blocks = Generator[tuple[list[str], float], None, None]


def open_sources(
    path: Path,
    name: str | None = None,
    progress: Progress | None = None,
    stack: ExitStack | None = None,
) -> list[Source]:
    """Return a text file, or each sheet of a workbook that is not empty. Errors call it `name`.

    The `stack` closes the file where an error has left it open. Windows could not delete it else.
    """

    def closed(read: Callable[..., _Blocks], *given: object) -> Callable[[], _Blocks]:
        return lambda: stack.enter_context(closing(read(*given))) if stack else read(*given)

    name = name or str(path)
    head = first_bytes(path, name)
    if head.startswith(ZIP_MARK):
        titles = sheet_names(path, name)
        names = [f"{name}, sheet {title}" if len(titles) > 1 else name for title in titles]
        sources = [
            Source(called, closed(sheet_blocks, path, called, title), progress, title)
            for called, title in zip(names, titles, strict=True)
        ]
    else:
        sources = [Source(name, closed(text_blocks, path, name, encoding_of(name, head)), progress)]
    if filled := [source for source in sources if source.head]:
        return filled
    raise InputError(f"{name}: the file is empty.")


if TYPE_CHECKING:
    from openpyxl import Workbook

ZIP_MARK = b"PK\x03\x04"
MAX_WORKBOOK_BYTES = 128 << 20
MAX_UNPACKED_BYTES = 1 << 30
MAX_EXPANSION = 100
MAX_SHEETS = 32
MAX_ROWS = 1 << 20

_SMALL_BYTES = 8 << 20
"""A part that unpacks to less than this does no harm, however well it was compressed."""
_MAX_OTHER_BYTES = 32 << 20
_BLOCK_ROWS = 300


def sheet_names(path: Path, name: str) -> list[str]:
    """Return the names of a workbook's visible sheets, once its size is known to be safe."""
    _check_parts(path, name)
    with _opened(path, name) as book:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


def sheet_blocks(path: Path, name: str, title: str) -> _Blocks:
    """Yield a sheet's rows in blocks, each with the share of the sheet that is then read."""
    with _opened(path, name) as book:
        sheet = book[title]
        stated_rows = sheet.max_row or MAX_ROWS
        sheet.reset_dimensions()  # Some programs state them wrongly.
        rows, done, width = sheet.iter_rows(values_only=True), 0, 0
        while block := _next_block(rows):
            done += len(block)
            width = max(width, *map(_width, block))
            if width > MAX_COLUMNS or done > MAX_ROWS:
                raise InputError(
                    f"{name}: over the limit of {MAX_COLUMNS:,} columns or {MAX_ROWS:,} rows."
                )
            yield [_line(row, width) for row in block], min(1.0, done / stated_rows)


def _check_parts(path: Path, name: str) -> None:
    """Judge a workbook by its directory. `zipfile` unpacks no more than that states."""
    check_size(name, path.stat().st_size, MAX_WORKBOOK_BYTES, "the workbook")
    try:
        with zipfile.ZipFile(path) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{name}: a damaged binary file. Was the workbook cut short?") from error
    sheets = [part for part in parts if part.filename.startswith("xl/worksheets/sheet")]
    check_size(name, sum(p.file_size for p in parts), MAX_UNPACKED_BYTES, "the unpacked workbook")
    for part in parts:
        if part.file_size > max(_SMALL_BYTES, MAX_EXPANSION * part.compress_size):
            raise InputError(
                f"{name}: the workbook expands to over the limit of {MAX_EXPANSION} times its size."
            )
        if part.filename.endswith(".xml") and not part.filename.startswith("xl/worksheets/"):
            check_size(name, part.file_size, _MAX_OTHER_BYTES, "the workbook's text or styling")
    if not any(part.filename == "xl/workbook.xml" for part in parts):
        raise NoRecordingError(
            f"{name}: a binary zip archive, but no xlsx workbook. Unpack it, or save it as .xlsx."
        )
    if len(sheets) > MAX_SHEETS:
        raise InputError(f"{name}: {len(sheets)} sheets, over the limit of {MAX_SHEETS}.")


@contextmanager
def _opened(path: Path, name: str) -> Iterator["Workbook"]:
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file:  # Given a path, openpyxl would go by the file's name.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{name}: the workbook is damaged. Save it again, or as CSV.") from error


def _next_block(rows: Iterator[Sequence[object]]) -> list[Sequence[object]]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # They concern styling.
        return list(islice(rows, _BLOCK_ROWS))


def _width(row: Sequence[object]) -> int:
    return next((at for at in range(len(row), 0, -1) if row[at - 1] is not None), 0)


def _line(row: Sequence[object], width: int) -> str:
    return "\t".join([*map(cell_text, row[:width]), *[""] * (width - len(row))])


def cell_text(value: object) -> str:
    """Return a value as a table of text would hold it."""
    match value:
        case None:
            return ""
        case bool():
            return str(int(value))
        case int() | float():
            return repr(value)
        case datetime() | time():
            return value.isoformat()
        case timedelta():
            return repr(value.total_seconds())
    return " ".join(str(value).split())
