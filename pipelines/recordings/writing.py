"""Solebase's own CSV, and the layout file that may lie beside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import msgspec

from pipelines.errors import InputError
from pipelines.gait.layout import Layout
from pipelines.recordings.recording import Recording
from pipelines.recordings.tables.source import Progress

_ROWS_AT_ONCE = 1000


def layout_path(path: Path) -> Path:
    return path.parent / f"{path.name}.layout.json"


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a text file that takes the place of `path` only once it is whole."""
    direct = path.exists() and not path.is_file()
    draft = path if direct else path.parent / f".{path.name}.part"
    try:
        with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        if not direct:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    finally:
        if not direct and draft.is_file():
            draft.unlink()


def write_layout(layout: Layout, path: Path) -> None:
    with replacing(path) as file:
        file.write(msgspec.json.format(msgspec.json.encode(layout)).decode() + "\n")


def write_recording(recording: Recording, path: Path, progress: Progress | None = None) -> None:
    """Write a recording as Solebase's own CSV. The cells of lost frames stay empty."""
    sensors, frames = recording.layout.size, len(recording.time_s)
    names = [
        "time_s",
        *(f"{foot}_{sensor}" for foot in recording.feet for sensor in range(sensors)),
    ]
    numbers, empty = ",%.15g" * sensors, "," * sensors
    with replacing(path) as file:
        file.write(",".join(names) + "\n")
        for first in range(0, frames, _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            parts = [[f"{time_s:.15g}" for time_s in recording.time_s[rows].tolist()]]
            for foot, readings in recording.feet.items():
                pairs = zip(readings[rows].tolist(), recording.lost_on(foot)[rows], strict=True)
                parts.append([empty if lost else numbers % tuple(row) for row, lost in pairs])
            file.writelines("".join(row) + "\n" for row in zip(*parts, strict=True))
            if progress:
                progress(min(1.0, rows.stop / frames))
