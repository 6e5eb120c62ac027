"""How fast a walk is marked and traced, in CPU time."""

import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.tables import table
from pipelines.recordings.files import read_recording, write_recording
from pipelines.watermark.detection import detect
from pipelines.watermark.embedding import embed

_KEY = "only for this benchmark"
_NAMES = [str(at) for at in range(10_000)]


def report(paths: list[Path], folder: Path) -> str:
    """Return a table with a row for each walk."""
    header = [
        "walk",
        "length, s",
        "read, mark and write, times real time",
        "the whole command, s",
        "detect among 10,000, s",
    ]
    return table(header, (_row(path, folder / "copy.csv") for path in paths))


def _row(path: Path, out: Path) -> list[str]:
    began = time.process_time()
    copy = embed(read_recording(path), _KEY, "Ann")
    write_recording(copy, out)
    marked = time.process_time()
    detect(copy, _KEY, _NAMES)
    detect_s, length_s = time.process_time() - marked, len(copy.time_s) / copy.rate_hz
    return [
        path.stem,
        f"{length_s:.0f}",
        f"{length_s / (marked - began):.0f}",
        f"{_command_s(path, out):.1f}",
        f"{detect_s:.1f}",
    ]


def _command_s(path: Path, out: Path) -> float:
    before = os.times()
    program = Path(sys.executable).with_name("solebase")
    subprocess.run(
        [program, "watermark", "embed", path, "--recipient", "Ann", "--out", out],
        env=os.environ | {"SOLEBASE_WATERMARK_KEY": _KEY},
        check=True,
        capture_output=True,
    )
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
