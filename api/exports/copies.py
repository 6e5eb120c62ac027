"""A watermarked copy as Solebase's own CSV, written to a temporary file before it is sent."""

import hashlib
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from functools import partial

from msgspec import structs

from api.exports.tables import as_csv
from gateway.clinic.sharing import MarkedCopy
from gateway.errors import UnavailableError
from gateway.store.clinic.copies import Copy

_ROWS_AT_ONCE = 100
_PIECE_BYTES = 1 << 18


def file_of(copy: MarkedCopy) -> Iterator[bytes]:
    """After the sensors, each has a column `…_rebuilt` with its values' `Origin`."""
    recording, size = copy.recording, copy.recording.layout.size
    sensors = [f"{foot}_{sensor}" for foot in recording.feet for sensor in range(size)]
    yield ",".join(["time_s", *sensors, *(f"{name}_rebuilt" for name in sensors)]).encode() + b"\n"
    readings, empty, origins = ",%.15g" * size, "," * size, ",%d" * size
    lost = {foot: recording.lost_on(foot) for foot in recording.feet}
    for first in range(0, len(recording.time_s), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        parts = [[f"{time_s:.15g}" for time_s in recording.time_s[rows].tolist()]]
        for foot, values in recording.feet.items():
            pairs = zip(values[rows].tolist(), lost[foot][rows], strict=True)
            parts.append([empty if gone else readings % tuple(row) for row, gone in pairs])
        for foot in recording.feet:
            parts.append([origins % tuple(row) for row in copy.origins[foot][rows].tolist()])
        yield "".join("".join(row) + "\n" for row in zip(*parts, strict=True)).encode()


def table_of(copies: Iterable[Copy]) -> Iterator[bytes]:
    return as_csv(Copy.__struct_fields__, map(structs.asdict, copies))


class Spool:
    """A download on disk, so that a slow client holds no memory. Its file goes with this object."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        digest = hashlib.sha256()
        try:
            self._file = tempfile.TemporaryFile(prefix="solebase-download-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for piece in pieces:
                self._file.write(piece)
                digest.update(piece)
            self._file.flush()
        except OSError as error:
            raise UnavailableError(f"The download cannot be written: {error.strerror}.") from error
        self.size = self._file.tell()
        self.sha256 = digest.hexdigest()

    def pieces(self) -> Iterator[bytes]:
        """Yield the content, once."""
        with self._file as file:
            file.seek(0)
            yield from iter(partial(file.read, _PIECE_BYTES), b"")
