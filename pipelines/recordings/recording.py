"""A walk as it was recorded, whatever the file's format: its stances, and joining two feet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from pipelines.arrays import Floats, Indices, Mask, runs
from pipelines.errors import InputError
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.gait.stances import StanceFinder, find_loads
from pipelines.gait.stride import Contact

LONGEST_STEP_FRAMES = 1.75
"""Two frames that lie further apart than this many frame periods have a gap between them."""

LONGEST_LOSS_S = 0.2
"""No swing is this short, so a foot that is loaded on both sides of such a hole never left."""


def longest_loss(rate_hz: float) -> int:
    """Return the most frames in a row that are interpolated."""
    return max(1, int(LONGEST_LOSS_S * rate_hz + 0.01))


@dataclass(frozen=True)
class Stance:
    """One stance of a recording, with its readings of shape (frames, sensors)."""

    foot: Foot
    contact: Contact
    field: Floats
    previous: Contact | None
    """The same foot's stance before this one, unless there is none or a gap lies between."""
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recording:
    """Readings of shape (frames, sensors) for one foot or both, on one time line."""

    layout: Layout
    rate_hz: float
    time_s: Floats
    feet: dict[Foot, Floats]
    lost: Mask
    """Which frames the recorder lost: shape (feet, frames), or (frames,) if alike on all feet.

    The readings of a short hole are interpolated. Those of a long one are zero, and make a gap.
    """
    started: datetime | None = None
    """When it was made, if the file says. Without a time zone, it is the recorder's local time."""
    format: str = "table"
    notes: tuple[str, ...] = ()
    """What was repaired or assumed while reading it, each a sentence for the user."""
    zero_s: float = 0.0
    """What the recorder's clock showed at 0 s. It lines up feet that were recorded apart."""
    clipped: dict[Foot, Mask] = field(default_factory=dict)
    """The frames with a count past the loaded end of the calibration curve, if there is one."""

    def lost_on(self, foot: Foot) -> Mask:
        """Return which of one foot's frames were lost, shape (frames,)."""
        lost: Mask = self.lost if self.lost.ndim == 1 else self.lost[list(self.feet).index(foot)]
        return lost

    def stances(self, foot: Foot) -> list[Stance]:
        """Return a foot's stances in order of time. One that a gap cuts off is left out."""
        return list(StanceTracker(foot).follow(self, slice(0, len(self.time_s))))

    def standing(self, foot: Foot) -> list[Contact]:
        """Return the loads that were seen from strike to toe-off, but left out as standing."""
        return [
            Contact(float(self.time_s[part][one.start]), (one.stop - one.start) / self.rate_hz)
            for part in self.unbroken(foot)
            for one in find_loads(self.feet[foot][part].sum(axis=1), self.rate_hz, self.layout)
            if one.kind == "standing" and one.start
        ]

    def unbroken(self, foot: Foot) -> list[slice]:
        """Return the stretches of frames that lie between a foot's gaps."""
        frames = len(self.time_s)
        gaps = np.flatnonzero(np.diff(self.time_s) * self.rate_hz > LONGEST_STEP_FRAMES) + 1
        cuts = {0, frames, *gaps.tolist()}
        lost, longest = self.lost_on(foot), longest_loss(self.rate_hz)
        for start, stop in runs(lost):
            if stop - start > longest or start in cuts or stop in cuts:
                cuts |= {start, stop}
        ends = sorted(cuts)
        return [part for part in map(slice, ends, ends[1:]) if not lost[part].all()]


class StanceTracker:
    """Finds one foot's stances in a recording, or in one part of it after another."""

    def __init__(self, foot: Foot) -> None:
        self._foot = foot
        self._finder: StanceFinder | None = None
        self._previous: Contact | None = None
        self._uncertain = False

    def follow(self, recording: Recording, new: slice) -> Iterator[Stance]:
        """Yield the stances that end in the `new` frames. Those before them were given before."""
        for part in recording.unbroken(self._foot):
            first, stop = max(part.start, new.start), min(part.stop, new.stop)
            if first >= stop:
                continue
            if self._finder is None or part.start == first:
                self._finder = StanceFinder(recording.layout, recording.rate_hz)
                self._previous, self._uncertain = None, False
            zero = first - self._finder.frames
            load = recording.feet[self._foot][first:stop].sum(axis=1)
            for one in filter(None, map(self._finder.feed, load.tolist())):
                if one.kind == "stance":
                    yield self._stance(recording, slice(zero + one.start, zero + one.stop))

    def _stance(self, recording: Recording, frames: slice) -> Stance:
        if frames.start < 1:
            raise InputError("A stance has too many readings to be read in a file this long.")
        field, clipped = recording.feet[self._foot][frames], recording.clipped.get(self._foot)
        contact = Contact(float(recording.time_s[frames.start]), len(field) / recording.rate_hz)
        around = recording.lost_on(self._foot)[frames.start - 1 : frames.stop + 1]
        flags: tuple[str, ...] = ("lost_frames",) if self._uncertain or around.any() else ()
        flags += ("clipped",) if clipped is not None and clipped[frames].any() else ()
        stance = Stance(self._foot, contact, field, self._previous, flags)
        # The next stride's times are measured from this one's strike and toe-off.
        self._previous, self._uncertain = contact, bool(around[:2].all() or around[-2:].all())
        return stance


def can_join(one: Recording, other: Recording) -> bool:
    """Return whether these are a left and a right foot, in like insoles at the same rate."""
    return (
        sorted([*one.feet, *other.feet]) == list(FEET)
        and len({(r.layout.name, r.layout.size, r.layout.unit) for r in (one, other)}) == 1
        and math.isclose(one.rate_hz, other.rate_hz, rel_tol=0.01)
    )


def joined(one: Recording, other: Recording) -> Recording:
    """Return both feet, on the clock of the earlier one. A frame that one lacks counts as lost.

    They share the left foot's layout.
    """
    earlier, later = sorted([one, other], key=lambda part: part.zero_s)
    later = replace(later, time_s=later.time_s + round(later.zero_s - earlier.zero_s, 5))
    parts = sorted([earlier, later], key=lambda part: list(part.feet))
    first_s = min(float(part.time_s[0]) for part in parts)
    slots = [frame_numbers(part, first_s) for part in parts]
    frames = np.union1d(*slots)
    lost, feet = np.ones((2, len(frames)), dtype=bool), {}
    clipped = {foot: np.zeros(len(frames), dtype=bool) for foot in FEET}
    for side, foot in enumerate(FEET):
        part, at = parts[side], np.searchsorted(frames, slots[side])
        feet[foot] = np.zeros((len(frames), part.layout.size))
        feet[foot][at], lost[side, at] = part.feet[foot], part.lost_on(foot)
        clipped[foot][at] = part.clipped.get(foot, False)
    time_s = (first_s + frames / one.rate_hz).round(9)
    notes = tuple(dict.fromkeys([*one.notes, *other.notes]))
    return replace(
        earlier,
        layout=parts[0].layout,
        time_s=time_s,
        feet=feet,
        lost=lost,
        notes=notes,
        clipped=clipped,
    )


def frame_numbers(part: Recording, first_s: float) -> Indices:
    """Return the number of each frame, counted in frame periods from `first_s`."""
    steps = np.diff(part.time_s, prepend=first_s) * part.rate_hz
    steps[1:][steps[1:] <= LONGEST_STEP_FRAMES] = 1
    return steps.round().cumsum().astype(np.intp)
