"""Finding a copy's seals, and from them which strides were altered, without the original."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.gait.insoles import BUILT_IN
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.gait.stances import find_stances
from pipelines.gait.stride import DECIMALS
from pipelines.recordings.recording import Recording
from pipelines.watermark.keys import Key, Secret
from pipelines.watermark.pattern import scaled_layout, stance_frames
from pipelines.watermark.seal import STEP_DECIMALS, Sealer, SealLabel

_NEARBY_FRAMES = 15
_LEVEL_FACTOR = 1.5
_MOST_BOUNDS = 8


class Sealed(NamedTuple):
    """A stance, and its seal's label unless the seal is broken."""

    frames: slice
    label: SealLabel | None


def read_seals(recording: Recording, foot: Foot, secret: Secret) -> tuple[Sealer, list[Sealed]]:
    """Return a foot's stances with their labels, and the sealer that reads them."""
    load = recording.feet[foot].sum(axis=1)
    layout = _layout(recording.layout) or scaled_layout(load)
    usual = stance_frames(recording, foot, layout)
    # A stance seems cut by a gap when the rows just before it were taken out.
    stances = usual + _others(find_stances(load, recording.rate_hz, layout), usual, len(load))
    for decimals in STEP_DECIMALS:
        sealer = Sealer(secret, recording, foot, decimals)
        found = [Sealed(frames, sealer.read(frames)) for frames in stances]
        if any(one.label for one in found):
            found = [one if one.label else _nearby(sealer, one, load) for one in found]
            break
    kept = [one for at, one in enumerate(found) if one.label or at < len(usual)]
    return sealer, sorted(kept, key=lambda one: one.frames.start)


def _others(stances: list[slice], known: list[slice], frames: int) -> list[slice]:
    """Return the stances that overlap none of the known ones."""
    taken = np.zeros(frames, dtype=bool)
    for one in known:
        taken[one] = True
    return [one for one in stances if not taken[one].any()]


def _layout(stated: Layout) -> Layout | None:
    """Return the layout that the copy was most likely made with."""
    if stated.placed:
        return stated
    return next((one for one in BUILT_IN.values() if one.size == stated.size), None)


def _nearby(sealer: Sealer, broken: Sealed, load: Floats) -> Sealed:
    """Try other bounds: they depend on the five strides before, which may have been altered."""
    starts = _crossings(load, broken.frames.start, rising=True)
    stops = _crossings(load, broken.frames.stop, rising=False)
    tried = (
        Sealed(at, sealer.read(at)) for at in (slice(*ends) for ends in product(starts, stops))
    )
    return next((one for one in tried if one.label), broken)


def _crossings(load: Floats, bound: int, *, rising: bool) -> list[int]:
    """Return the frames nearest a bound at which the load passes a level like the bound's."""
    frames = np.arange(max(1, bound - _NEARBY_FRAMES), min(len(load), bound + _NEARBY_FRAMES + 1))
    outer, inner = (-1, 0) if rising else (0, -1)
    below, above = load[frames + outer], load[frames + inner]
    alike = (above * _LEVEL_FACTOR > load[bound + outer]) & (
        below < load[bound + inner] * _LEVEL_FACTOR
    )
    passing = frames[(below < above) & alike].tolist()
    return sorted(passing, key=lambda frame: abs(frame - bound))[:_MOST_BOUNDS]


_SHIFT_COST = 0.6
"""In strides. Over a half, so that both of two swapped neighbours count as out of place."""


def in_place(numbers: Sequence[int | None], total: int) -> list[int]:
    """Return the places of the strides that stand in their order. None is one with no number.

    That is the longest rising choice of numbers, less a cost wherever it supposes that strides
    were taken out or put in. `total` is how many there once were.
    """
    numbered = [(at, number) for at, number in enumerate(numbers) if number is not None]
    if not numbered:
        return []
    places, known = np.array(numbered).T
    shifts = known - places
    if (shifts == shifts[0]).all():
        return [int(at) for at in places]
    worth = 1 - _SHIFT_COST * (shifts != 0)
    previous = np.full(len(known), -1)
    for at in range(1, len(known)):
        through = worth[:at] + 1 - _SHIFT_COST * (shifts[:at] != shifts[at])
        through[known[:at] >= known[at]] = -np.inf
        if through.max() > worth[at]:
            worth[at], previous[at] = through.max(), through.argmax()
    worth -= _SHIFT_COST * (shifts != total - len(numbers))
    chosen = [int(worth.argmax())]
    while previous[chosen[-1]] >= 0:
        chosen.append(int(previous[chosen[-1]]))
    return [int(at) for at in places[chosen[::-1]]]


Change = Literal["changed", "replaced", "inserted", "removed", "swing", "lead_in", "foot_removed"]


class Alteration(Struct, frozen=True):
    """One stride that is not as it was handed out."""

    foot: Foot
    stride: int | None
    """Its place among its foot's strides in the copy as it was made, from 1, if it had one."""
    start_s: float | None
    """Its strike on the file's clock. For a removed one, that is estimated from its neighbours."""
    change: Change

    @property
    def is_cut_off(self) -> bool:
        """Whether it is only missing as from any excerpt: at an end, or with its whole foot."""
        return self.change in ("removed", "foot_removed") and self.start_s is None


class Verification(Struct, frozen=True):
    """`sealed` of a file's `strides` bear an unbroken seal of the recipient."""

    recipient: str
    intact: bool
    strides: int
    sealed: int
    altered: list[Alteration]


def verify(
    recording: Recording, key: Key, recipient: str, foot: Foot | None = None
) -> Verification:
    """Check a copy's seals. With `foot`, the other is neither checked nor missed."""
    secret = Secret(key, recipient)
    feet = {f: read_seals(recording, f, secret) for f in recording.feet if foot in (None, f)}
    stances = [one for _, found in feet.values() for one in found]
    labels = [one.label for one in stances if one.label]
    altered = [
        alteration
        for side, (sealer, found) in feet.items()
        for alteration in _Foot(recording, side, sealer, found).alterations()
    ]
    if foot is None and any(label.both_feet for label in labels):
        gone = (side for side in FEET if side not in feet or not feet[side][1])
        altered += [Alteration(side, None, None, "foot_removed") for side in gone]
    return Verification(recipient, bool(labels) and not altered, len(stances), len(labels), altered)


class _Foot:
    """One foot's stances, compared with their labels."""

    def __init__(self, recording: Recording, foot: Foot, sealer: Sealer, stances: list[Sealed]):
        self._foot = foot
        self._sealer = sealer
        self._stances = stances
        self._time_s = recording.time_s

    def alterations(self) -> Iterator[Alteration]:
        """Yield them in order, stretch by stretch between the strides that stand in place."""
        labels = [one.label for one in self._stances]
        walks = Counter((label.walk, label.total) for label in labels if label)
        if not walks:
            yield from (self._named(one, at, "changed") for at, one in enumerate(self._stances))
            return
        walk = _, total = walks.most_common(1)[0][0]
        own = {at: one for at, one in enumerate(labels) if one and (one.walk, one.total) == walk}
        numbers = [own[at].number if at in own else None for at in range(len(labels))]
        for before, after in pairwise([-1, *in_place(numbers, total), len(labels)]):
            first = own[before].number + 1 if before in own else 0
            due = range(first, own[after].number if after in own else total)
            label = own.get(before) or own[after]
            if self._untouched(before, after, due.stop, label):
                continue
            if due or after > before + 1:
                yield from self._matched(before, after, due)
            elif before in own:
                yield self._named(self._stances[before], label.number, "swing")
            else:
                yield self._named(self._stances[after], label.number, "lead_in")

    def _untouched(self, before: int, after: int, following: int, label: SealLabel) -> bool:
        """Check the frames between two intact strides, or between one and an end of the file."""
        start = self._stances[before].frames.stop if before >= 0 else 0
        ahead = self._stances[after : after + 1]
        stop = ahead[0].frames.start if ahead else len(self._time_s)
        return self._sealer.tag(start, stop, following) == (label.swing if start else label.lead)

    def _matched(self, before: int, after: int, due: range) -> Iterator[Alteration]:
        """Match the stances in a stretch with the numbers that are due there."""
        present = self._stances[before + 1 : after]
        expected_s = self._expected_s(before, after, len(due))
        free = 0
        for at, one in enumerate(present):
            if free == len(due):
                yield self._named(one, None, "inserted")
                continue
            last = max(free, len(due) - (len(present) - at))
            place = last if before < 0 else free
            if expected_s:
                off_s = np.abs(np.array(expected_s[free : last + 1]) - self._start_s(one))
                place = free + int(off_s.argmin())
            yield from self._removed(due, range(free, place), expected_s)
            yield self._named(one, due[place], "replaced" if one.label else "changed")
            free = place + 1
        yield from self._removed(due, range(free, len(due)), expected_s)

    def _expected_s(self, before: int, after: int, count: int) -> list[float]:
        """Return when the strides between two others would strike. Empty at a file's end."""
        if before < 0 or after == len(self._stances):
            return []
        ends_s = [self._start_s(self._stances[at]) for at in (before, after)]
        return [
            round(float(at_s), 2) for at_s in np.linspace(ends_s[0], ends_s[1], count + 2)[1:-1]
        ]

    def _removed(self, due: range, places: range, expected_s: list[float]) -> list[Alteration]:
        return [
            Alteration(self._foot, due[at] + 1, expected_s[at] if expected_s else None, "removed")
            for at in places
        ]

    def _named(self, stance: Sealed, number: int | None, change: Change) -> Alteration:
        stride = None if number is None else number + 1
        return Alteration(self._foot, stride, self._start_s(stance), change)

    def _start_s(self, stance: Sealed) -> float:
        return round(float(self._time_s[stance.frames.start]), DECIMALS)
