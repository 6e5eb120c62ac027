"""Ways to degrade a watermarked copy: noise, rounding, cuts, smoothing and re-saving."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfiltfilt

from pipelines.arrays import Floats, Indices
from pipelines.recordings.files import only, read_feet, write_recording
from pipelines.recordings.formats.contents import Hints
from pipelines.recordings.recording import Recording

Random = np.random.Generator
STEP = 2.5
"""Pedar's, in kPa. It is also about the coarsest step of a gaitpdb sensor, in N."""
_PSI = 0.1450377


def mapped(copy: Recording, change: Callable[[Floats], Floats]) -> Recording:
    """Change each foot's readings."""
    return replace(copy, feet={foot: change(one) for foot, one in copy.feet.items()})


def rows_of(copy: Recording, rows: slice | Indices) -> Recording:
    """Keep some frames, with their times."""
    part = mapped(copy, lambda readings: readings[rows])
    return replace(part, time_s=copy.time_s[rows], lost=copy.lost[..., rows])


def noisy(copy: Recording, random: Random, share: float = 0.05) -> Recording:
    """Add Gaussian noise of a share of each sample."""
    return mapped(copy, lambda readings: readings * random.normal(1, share, readings.shape))


def rounded(copy: Recording) -> Recording:
    """Round to the sensor's step."""
    return mapped(copy, lambda readings: (readings / STEP).round() * STEP)


def scaled(copy: Recording, factor: float = _PSI) -> Recording:
    """Change the unit."""
    return mapped(copy, lambda readings: readings * factor)


def cut(copy: Recording, random: Random, strides: int = 20) -> Recording:
    """Keep some strides, counted over the feet together, from mid-stance on. Time starts at 0."""
    contacts = sorted(stance.contact for foot in copy.feet for stance in copy.stances(foot))
    first = int(random.integers(max(1, len(contacts) - strides)))
    ends = (contacts[first], contacts[min(first + strides, len(contacts) - 1)])
    start, stop = np.searchsorted(copy.time_s, [one.start_s + one.stance_s / 2 for one in ends])
    part = rows_of(copy, slice(start, stop))
    return replace(part, time_s=part.time_s - part.time_s[0])


def one_foot(copy: Recording, random: Random) -> Recording:
    """Keep either foot."""
    return only("copy", copy, list(copy.feet)[random.integers(len(copy.feet))])


def averaged(copy: Recording, frames: int) -> Recording:
    """Smooth with a moving mean."""
    return mapped(copy, lambda readings: uniform_filter1d(readings, frames, axis=0).clip(0))


def low_passed(copy: Recording, cutoff_hz: float) -> Recording:
    """Smooth as gait laboratories do: a Butterworth filter of order 2, forwards and back."""
    sections = butter(2, cutoff_hz, fs=copy.rate_hz, output="sos")
    return mapped(copy, lambda readings: sosfiltfilt(sections, readings, axis=0).clip(0))


def blended(copy: Recording, other: Recording) -> Recording:
    """Take the mean of two copies of one walk."""
    return replace(copy, feet={f: (one + other.feet[f]) / 2 for f, one in copy.feet.items()})


def resaved(copy: Recording, folder: Path, spreadsheet: str | None = None) -> Recording:
    """Write a copy, and read it back with no layout. `spreadsheet` is a format for its numbers.

    A spreadsheet also writes semicolons and decimal commas.
    """
    path = folder / "resaved.csv"
    write_recording(copy, path)
    if spreadsheet:
        header, *lines = (line.split(",") for line in path.read_text().splitlines())
        rows = (
            [time_s, *(cell and format(float(cell), spreadsheet) for cell in cells)]
            for time_s, *cells in lines
        )
        path.write_text(
            "".join(";".join(row).replace(".", ",") + "\r\n" for row in (header, *rows))
        )
    return read_feet(path, Hints(unplaced=True))
