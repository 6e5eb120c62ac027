"""XSENSOR's CSV export: for each frame, a grid for each insole and then groups of their cells."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.gait.layout import FEET, Foot
from pipelines.recordings.formats.contents import Contents, Hints, Parsed
from pipelines.recordings.formats.grid import FrameStarts, Grids, cell_area_cm2, grid_layout
from pipelines.recordings.tables.cells import Delimiter, filled, parse_number, split
from pipelines.recordings.tables.clock import Stamp, past_midnight
from pipelines.recordings.tables.source import Line, Source

_BLOCKS = ("frame", "sensor", "group")
_REGIONS = {"heel": "heel", "midfoot": "midfoot", "metatarsal": "forefoot", "toe": "forefoot"}
_FRAMES_FOR_REGIONS = 300
_FOOT = re.compile(r"\b(?:([LR])F|(L)EFT|(R)IGHT)\b", re.IGNORECASE)


@dataclass
class _Block:
    """A FRAME, SENSOR or GROUP line, the named fields below it, and its rows of cells."""

    start: Line
    kind: str
    title: str
    fields: dict[str, str] = field(default_factory=dict)
    rows: list[Line] = field(default_factory=list)

    def number(self, name: str) -> float | None:
        return parse_number(self.fields.get(name, "").replace(",", "."))


def read_xsensor(source: Source, hints: Hints) -> Parsed | None:
    """Read an export. The groups repeat the grids' cells, and serve only to name the regions."""
    found = source.find(r'^\W*FRAME"? *([,;\t])')
    if not found or not source.find(r"^\W*(SENSELS|Sensel Width)"):
        return None
    movie = _Movie(source, found[1])
    for blocks, last in _frames(_blocks(source, found[1])):
        movie.add(blocks, last)
    if not movie.grids:
        raise InputError(f"{source.name}: there are no frames with a SENSOR's cells.")
    # The file has the toes first, and shows each foot from above.
    flips = {
        foot: np.s_[..., ::-1, :: -1 if (foot or hints.foot) == "left" else 1]
        for foot in (*FEET, None)
        if foot in movie.grids
    }
    for grids in movie.grids.values():
        grids.finish()
    loaded = np.any([movie.grids[foot].loaded()[flip] for foot, flip in flips.items()], axis=0)
    length_unit = source.find(r"^\W*Sensel Width\s*\((mm|cm|in|m)")
    area = cell_area_cm2(movie.area, length_unit[1] if length_unit else "")
    cells = np.ones_like(loaded)
    layout = grid_layout("xsensor", cells, loaded, movie.aspect, movie.regions(), area)
    unit = source.find(r"^\W*Units\W+([^,;\t\"]+)")

    def contents(frames: slice) -> list[Contents]:
        time_s, error = movie.starts.read(frames)
        found = Contents(
            format="XSENSOR",
            feet={f: _whole(movie.grids[f].read(frames)[flip], error) for f, flip in flips.items()},
            time_s=past_midnight(time_s).round(6),
            row_error=error,
            layout=layout,
            units=[unit[1].strip() if unit else "raw"],
            started=movie.first.moment,
            notes=movie.notes,
        )
        return [found]

    return Parsed(len(movie.starts), len(flips) * cells.size, contents)


def _whole(grids: Floats, error: Callable[[int, str], InputError]) -> Floats:
    """Return grids as readings, shape (frames, sensors), unless a frame lacks some cells."""
    missing = np.isnan(grids)
    if (partial := missing.any(axis=(1, 2)) & ~missing.all(axis=(1, 2))).any():
        raise error(int(partial.argmax()), "a cell of this frame is empty.")
    return np.array(grids).reshape(len(grids), -1)


class _Movie:
    def __init__(self, source: Source, delimiter: Delimiter) -> None:
        self.source = source
        self.delimiter = delimiter
        self.grids: dict[Foot | None, Grids] = {}
        self.starts = FrameStarts(source)
        self.first = Stamp(None, 0.0, None)
        self.notes: list[str] = []
        self.aspect = 1.0
        self.area = 0.0
        self._rows = 0
        self._votes: dict[int, Counter[str]] = defaultdict(Counter)

    def add(self, blocks: list[_Block], last: bool) -> None:
        frame = blocks[0]
        soles = {_foot_of(block.title): block for block in blocks if block.kind == "sensor"}
        if len(soles) < sum(block.kind == "sensor" for block in blocks):
            raise self.source.error(frame.start, "its sensors are not one LF and one RF insole.")
        if not self.starts:
            self._begin(soles)
        if last and any(f not in soles or g.is_cut(soles[f].rows) for f, g in self.grids.items()):
            number = frame.start.number
            self.notes.append(f"The last frame, at line {number}, is cut off, and is left out.")
            return
        if soles.keys() - self.grids.keys():
            raise self.source.error(frame.start, "this frame has an insole that the first lacks.")
        for foot, grids in self.grids.items():
            sole = soles.get(foot)
            grids.add((sole or frame).start, sole.rows if sole else [])
        stamp = self._stamp(frame)
        self.first = self.first if self.starts else stamp
        self.starts.add(frame.start, stamp.since(self.first))
        if len(self.starts) <= _FRAMES_FOR_REGIONS:
            self._vote(soles, [block for block in blocks if block.kind == "group"])

    def regions(self) -> list[str | None]:
        """Return the region of each row from the heel on, where the groups tell it."""
        votes = (+self._votes[row] for row in reversed(range(self._rows)))
        return [max(one, key=one.__getitem__, default=None) for one in votes]

    def _begin(self, soles: dict[Foot | None, _Block]) -> None:
        for foot, sole in soles.items():
            size = sole.number("rows"), sole.number("columns")
            self.grids[foot] = Grids.sized(self.source, self.delimiter, *size)
            self._rows = self.grids[foot].shape[0]
            self.aspect = (sole.number("sensel width") or 1) / (sole.number("sensel height") or 1)
            self.area = (sole.number("sensel width") or 0) * (sole.number("sensel height") or 0)
        if len({grids.shape for grids in self.grids.values()}) > 1 or (
            None in soles and len(soles) > 1
        ):
            raise InputError(f"{self.source.name}: its two insoles are not a pair.")

    def _stamp(self, frame: _Block) -> Stamp:
        try:
            return Stamp.parse(f"{frame.fields.get('date', '')} {frame.fields['time']}")
        except (KeyError, ValueError):
            raise self.source.error(frame.start, "this frame has no readable Time.") from None

    def _vote(self, soles: dict[Foot | None, _Block], groups: list[_Block]) -> None:
        """Count, for each row of the grids, the readings that a region repeats, less the rest."""
        for group in groups:
            name = group.fields.get("name", "").lower()
            region = next((region for word, region in _REGIONS.items() if word in name), None)
            sole = soles.get(_foot_of(name))
            if region and sole:
                cells = {cell for line in group.rows for cell in self._loaded(line)}
                for row, line in enumerate(sole.rows):
                    loaded = self._loaded(line)
                    self._votes[row][region] += len(loaded & cells) - len(loaded - cells)

    def _loaded(self, line: Line) -> set[float]:
        cells = set(split(line.text, self.delimiter))
        return {value for cell in cells if (value := parse_number(cell))}


def _foot_of(title: str) -> Foot | None:
    found = _FOOT.search(title)
    return found and ("left" if "".join(found.groups("")).lower() == "l" else "right")


def _blocks(source: Source, delimiter: Delimiter) -> Iterator[_Block]:
    block, in_cells = None, False
    for line in source.lines():
        if not line.text.lstrip(' "')[:1].isalpha():
            if block and in_cells:
                block.rows.append(line)
            continue
        key, *values = filled(split(line.text, delimiter))
        key, value = key.partition("(")[0].strip(" :").lower(), " ".join(values)
        in_cells = key == "sensels"
        if key in _BLOCKS:
            if block:
                yield block
            block = _Block(line, key, value)
        elif block:
            block.fields[key] = value
    if block:
        yield block


def _frames(blocks: Iterator[_Block]) -> Iterator[tuple[list[_Block], bool]]:
    """Yield each frame's blocks, and whether it is the file's last."""
    frame: list[_Block] = []
    for block in blocks:
        if block.kind == "frame":
            if frame:
                yield frame, False
            frame = [block]
        elif frame:
            frame.append(block)
    if frame:
        yield frame, True
