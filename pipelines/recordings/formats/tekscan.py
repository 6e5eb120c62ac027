"""Tekscan's ASCII movie of one F-Scan insole: a header, then a grid for each frame."""

import re
from collections.abc import Iterator

import numpy as np

from pipelines.arrays import Mask
from pipelines.errors import InputError
from pipelines.gait.layout import Foot
from pipelines.recordings.formats.contents import Contents, Hints, Parsed
from pipelines.recordings.formats.grid import (
    FrameStarts,
    Grids,
    cell_area_cm2,
    grid_layout,
    regions_under,
)
from pipelines.recordings.tables.cells import find_delimiter, parse_number
from pipelines.recordings.tables.clock import stamp_of
from pipelines.recordings.tables.source import Line, Source

FORMAT = "Tekscan"

_FRAME = re.compile(r'[\s"]*frame\W*(\d{1,9})', re.IGNORECASE)
_OTHER_LETTER = re.compile("[AC-Zac-z]")
_NAMED = re.compile(r"(?:(?<![A-Z])([LR])|(?i:(l)eft|(r)ight))(?i:\.fs[xf])")


def read_tekscan(source: Source, hints: Hints) -> Parsed | None:
    """Read a movie. Its cells marked B lie outside the insole, and give its outline."""
    if not source.find(r"^\W*(ASCII_DATA|SECONDS_PER_FRAME|SENSEL_AREA)\b"):
        return None
    starts, grids, notes = _movie(source)
    counts = np.sum([(~np.isnan(block)).sum(axis=0) for block in grids.blocks()], axis=0)
    inside: Mask = 2 * counts > counts.max()  # A lost frame may have zeros in place of its Bs.
    if not inside.any():
        raise InputError(f"{source.name}: every cell is marked B, outside the insole.")
    toes_first, lean = _shape(inside)
    mirrored = _number(source, "MIRROR_ROW") or _number(source, "MIRROR_COL") or not toes_first
    foot = _named_foot(source) or (None if mirrored else lean)
    flip_rows, flip_columns = toes_first, (lean or foot or hints.foot) == "left"
    flip = (slice(None, None, -1 if flip_rows else 1), slice(None, None, -1 if flip_columns else 1))
    cells = inside[flip]
    period_s = _number(source, "SECONDS_PER_FRAME")
    aspect = (_number(source, "COL_SPACING") or 1) / (_number(source, "ROW_SPACING") or 1)
    regions = regions_under(grids.loaded()[flip])
    layout = grid_layout("tekscan", cells, cells, aspect, regions, _cell_area(source))
    stamp, first = stamp_of(_field(source, "TIME")), starts.read(slice(1))[0][0]

    def contents(frames: slice) -> list[Contents]:
        readings, (numbers, error) = grids.read(frames)[:, *flip][:, cells], starts.read(frames)
        if (partial := np.isnan(readings).any(axis=1) & ~np.isnan(readings).all(axis=1)).any():
            raise error(int(partial.argmax()), "this frame's outline is not that of the others.")
        found = Contents(
            format=FORMAT,
            feet={foot: readings},
            time_s=((numbers - first) * period_s).round(9) if period_s else None,
            row_error=error,
            layout=layout,
            units=[_field(source, "UNITS") or "raw"],
            started=stamp.moment if stamp else None,
            notes=notes,
            zero_s=stamp.seconds if stamp else 0.0,
        )
        return [found]

    return Parsed(len(starts), inside.size, contents)


def _movie(source: Source) -> tuple[FrameStarts, Grids, list[str]]:
    """Return the line that starts each frame, the grids, and notes on what was left out."""
    rows = [line.text.upper().replace("B", "0") for line in source.head[-12:]]
    delimiter = find_delimiter([text for text in rows if not _FRAME.match(text)])
    grids = Grids.sized(source, delimiter, _number(source, "ROWS"), _number(source, "COLS"))
    starts, notes = FrameStarts(source), []
    for start, lines, last in _frames(source):
        if last and grids.is_cut(lines):
            notes.append(f"The last frame, at line {start.number}, is cut off, and is left out.")
        else:
            if last and (below := lines[grids.shape[0] :]):
                notes.append(f"Line {below[0].number} stands below the frames, and is left out.")
                lines = lines[: grids.shape[0]] + below[1:]
            grids.add(start, lines)
            starts.add(start, int(_FRAME.findall(start.text)[0]))
    grids.finish()
    return starts, grids, notes


def _frames(source: Source) -> Iterator[tuple[Line, list[Line], bool]]:
    """Yield each frame's first line, its rows, and whether it is the file's last."""
    first = next((line.number for line in source.head if "ASCII_DATA" in line.text.upper()), 0)
    start, lines, ended = None, list[Line](), False
    for line in source.lines(first + 1):
        if _FRAME.match(line.text):
            if ended:
                raise source.error(line, "a frame after the movie's end. Give each movie a file.")
            if start:
                yield start, lines, False
            start, lines = line, []
        elif start and ("@" in line.text or "frame ".startswith(line.text.lower())):
            ended = True
        elif start and not ended:
            lines.append(Line(line.number, _without_bs(line.text)))
    if start:
        yield start, lines, True


def _without_bs(text: str) -> str:
    if _OTHER_LETTER.search(text):  # A word, which an error will quote.
        return re.sub(r"\b[Bb]\b", "nan", text)
    return text.upper().replace("B", "nan")


def _field(source: Source, name: str) -> str:
    found = source.find(rf'^\W*{name}[\s,;"]+(.*)')
    return found[1].strip(' \t,;"').replace('"', "").replace("\t", " ") if found else ""


def _number(source: Source, name: str) -> float | None:
    found = re.match(r"[\d.,]+(e-?\d+)?", _field(source, name), re.IGNORECASE)
    return found and parse_number(found[0].replace(",", "."))


def _cell_area(source: Source) -> float | None:
    unit = re.search(r"(?i)(?<![a-z])(mm|cm|in|m)", _field(source, "SENSEL_AREA"))
    return cell_area_cm2(_number(source, "SENSEL_AREA"), unit[1] if unit else "")


def _named_foot(source: Source) -> Foot | None:
    """Return the foot in the movie's own name, to which Tekscan adds an L or an R."""
    found = _NAMED.search(_field(source, "FILENAME"))
    return found and ("left" if "".join(found.groups("")).lower() == "l" else "right")


def _shape(inside: Mask) -> tuple[bool, Foot | None]:
    """Return whether the toes come first, and which foot the outline shows if seen like that.

    The forefoot is wider than the heel, and its tip leans to the medial side.
    """
    inside = inside[inside.any(axis=1)]
    half = len(inside) // 2
    toes_first = inside[:half].sum() >= inside[len(inside) - half :].sum()
    tip = (inside if toes_first else inside[::-1])[: 1 + len(inside) // 12]
    lean = (np.nonzero(tip)[1].mean() - np.nonzero(inside)[1].mean()) / inside.shape[1]
    return toes_first, "left" if lean > 0.02 else "right" if lean < -0.02 else None
