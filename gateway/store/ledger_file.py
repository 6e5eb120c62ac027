"""The ledger's copy outside the database: a JSON object on each line, the oldest first."""

import codecs
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import filelock
import msgspec
from sqlalchemy import Engine

from gateway.store import files, ledger
from gateway.store.ledger import LedgerLine
from pipelines.errors import InputError

FILE_NAME = "ledger.jsonl"

_LOCK_WAIT_S = 10.0
_decode = msgspec.json.Decoder(LedgerLine).decode


class LedgerCopy(NamedTuple):
    """A file's entries by their ids, in order, and whether any line could not be read."""

    lines: dict[str, LedgerLine]
    damaged: bool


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


def update(folder: Path, engine: Engine) -> bool:
    """Put a database's entries on disk. Return False, and leave the file, if that has others.

    The file is replaced whole, so a crash leaves the old one or the new. Workers may share it.
    """
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with filelock.FileLock(folder / "ledger.lock", _LOCK_WAIT_S, mode=files.PRIVATE):
            copy = read(folder)
            with engine.connect() as db:
                stored = ledger.lines(db)
            if not copy.lines.keys() <= {line.id for line in stored}:
                return False
            if copy.damaged or len(copy.lines) < len(stored):
                _write(folder / FILE_NAME, stored)
    except OSError as error:
        reason = error.strerror or "Another program has locked it"
        raise InputError(f"Cannot write {folder / FILE_NAME}: {reason}.") from error
    return True


def _write(path: Path, lines: Sequence[LedgerLine]) -> None:
    with files.replacing(path) as draft:
        draft.write_bytes(msgspec.json.Encoder().encode_lines(lines))
