"""The public recordings that the benchmarks and tests read."""

import os
from pathlib import Path

DATA = Path(os.environ.get("SOLEBASE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def gaitpdb() -> list[Path]:
    """Return every gaitpdb walk."""
    return found("gaitpdb", "*_*.txt")


def pedar() -> list[Path]:
    """Return every Pedar walk."""
    return found("pedar", "*.asc")


def moticon() -> list[Path]:
    """Return every Moticon walk that has the vendor's steps beside it."""
    sheets = found("moticon", "*_vendor_steps.csv")
    return [path.with_name(path.name.replace("_vendor_steps.csv", ".txt")) for path in sheets]


def mitdb() -> list[Path]:
    """Return every MIT-BIH record, without a suffix."""
    return [header.with_suffix("") for header in found("mitdb", "*.hea")]


def found(folder: str, pattern: str) -> list[Path]:
    """Return the files of a data set, in order of name."""
    paths = sorted((DATA / folder).glob(pattern))
    if not paths:
        raise SystemExit(f"No {folder} in {DATA}. Set SOLEBASE_DATA: see docs/guide/recordings.md.")
    return paths
