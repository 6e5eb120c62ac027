"""Whose walks the benchmarks use, and the one split of those people that every method shares.

Every constant and threshold is chosen on the people in `TUNING`. The others are held out, and
only their figures are claimed.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Literal

import numpy as np

from pipelines.gait.layout import FEET, Foot, Layout, Sensor, Side
from pipelines.gait.stride import Contact
from pipelines.recordings.files import read_recording
from pipelines.recordings.formats.grid import THRESHOLD_KPA, region_at
from pipelines.recordings.recording import Stance
from rigs import recordings

DataSet = Literal["gaitpdb", "gaitpdb_repeats", "pedar", "speeds"]
Half = Literal["tuning", "held-out", "all"]

TUNING = {
    *("GaCo01", "GaCo03", "GaCo05", "GaCo07", "GaPt04", "GaPt13", "GaPt15"),
    *("JuCo01", "JuCo03", "JuCo05", "JuPt02", "JuPt04"),
    *("GaCo14", "JuPt11"),
    *("walk_100hz", "walk_50hz_orthotic"),
    *("p0", "p2", "p4"),
}
"""Every other person of each data set, in order of name. JuPt03 is in two, and held out of both."""

DSADS_HELD_OUT = (4, 5, 6)
"""Of the six people whose activities are in `dsads`. The first three are for tuning."""

WATERMARK_TUNING = {"GaCo01_01", "GaPt03_01", "GaPt04_01", "GaPt13_01", "JuCo01_01", "JuPt01_01"}
"""The one exception: the watermark's constants were chosen on these walks, and on all of Pedar."""

_PATTERNS = {
    "gaitpdb": "*_*.txt",
    "gaitpdb_repeats": "*_*.txt",
    "pedar": "*.asc",
    "speeds": "*.npz",
}
_PLATE_HZ = 100.0
_PLATE_SWING_S = 0.4
"""The stances of `speeds` were recorded one by one. They are strung together with this swing."""
_MIDLINE = 0.015
"""In foot lengths. A sensor this near the midline is on neither side."""


@dataclass(frozen=True, eq=False)
class Walk:
    """One foot of one recording."""

    name: str
    person: str
    foot: Foot
    layout: Layout
    rate_hz: float
    stances: list[Stance]


def person_of(path: Path) -> str:
    """Return who walked. Each Pedar file is another person's."""
    return path.stem if path.parent.name == "pedar" else path.stem.partition("_")[0]


def paths_of(data: DataSet, half: Half = "all") -> list[Path]:
    """Return the recordings of the tuning people, of the held-out ones, or of all."""
    paths = recordings.found(data, _PATTERNS[data])
    return [p for p in paths if half == "all" or (person_of(p) in TUNING) == (half == "tuning")]


def feet_of(data: DataSet, half: Half = "all") -> list[Walk]:
    """Return each foot of each recording."""
    return [walk for path in paths_of(data, half) for walk in _read(path)]


def visits_of(data: DataSet, half: Half = "all") -> list[list[Walk]]:
    """Return, for each foot of each person, all of its walks in the order of their names."""
    visits = defaultdict(list)
    for walk in feet_of(data, half):
        visits[walk.person, walk.foot].append(walk)
    return list(visits.values())


@cache
def _read(path: Path) -> list[Walk]:
    if path.suffix == ".npz":
        return [_read_plate(path)]
    read = read_recording(path)
    return [
        Walk(path.stem, person_of(path), foot, read.layout, read.rate_hz, read.stances(foot))
        for foot in FEET
        if foot in read.feet
    ]


def _read_plate(path: Path) -> Walk:
    """Read a person of `speeds`: stances on a floor plate, whose cells stand in for an insole."""
    with np.load(path) as arrays:
        places = zip(arrays["x"].tolist(), arrays["y"].tolist(), strict=True)
        fields = np.split(arrays["readings"].astype(float), arrays["frames"].cumsum()[:-1])
    sensors = tuple(Sensor(round(x, 3), round(y, 3), region_at(y), _side(x)) for x, y in places)
    lengths = [len(field) / _PLATE_HZ for field in fields]
    starts = accumulate((length + _PLATE_SWING_S for length in lengths), initial=_PLATE_SWING_S)
    contacts = [Contact(round(at, 3), length) for at, length in zip(starts, lengths, strict=False)]
    stances = [
        Stance("left", contact, field, previous)
        for contact, field, previous in zip(contacts, fields, [None, *contacts], strict=False)
    ]
    layout = Layout(f"plate-{len(sensors)}", "kPa", THRESHOLD_KPA, sensors)
    return Walk(path.stem, person_of(path), "left", layout, _PLATE_HZ, stances)


def _side(x: float) -> Side:
    return "medial" if x < -_MIDLINE else "lateral" if x > _MIDLINE else "centre"
