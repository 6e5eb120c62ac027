"""The frames of an uploaded recording in which a foot was not walking."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gateway.control.outcome import FrameRecord
from pipelines.arrays import Floats
from pipelines.gait.layout import Foot
from pipelines.gait.stride import Contact
from pipelines.recordings.parts import Part, RecordingParts
from pipelines.recordings.still_frames import due_frames, outside_walks, slots_of

_FEWEST_WITHOUT_STRIDES = 4
"""These span the shortest time that a limit on sustained pressure can have."""


class KeptFrames(NamedTuple):
    """Their times from the recording's first frame, and their readings."""

    time_s: Floats
    readings: Floats


class StillFrames:
    """Keeps the few frames that may count, since only later stances show whether they do."""

    def __init__(self, foot: Foot, parts: RecordingParts) -> None:
        self._foot = foot
        self._parts = parts
        self._time_s = [np.empty(0)]
        self._readings = [np.empty((0, parts.layout.size))]
        self._stances = [np.empty((0, 2))]

    def take(self, part: Part, stances: Sequence[Contact]) -> None:
        own = part.alone()
        due = due_frames(own, self._foot, self._parts.first_s)
        self._time_s.append(own.time_s[due])
        self._readings.append(own.feet[self._foot][due])
        self._stances.append(np.array(stances).reshape(-1, 2))

    def kept(self) -> KeptFrames:
        """A foot with no stride has none, unless a limit could apply to them."""
        layout, first_s = self._parts.layout, self._parts.first_s
        time_s, readings = np.concatenate(self._time_s), np.concatenate(self._readings)
        stances = np.concatenate(self._stances)
        due = np.unique(slots_of(time_s, first_s), return_index=True)[1]  # Parts may share a slot.
        kept = due[outside_walks(time_s[due], readings[due], stances, layout.threshold)]
        if not len(stances) and (layout.unit != "kPa" or len(kept) < _FEWEST_WITHOUT_STRIDES):
            kept = kept[:0]
        return KeptFrames((time_s[kept] - first_s).round(6), readings[kept])


def frame_records(frames: KeptFrames, scale: float) -> list[FrameRecord]:
    """Return them as a shoe would have sent them."""
    return [
        FrameRecord(1, 0, time_s, np.rint(readings / scale).astype(int).tolist(), readings)
        for time_s, readings in zip(frames.time_s.tolist(), frames.readings, strict=True)
    ]
