"""Text files in any of the usual encodings, with any line end."""

import codecs
import io
import re
import stat
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from pipelines.errors import InputError
from pipelines.recordings.tables.source import MAX_COLUMNS, NoRecordingError

MAX_FILE_BYTES = 8 << 30
MAX_LINE_CHARACTERS = 1 << 18

_SNIFFED_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "a compressed binary file. Unpack it first",
    b"%PDF": "a binary PDF file. Export the recording as text or CSV",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^",;\t][^"]*$')
_LINES_IN_A_CELL = 20


@contextmanager
def readable(name: str) -> Iterator[None]:
    """Turn the system's refusal to read a file into an error for the user."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}.") from error


def first_bytes(path: Path, name: str, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Return the start of a file, if it is an ordinary one of an acceptable size."""
    with readable(name):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) and not stat.S_ISDIR(status.st_mode):
            raise InputError(f"{name} is a pipe or a device. Save its content as a file first.")
        check_size(name, status.st_size, max_bytes)
        with path.open("rb") as file:
            return file.read(_SNIFFED_BYTES)


def check_size(name: str, size: int, max_bytes: int, what: str = "the file") -> None:
    if size > max_bytes:
        raise InputError(f"{name}: {what} is larger than the limit of {max_bytes:,} bytes.")


def read_text(path: Path, max_bytes: int) -> str:
    with readable(str(path)), path.open("rb") as file:
        data = file.read(max_bytes + 1)
    check_size(str(path), len(data), max_bytes)
    return decoded(str(path), data)


def decoded(name: str, data: bytes) -> str:
    text = data.decode(encoding_of(name, data), errors="replace")
    if not text.strip():
        raise InputError(f"{name}: the file is empty.")
    return text


def encoding_of(name: str, head: bytes) -> str:
    """Return the encoding of a file that starts with these bytes, or refuse it as binary."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for mark, kind in _OTHER_FILES.items():
        if head.startswith(mark):
            raise NoRecordingError(f"{name}: this is {kind}.")
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    text = head.rstrip(b"\0") or head  # A recorder that loses power may leave zeros at the end.
    if len(_CONTROL.findall(text)) > 0.01 * len(text):
        raise NoRecordingError(
            f"{name}: this is a binary file. Export the recording as text or CSV."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # Only digits and ASCII names matter, which all code pages write alike.
    return "utf-8"


def text_blocks(
    path: Path, name: str, encoding: str
) -> Generator[tuple[list[str], float], None, None]:
    """Yield a file's lines in blocks, each with the share of the file that is then read."""
    with readable(name), path.open("rb") as file:
        size, rest = max(1, path.stat().st_size), ""
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            while chunk := text.read(MAX_LINE_CHARACTERS):
                *lines, rest = (rest + chunk).split("\n")
                if len(rest) >= MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{name}: a line is over the limit of {MAX_LINE_CHARACTERS:,} characters. "
                        f"A table may have {MAX_COLUMNS:,} columns."
                    )
                yield _rejoined(lines) if '"' in chunk else lines, file.tell() / size
        yield [rest.rstrip("\0\x1a")], 1.0


def _rejoined(lines: list[str]) -> list[str]:
    """Undo the line breaks inside quoted cells, leaving empty lines to keep the numbering."""
    odd = [at for at, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(odd[::2], odd[1::2], strict=False):
        if last - first < _LINES_IN_A_CELL and _OPEN_QUOTE.search(lines[first]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return lines
