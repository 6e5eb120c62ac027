"""The ledger's copy outside the database: a JSON object on each line, the oldest first."""

import codecs
from pathlib import Path
from typing import NamedTuple

import filelock
import msgspec
from sqlalchemy import Engine

from gateway.store import durability, files, ledger
from gateway.store.ledger import LedgerLine
from pipelines.errors import InputError

FILE_NAME = "ledger.jsonl"

_LOCK_WAIT_S = 10.0
_decode = msgspec.json.Decoder(LedgerLine).decode
_encode = msgspec.json.Encoder().encode_lines


class LedgerCopy(NamedTuple):
    """A file's entries by their ids, in order, and whether any line could not be read."""

    lines: dict[str, LedgerLine]
    damaged: bool


class CopiedUpTo(NamedTuple):
    """The id of the last entry that was put in a file, and the size that it then had."""

    line: str
    size: int


def read(folder: Path) -> LedgerCopy:
    """Return what a folder's file holds, which is nothing if there is none."""
    try:
        content = (path := folder / FILE_NAME).read_bytes()
    except FileNotFoundError:
        return LedgerCopy({}, damaged=False)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    lines, damaged = dict[str, LedgerLine](), False
    for text in filter(bytes.strip, content.removeprefix(codecs.BOM_UTF8).splitlines()):
        try:
            text.decode()  # The entry itself is only skipped over here.
            line = _decode(text)
            lines.setdefault(line.id, line)
        except (msgspec.DecodeError, UnicodeDecodeError):
            damaged = True
    return LedgerCopy(lines, damaged)


def update(folder: Path, engine: Engine, last: CopiedUpTo | None = None) -> CopiedUpTo | None:
    """Put a database's entries on disk. Return None, and leave the file, if that has others.

    A file that is as the `last` call left it is appended to. Any other is compared whole, since
    another worker may share it.
    """
    path = folder / FILE_NAME
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with filelock.FileLock(folder / "ledger.lock", _LOCK_WAIT_S, mode=files.PRIVATE):
            line = None
            if last and path.is_file() and path.stat().st_size == last.size:
                line = _append(path, engine, last.line)
            line = line or _replace(path, engine)
            return CopiedUpTo(line, path.stat().st_size) if line else None
    except OSError as error:
        reason = error.strerror or "Another program has locked it"
        raise InputError(f"Cannot write {path}: {reason}.") from error


def _append(path: Path, engine: Engine, after: str) -> str | None:
    """Return the id of the last entry, or None if the database no longer has the one `after`."""
    with engine.connect() as db:
        found = ledger.lines(db, since=after)
    if new := found[1:]:
        with path.open("ab") as file:
            file.write(_encode(new))
            file.flush()
            durability.sync(file.fileno())
    return found[-1].id if found else None


def _replace(path: Path, engine: Engine) -> str | None:
    """Return the id of the last entry, or None if the file has some that the database lacks."""
    copy = read(path.parent)
    with engine.connect() as db:
        stored = ledger.lines(db)
    if not stored or not copy.lines.keys() <= {line.id for line in stored}:
        return None
    if not path.exists() or path.read_bytes() != _encode(stored):
        with files.replacing(path) as draft:
            draft.write_bytes(_encode(stored))
    return stored[-1].id
