"""The public recordings that the benchmarks read."""

import os
from pathlib import Path

DATA = Path(os.environ.get("SOLEBASE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def gaitpdb() -> list[Path]:
    """Return every gaitpdb walk."""
    return _found("gaitpdb", "*_*.txt")


def pedar() -> list[Path]:
    """Return every Pedar walk."""
    return _found("pedar", "*.asc")


def _found(folder: str, pattern: str) -> list[Path]:
    paths = sorted((DATA / folder).glob(pattern))
    if not paths:
        raise SystemExit(f"No {folder} walks in {DATA}. Set SOLEBASE_DATA: see docs/recordings.md.")
    return paths
