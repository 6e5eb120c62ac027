"""Temporary files, for what is too large to be held in memory.

They have no name, so that they end with the process, and none is ever opened twice or mapped,
which Windows may refuse.
"""

import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Generic, TypeVar

import msgspec
import numpy as np

from pipelines.arrays import Floats

Record = TypeVar("Record")

_IN_MEMORY_BYTES = 1 << 20
_VALUES_AT_ONCE = 1 << 19
_ON_DISK = "/var/tmp"


def scratch_folder() -> str:
    """Return the folder for large temporary files. Many systems keep /tmp in memory."""
    usable = os.name == "posix" and os.access(_ON_DISK, os.W_OK | os.X_OK)
    return _ON_DISK if usable and not os.environ.get("TMPDIR") else tempfile.gettempdir()


def _scratch_file(owner: object) -> IO[bytes]:
    file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=scratch_folder())  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


class RowStore:
    """Rows of numbers, which are added at the end and then read by their numbers."""

    def __init__(self, width: int, *, on_disk: bool) -> None:
        self.width = width
        self._values = 0
        self._file = _scratch_file(self) if on_disk else None
        self._held = bytearray()  # It grows without being copied.

    def __len__(self) -> int:
        return self._values // self.width

    def add(self, values: Floats) -> None:
        """Add values in the order of their rows. A row may come in several pieces."""
        self._values += values.size
        if self._file:
            self._file.write(values.tobytes())
        else:
            self._held += values.tobytes()

    def read(self, rows: slice = slice(None)) -> Floats:
        """Return some rows, shape (rows, width). Changing them may change what is stored."""
        first, stop, _ = rows.indices(len(self))
        if self._file is None:
            return np.frombuffer(self._held).reshape(-1, self.width)[first:stop]
        values = bytearray(8 * self.width * max(0, stop - first))
        self._file.seek(8 * self.width * first)
        self._file.readinto(values)  # type: ignore[attr-defined]
        return np.frombuffer(values).reshape(-1, self.width)

    def blocks(self) -> Iterator[tuple[int, Floats]]:
        """Yield all rows, a bounded number at a time, each time with the number of the first."""
        step = 1 + _VALUES_AT_ONCE // self.width
        for first in range(0, len(self), step):
            yield first, self.read(slice(first, first + step))


class RecordFile(Generic[Record]):
    """Records of a type that msgspec knows, which are all added and then read in order."""

    def __init__(self, kind: type[Record]) -> None:
        self._decoder = msgspec.msgpack.Decoder(kind)
        self._file = _scratch_file(self)

    def add(self, record: Record) -> None:
        packed = msgspec.msgpack.encode(record, enc_hook=lambda scalar: scalar.item())
        self._file.write(len(packed).to_bytes(8) + packed)

    def __iter__(self) -> Iterator[Record]:
        self._file.seek(0)
        while size := self._file.read(8):
            yield self._decoder.decode(self._file.read(int.from_bytes(size)))
