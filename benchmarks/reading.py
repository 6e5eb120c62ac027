"""The time and memory that `solebase analyze` takes on long Pedar files, and on bad ones.

    python -m benchmarks.reading [HOURS ...]

A public 100 Hz walk is repeated to each length: 1 and 10 hours by default, which needs 6 GB of
disk and 8 GB of memory. Each command runs in a process of its own, start-up included.
"""

import os
import sys
import tempfile
import zipfile
from itertools import cycle
from pathlib import Path

from benchmarks.processes import SOLEBASE, cost_of
from benchmarks.tables import Block, paragraphs, span, table
from pipelines.recordings.tables.text import MAX_FILE_BYTES
from rigs import recordings

BLOCK = Block("reading-speed", "python -m benchmarks.reading", timed=True)

_LOADTXT = "import sys, numpy; numpy.loadtxt(sys.argv[1], skiprows=10)"
_HEADER_LINES, _COLUMNS, _RATE_HZ = 10, 199, 100
_WALKING = slice(350, 1398)
"""Whole strides of `walk_100hz.asc`, so that the long file is all walking."""


def _write_long(path: Path, frames: int) -> None:
    lines = (recordings.DATA / "pedar" / "walk_100hz.asc").read_text().splitlines(keepends=True)
    rows = cycle(line.partition("\t")[2] for line in lines[_HEADER_LINES:][_WALKING])
    with path.open("w") as file:
        file.writelines(lines[:_HEADER_LINES])
        file.writelines(f"{(at + 1) / _RATE_HZ:12.5f}\t{next(rows)}" for at in range(frames))


def _long_row(path: Path, hours: float) -> list[str]:
    frames = round(hours * 3600 * _RATE_HZ)
    _write_long(path, frames)
    numpy, ours = cost_of(_LOADTXT, path), cost_of(SOLEBASE, "analyze", path, "--json")
    array_bytes = frames * _COLUMNS * 8
    return [
        f"{hours:g}",
        f"{numpy.cpu_s:.1f}",
        f"{ours.cpu_s:.1f}",
        f"{ours.cpu_s / numpy.cpu_s:.2f}",
        f"{array_bytes / 1e9:.2f}",
        f"{ours.peak_bytes / 1e9:.2f}",
        f"{ours.peak_bytes / array_bytes:.2f}",
    ]


def _bad_files(folder: Path) -> list[Path]:
    contents = {
        "empty": b"",
        "binary": bytes(range(256)) * 200_000,
        "prose": b"Today I walked to the shop, and back.\n" * 1_000_000,
        "one endless line": b"1," * 25_000_000,
        "5,000 columns": (b"1.5," * 5000 + b"\n") * 2000,
        "too large": b"",
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    os.truncate(folder / "too large", MAX_FILE_BYTES + 1)
    with zipfile.ZipFile(folder / "workbook bomb", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", b" " * (200 << 20))
    return [folder / name for name in [*contents, "workbook bomb"]]


def main() -> None:
    """Measure, and write the table."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "long.asc")
        rows = [_long_row(path, hours) for hours in [*map(float, sys.argv[1:])] or (1, 10)]
        bad_s = [
            cost_of(SOLEBASE, "analyze", bad, status=2).cpu_s for bad in _bad_files(Path(name))
        ]
    header = ["hours", "loadtxt, s", "analyze, s", "ratio", "array, GB", "peak memory, GB", "ratio"]
    refused = f"""A file that is empty, binary, prose, one endless line, too wide or too large, or a
        workbook that unpacks to a huge size, is refused in {span(bad_s, ".1f")} s."""
    BLOCK.publish(paragraphs(table(header, rows), refused), write=not sys.argv[1:])


if __name__ == "__main__":
    main()
