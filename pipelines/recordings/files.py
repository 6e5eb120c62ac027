"""Open a recording or a layout, whatever its name, and write Solebase's own CSV."""

from pathlib import Path

import msgspec
import numpy as np

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.gait.insoles import BUILT_IN
from pipelines.gait.layout import Foot, Layout
from pipelines.recordings.formats import READERS, Contents
from pipelines.recordings.frames import evened, mended, rate_of
from pipelines.recordings.recording import Recording
from pipelines.recordings.text import TextFile, read_text

LOWEST_RATE_HZ = 5.0
HIGHEST_RATE_HZ = 2000.0
_MAX_LAYOUT_BYTES = 1 << 20


def read_recording(
    path: Path, layout: Layout | None = None, rate_hz: float | None = None, foot: Foot | None = None
) -> Recording:
    """Read a recording, recognised by its content.

    `layout` and `rate_hz` supply or override what the file says. `foot` picks one foot of two,
    or names the only one.
    """
    file = TextFile.read(path)
    contents = next((found for read in READERS.values() if (found := read(file))), None)
    if contents is None:
        raise InputError(f"{path}: not a format that Solebase reads: {'; '.join(READERS)}.")
    feet = _name_feet(file, contents, foot)
    layout = _fitting_layout(file, contents, layout)
    time_s, rate_hz = _time_line(file, contents, rate_hz)
    whole = mended(layout, rate_hz, time_s, feet)
    chosen = {foot: whole.feet[foot]} if foot else whole.feet
    return Recording(layout, rate_hz, whole.time_s, chosen, whole.lost)


def _name_feet(file: TextFile, contents: Contents, foot: Foot | None) -> dict[Foot, Floats]:
    feet: dict[Foot, Floats] = {}
    for stated, readings in contents.feet.items():
        if (name := stated or foot) is None:
            raise InputError(f"{file.name} does not say which foot it holds. Give --foot.")
        feet[name] = readings
    if foot and foot not in feet:
        raise InputError(f"{file.name} holds no {foot} foot. Give --foot {next(iter(feet))}.")
    return feet


def _fitting_layout(file: TextFile, contents: Contents, given: Layout | None) -> Layout:
    sensors = next(iter(contents.feet.values())).shape[1]
    layout = given or contents.layout
    if layout is None:
        fitting = [known.name for known in BUILT_IN.values() if known.size == sensors]
        choices = " or ".join([*fitting, "the path of a layout file"])
        raise InputError(
            f"{file.name} does not say where its {sensors} sensors are. Give --layout: {choices}."
        )
    if layout.size != sensors:
        raise InputError(
            f"{file.name} has {sensors} sensors a foot, but the layout {layout.name} has "
            f"{layout.size}. Give another --layout."
        )
    return layout


def _time_line(file: TextFile, contents: Contents, rate_hz: float | None) -> tuple[Floats, float]:
    time_s = contents.time_s
    if rate_hz is not None and not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(f"--rate-hz must be from {LOWEST_RATE_HZ:g} to {HIGHEST_RATE_HZ:g}.")
    if time_s is None:
        if rate_hz is None:
            raise InputError(f"{file.name} has no time_s column. Give --rate-hz.")
        return np.arange(len(contents.rows)) / rate_hz, rate_hz
    rising = np.diff(time_s) > 0
    if not rising.all():
        if rate_hz is not None:
            return time_s[0] + np.arange(len(time_s)) / rate_hz, rate_hz
        row = int(np.argmin(rising)) + 1
        raise file.error(
            contents.rows[row],
            f"the time {time_s[row]:g} s is not after {time_s[row - 1]:g} s. "
            "Mend it, or give --rate-hz to ignore the times.",
        )
    time_s = evened(time_s)
    stated_hz = rate_of(time_s)
    if rate_hz is not None and abs(stated_hz / rate_hz - 1) > 0.01:
        return np.arange(len(time_s)) / rate_hz, rate_hz
    if not LOWEST_RATE_HZ <= stated_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{file.name}: its times give {stated_hz:.3g} frames a second. "
            "If they are not in seconds, give --rate-hz."
        )
    return time_s, rate_hz or stated_hz


def read_layout(name_or_path: str) -> Layout:
    """Return a built-in layout by name, or read one from a JSON file."""
    if name_or_path in BUILT_IN:
        return BUILT_IN[name_or_path]
    path = Path(name_or_path)
    if not path.suffix and len(path.parts) == 1 and not path.is_file():
        names = ", ".join(BUILT_IN)
        raise InputError(f"There is no layout {name_or_path!r}. Give one of {names}, or a file.")
    try:
        return msgspec.json.decode(read_text(path, _MAX_LAYOUT_BYTES), type=Layout)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a layout. {error}.") from error


def write_recording(recording: Recording, path: Path) -> None:
    """Write a recording as Solebase's own CSV."""
    sensors = range(recording.layout.size)
    names = ["time_s", *(f"{foot}_{sensor}" for foot in recording.feet for sensor in sensors)]
    table = np.column_stack([recording.time_s, *recording.feet.values()])
    try:
        np.savetxt(path, table, fmt="%.15g", delimiter=",", header=",".join(names), comments="")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
