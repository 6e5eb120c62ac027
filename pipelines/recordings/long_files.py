"""Reading a file in parts, so that memory does not grow with its length.

1. Its rows are parsed once, into a temporary file. If they are few, they are read as ever, whole.
2. A survey cleans one stretch of rows after another, and settles what must hold for all: the rate,
   the layout with its threshold, the resting levels, and whether offsets are taken off.
3. Each stretch is cleaned again with a margin of its neighbours' rows, and put on one clock.

A `StanceTracker` carries on from part to part. So the strides are those of the whole file, except
that repairs which rest on statistics, as of a jittery clock, use only each part's own.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipelines.errors import InputError
from pipelines.gait.layout import Foot
from pipelines.gait.stances import LONGEST_S
from pipelines.recordings import files
from pipelines.recordings.cleaning import Cleaned, Settled, clean
from pipelines.recordings.formats.contents import Hints, Parsed
from pipelines.recordings.offsets import Offsets
from pipelines.recordings.parts import Part, RecordingParts
from pipelines.recordings.recording import Recording, frame_numbers
from pipelines.recordings.tables.opening import open_sources
from pipelines.recordings.tables.source import Progress
from pipelines.recordings.timeline import stated_rate

PART_VALUES = 2_500_000
WHOLE_VALUES = 6_000_000
"""A file with no more is not divided."""

_ROW_VALUES = 12
"""A row takes the memory of so many more values, in times, totals and masks."""
_MARGIN_S = 2 * LONGEST_S


@contextmanager
def read_parts(
    path: Path,
    hints: Hints,
    name: str,
    progress: Progress | None = None,
    *,
    whole_values: int = WHOLE_VALUES,
    part_values: int = PART_VALUES,
) -> Iterator[RecordingParts]:
    """Read every foot in a file, as `files.read_feet` does. Afterwards the file is closed."""
    with ExitStack() as stack:
        sources = [replace(one, on_disk=True) for one in open_sources(path, name, progress, stack)]
        hints = files.hints_for(path, hints, name)
        sheets = [files.Sheet.of(source, hints) for source in sources]
        if sum(_values(parsed) for sheet in sheets for parsed in sheet.parsed) <= whole_values:
            yield RecordingParts.whole(files.read_whole(sheets, hints))
        else:
            yield _LongFile(sheets, part_values).parts


def only(name: str, parts: RecordingParts, foot: Foot | None) -> RecordingParts:
    """Return one foot's parts or, for None, all."""
    if foot is None:
        return parts
    files.check_foot(name, parts.feet, foot)

    def narrowed(part: Part) -> Part | None:
        whole = part.recording
        return Part(files.only(name, whole, foot), part.own) if foot in whole.feet else None

    return replace(parts, feet=[foot], read=lambda: filter(None, map(narrowed, parts.read())))


def stretch_of(parts: RecordingParts, foot: Foot, at_s: float) -> Recording:
    """Return the part that has a foot's frames at a time, with its margins, or else the last."""
    found = None
    for part in parts.read():
        if foot in part.recording.feet or found is None:
            found = part.recording
            if foot in found.feet and at_s <= found.time_s[part.own.stop - 1]:
                break
    if found is None:
        raise InputError("The file has no readings.")
    return found


def _values(parsed: Parsed) -> int:
    return parsed.rows * (parsed.width + _ROW_VALUES)


@dataclass
class _FootSurvey:
    """What the stretches show of one foot. That with the most stances stands for all."""

    first: Recording
    """Its first frames."""
    busiest: slice = field(default_factory=lambda: slice(0))
    stances: int = -1
    frames_by_rate: dict[float, int] = field(default_factory=dict)
    offsets: Offsets | None = None

    @property
    def rate_hz(self) -> float:
        """The mean of the rates that are near the usual one."""
        usual = max(self.frames_by_rate, key=self.frames_by_rate.__getitem__)
        near = {hz: n for hz, n in self.frames_by_rate.items() if abs(hz / usual - 1) < 0.25}
        mean_hz = sum(near.values()) / sum(frames / hz for hz, frames in near.items())
        return stated_rate(mean_hz) if len(near) > 1 else usual


class _Anchor(NamedTuple):
    """Where a foot's part ended: the time of the next frame if that was seen, and of the last."""

    next_s: float | None
    last_s: float
    correction_s: float
    """How far the part's times lie from the file's own."""


class _Stream:
    """Rows that were parsed together. They hold one foot or both."""

    def __init__(self, sheet: files.Sheet, parsed: Parsed, part_values: int) -> None:
        self._sheet = sheet
        self._parsed = parsed
        count = min(math.ceil(_values(parsed) / part_values), parsed.rows // 2)
        ends = np.linspace(0, parsed.rows, count + 1).astype(int).tolist()
        self._stretches = [slice(*pair) for pair in pairwise(ends)]
        # Whether readings fall under load is asked only of the busiest stretch.
        self._hints = replace(sheet.hints, invert=bool(sheet.hints.invert))
        self._settled: dict[Foot, Settled] = {}
        self._margin = 0
        self.apart = False
        """Whether each foot has rows of its own."""
        self.firsts = self._settle(self._survey())
        """The first frames on each of its clocks, with the layout and the rate of all."""

    def parts(self, whole: Recording, feet: Sequence[Foot], regrid: bool) -> Iterator[Part]:
        """Yield some feet's parts. With `regrid`, they are timed as `joined` would."""
        anchors: dict[Foot, _Anchor] = {}
        for stretch in self._stretches:
            rows = slice(max(0, stretch.start - self._margin), stretch.stop + self._margin)
            for one in self._cleaned(rows, self._hints):
                own = slice(
                    *(one.frame_of(at - rows.start) for at in (stretch.start, stretch.stop))
                )
                if own.start < own.stop and next(iter(one.recording.feet)) in feet:
                    timed = _on_one_clock(Part(one.recording, own), whole, anchors, regrid)
                    yield _with_notes(timed, whole, self._hints)
                    del timed
                del one  # It would stay in memory while the next is read.

    def _cleaned(self, rows: slice, hints: Hints) -> Iterator[Cleaned]:
        source, found = self._sheet.source, self._parsed.contents(rows)
        self.apart |= len(found) > 1
        while found:
            if source.progress:
                source.progress(1.0)
            settled = self._settled.get(next(iter(found[0].feet)) or hints.assumed_foot)
            yield clean(source.name, found.pop(0), hints, settled)

    def _survey(self) -> dict[Foot, _FootSurvey]:
        """A stretch may fail for lack of what the survey settles. A real fault will come again."""
        feet: dict[Foot, _FootSurvey] = {}
        failure = None
        for rows in self._stretches:
            try:
                for one in self._cleaned(rows, self._hints):
                    _add_to(feet, one, rows)
                    del one
            except InputError as error:
                failure = failure or InputError(str(error))
        if failure and not feet:
            raise failure
        return feet

    def _settle(self, feet: dict[Foot, _FootSurvey]) -> list[Recording]:
        offsets = {foot: one.offsets for foot, one in feet.items() if one.offsets is not None}
        settled, firsts = {}, []
        for foot, survey in feet.items():
            found = self._cleaned(survey.busiest, self._sheet.hints)
            busiest = next(one for one in found if foot in one.recording.feet)
            layout, rate_hz = busiest.recording.layout, survey.rate_hz
            settled[foot] = Settled(rate_hz, layout, busiest.resting, offsets)
            firsts.append(replace(survey.first, layout=layout, rate_hz=rate_hz))
            rows = survey.busiest.stop - survey.busiest.start
            share = _MARGIN_S * rate_hz / len(busiest.recording.time_s)
            self._margin = max(self._margin, math.ceil(rows * min(share, 1.5)))
            del found, busiest
        self._settled = settled
        if self.apart or len(firsts) < 2:
            return firsts
        both = {foot: readings for one in firsts for foot, readings in one.feet.items()}
        self._settled = {
            foot: own._replace(layout=firsts[0].layout) for foot, own in settled.items()
        }
        return [replace(firsts[0], feet=both)]


def _add_to(feet: dict[Foot, _FootSurvey], stretch: Cleaned, rows: slice) -> None:
    recording = stretch.recording
    for foot in recording.feet:
        survey = feet.setdefault(foot, _FootSurvey(_first_frames(recording, foot)))
        if (stances := len(recording.stances(foot))) > survey.stances:
            survey.stances, survey.busiest = stances, rows
        before = survey.frames_by_rate.get(recording.rate_hz, 0)
        survey.frames_by_rate[recording.rate_hz] = before + len(recording.time_s)
        if offsets := stretch.offsets.get(foot):
            survey.offsets = survey.offsets.then(offsets) if survey.offsets else offsets


def _first_frames(recording: Recording, foot: Foot) -> Recording:
    return replace(
        recording,
        time_s=recording.time_s[:2].copy(),
        feet={foot: recording.feet[foot][:2].copy()},
        lost=recording.lost_on(foot)[:2].copy(),
        notes=(),
        clipped={},
    )


def _on_one_clock(part: Part, whole: Recording, anchors: dict[Foot, _Anchor], regrid: bool) -> Part:
    """Time a part so that it goes on where the last one of its feet ended."""
    recording, own = part
    time_s = recording.time_s + round(recording.zero_s - whole.zero_s, 5)
    if regrid:
        first_s = float(whole.time_s[0])
        time_s = first_s + frame_numbers(replace(recording, time_s=time_s), first_s) / whole.rate_hz
    correction_s = 0.0
    if before := anchors.get(next(iter(recording.feet))):
        if before.next_s is None:
            correction_s = max(before.correction_s, before.last_s - time_s[own.start])
        else:
            correction_s = before.next_s - time_s[own.start]
    time_s = (time_s + correction_s).round(9)
    next_s = float(time_s[own.stop]) if own.stop < len(time_s) else None
    anchors |= dict.fromkeys(recording.feet, _Anchor(next_s, time_s[own.stop - 1], correction_s))
    return Part(replace(recording, time_s=time_s, layout=whole.layout, rate_hz=whole.rate_hz), own)


def _with_notes(part: Part, whole: Recording, hints: Hints) -> Part:
    notes = *whole.notes, *files.with_doubts(part.alone(), hints).notes
    return Part(replace(part.recording, notes=notes), part.own)


class _LongFile:
    """Chooses sheets and feet from their first frames, as they are chosen in a whole file."""

    def __init__(self, sheets: Sequence[files.Sheet], part_values: int) -> None:
        self._part_values = part_values
        self._streams: dict[str | None, list[_Stream]] = {}
        self._feet: dict[str | None, list[Foot]] = {}
        self._whole, self._titles = files.chosen_from(sheets, self._first_frames)
        self.parts = RecordingParts.like(self._whole, self._read)

    def _first_frames(self, sheet: files.Sheet) -> Recording:
        streams = [_Stream(sheet, parsed, self._part_values) for parsed in sheet.parsed]
        first = sheet.combined([one for stream in streams for one in stream.firsts])
        self._streams[sheet.source.sheet] = streams
        self._feet[sheet.source.sheet] = list(first.feet)
        return first

    def _read(self) -> Iterator[Part]:
        streams = [
            (one, self._feet[title]) for title in self._titles for one in self._streams[title]
        ]
        regrid = len(self._whole.feet) > 1 and (len(streams) > 1 or streams[0][0].apart)
        for stream, feet in streams:
            yield from stream.parts(self._whole, feet, regrid)
