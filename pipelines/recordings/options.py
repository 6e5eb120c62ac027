"""From the options that a user gives, by command line, Python or REST, to a reader's hints."""

from pathlib import Path

from pipelines.calibration.curve_file import read_curve
from pipelines.errors import InputError
from pipelines.gait.curves import Curve
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.recordings.files import read_layout
from pipelines.recordings.formats.contents import Hints
from pipelines.recordings.formats.selection import Selection


def hints_from(
    *,
    layout: str | Layout | None = None,
    rate_hz: float | None = None,
    foot: Foot | None = None,
    unit: str | None = None,
    columns: str | None = None,
    invert: bool | None = None,
    curve: Path | Curve | None = None,
) -> Hints:
    """Read the files that the options name, or raise InputError."""
    if foot not in (None, *FEET):
        raise InputError(f"--foot is left or right, not {foot!r}.")
    return Hints(
        unplaced=True,
        layout=(read_layout(layout) if isinstance(layout, str) else layout) if layout else None,
        rate_hz=rate_hz,
        foot=foot,
        unit=unit,
        columns=None if columns is None else Selection.parse(columns),
        invert=invert,
        curve=(curve if isinstance(curve, Curve) else read_curve(curve)) if curve else None,
    )
