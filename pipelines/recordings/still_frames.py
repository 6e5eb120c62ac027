"""The frames that a shoe would have sent of a recording while its foot was not walking."""

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.gait.layout import Foot
from pipelines.gait.stillness import FRAME_EVERY_S, FrameGate
from pipelines.gait.stride import Contact
from pipelines.recordings.recording import Recording


def still_frames(recording: Recording, foot: Foot, stances: list[Contact]) -> Indices:
    """Return their numbers. `stances` are that foot's, in order of time."""
    due = due_frames(recording, foot, float(recording.time_s[0]))
    time_s, readings = recording.time_s[due], recording.feet[foot][due]
    contacts = np.array(stances).reshape(-1, 2)
    return due[outside_walks(time_s, readings, contacts, recording.layout.threshold)]


def slots_of(time_s: Floats, first_s: float) -> Floats:
    """Return in which of a shoe's periods between two frames each time lies."""
    return (time_s - first_s + 1e-6) // FRAME_EVERY_S


def due_frames(recording: Recording, foot: Foot, first_s: float) -> Indices:
    """Return the first frame of each such period that the recorder did not lose."""
    present = np.flatnonzero(~recording.lost_on(foot))
    return present[np.unique(slots_of(recording.time_s[present], first_s), return_index=True)[1]]


def outside_walks(time_s: Floats, readings: Floats, stances: Floats, threshold: float) -> Indices:
    """Return which of the due frames are sent. `stances` has each one's strike and length."""
    strikes_s, lengths_s = np.vstack([(-np.inf, 0), stances]).T
    last: Indices = np.searchsorted(strikes_s, time_s, side="right") - 1
    since_s: Floats = time_s - (strikes_s + lengths_s)[last]
    gate = FrameGate(threshold)
    kept = [
        at for at in np.flatnonzero(since_s >= FRAME_EVERY_S) if gate.passes(readings[at].max())
    ]
    return np.array(kept, dtype=np.intp)
