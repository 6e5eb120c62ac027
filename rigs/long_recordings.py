"""Files of any length in each format, made by repeating a real recording on a running clock."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import count, cycle
from pathlib import Path
from typing import NamedTuple

from rigs.recordings import DATA

Lines = Iterator[str]


class LongFormat(NamedTuple):
    """A recording, and what yields its header and then one frame after another, for ever."""

    source: str
    frames: Callable[[str], Lines]
    foot: str | None = None
    """For a file that names none."""

    def write(self, path: Path, size: int) -> Path:
        """Write just over so many bytes."""
        text = (DATA / self.source).read_text(encoding="latin-1")
        with path.open("w", encoding="latin-1", newline="") as file:
            for frame in self.frames(text):
                if (size := size - file.write(frame)) <= 0:
                    break
        return path


def _table(header_lines: int, rate_hz: float) -> Callable[[str], Lines]:
    def frames(text: str) -> Lines:
        lines = text.splitlines()
        yield "".join(f"{line}\n" for line in lines[:header_lines])
        rows = cycle(line.partition("\t")[2] for line in lines[header_lines:] if line.strip())
        yield from (f"{at / rate_hz:.2f}\t{row}\n" for at, row in enumerate(rows))

    return frames


def _four_sensors(text: str) -> Lines:
    """The most rows that a file can have: one foot's few sensors, as whole numbers."""
    yield "time_ms,s1,s2,s3,s4\n"
    forces = ([float(cell) for cell in line.split()[1:9]] for line in text.splitlines())
    rows = [",".join(f"{a + b:.0f}" for a, b in zip(f[::2], f[1::2], strict=True)) for f in forces]
    yield from (f"{10 * at},{row}\n" for at, row in enumerate(cycle(rows)))


def _stappone(text: str) -> Lines:
    header, *lines = text.splitlines(keepends=True)
    yield header
    rows = [line.split(",", 2) for line in lines if line.count(",") == header.count(",")]
    for at, (_, _, rest) in enumerate(cycle(rows)):
        yield f"1,{int(rows[0][1]) + 16 * at},{rest}"


def _tekscan(text: str) -> Lines:
    header, *frames = re.split(r"(?m)^Frame \d+", text.rstrip("@\n") + "\n\n")
    yield header
    yield from (f"Frame {at}{frame}" for at, frame in enumerate(cycle(frames), start=1))


def _xsensor(text: str) -> Lines:
    header, *frames = re.split(r"(?m)^(?=FRAME,)", text)
    yield header
    began = datetime(2022, 8, 16, 8, tzinfo=UTC)
    for at, frame in zip(count(), cycle(frames)):
        time = f"{began + timedelta(seconds=at / 75):%H:%M:%S.%f}"[:-3]
        yield re.sub(r"(?m)^Time, [\d:.]+", f"Time, {time}", frame)


FORMATS = {
    "Pedar": LongFormat("pedar/walk_100hz.asc", _table(10, 100)),
    "Moticon": LongFormat("moticon/normal.txt", _table(9, 100)),
    "Tekscan": LongFormat("tekscan/Walk01L.asf", _tekscan),
    "XSENSOR": LongFormat("xsensor/walk.csv", _xsensor),
    "stappone": LongFormat("stappone/walk.csv", _stappone),
    "gaitpdb": LongFormat("gaitpdb/GaCo01_01.txt", _table(0, 100)),
    "a table of 4 sensors": LongFormat("gaitpdb/GaCo01_01.txt", _four_sensors, "left"),
}
