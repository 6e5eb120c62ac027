"""A recording as a series of parts, of which only one is in memory. See `long_files`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, Self

from pipelines.gait.layout import Foot, Layout
from pipelines.recordings.recording import Recording

_NUMBER = re.compile(r"\d[\d,.]*( \w+ (is|are))?")


class Part(NamedTuple):
    """A stretch of one foot or both, on the clock of the whole.

    Its `own` frames are in no other part of these feet. Those around them are its neighbours'.
    """

    recording: Recording
    own: slice

    def alone(self) -> Recording:
        """Return its own frames."""
        whole, own = self.recording, self.own
        return replace(
            whole,
            time_s=whole.time_s[own],
            feet={foot: readings[own] for foot, readings in whole.feet.items()},
            lost=whole.lost[..., own],
            clipped={foot: frames[own] for foot, frames in whole.clipped.items()},
        )


@dataclass(frozen=True)
class RecordingParts:
    """What all parts share. `read` yields them, those of each foot in order of time."""

    layout: Layout
    rate_hz: float
    feet: list[Foot]
    format: str
    started: datetime | None
    first_s: float
    """The time of the first frame."""
    read: Callable[[], Iterator[Part]]

    @classmethod
    def whole(cls, recording: Recording) -> Self:
        """Return a recording as its only part."""
        part = Part(recording, slice(0, len(recording.time_s)))
        return cls.like(recording, lambda: iter([part]))

    @classmethod
    def like(cls, first: Recording, read: Callable[[], Iterator[Part]]) -> Self:
        """Return the parts of a recording that begins as `first` does."""
        return cls(
            layout=first.layout,
            rate_hz=first.rate_hz,
            feet=list(first.feet),
            format=first.format,
            started=first.started,
            first_s=float(first.time_s[0]),
            read=read,
        )


def notes_of_parts(each: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Return the notes of all parts. Of those that differ only in figures, the first stands."""
    if len(each) == 1:
        return tuple(each[0])
    alike: dict[str, dict[int, str]] = defaultdict(dict)
    for number, notes in enumerate(each, start=1):
        for note in notes:
            alike[_NUMBER.sub("", note)].setdefault(number, note)
    merged = [f"The file is long, so it is read in {len(each):,} parts."]
    for found in alike.values():
        (number, note), *others = found.items()
        if len(found) < len(each) or len(set(found.values())) > 1:
            more = f", and likewise in {len(others):,} more" * bool(others)
            note = f"In part {number:,}{more}: {note}"
        merged.append(note)
    return tuple(merged)
