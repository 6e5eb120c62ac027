"""A recording of motion, and cutting it into windows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipelines.activity.body import SensorSet
from pipelines.activity.model import check_windows
from pipelines.arrays import Floats, Indices
from pipelines.errors import InputError

UNLABELLED = -1
RATE_TOLERANCE = 0.02
MAX_LOSS_S = 0.25
"""Up to this long, lost frames repeat the one before. A longer gap ends a window."""


class Windows(NamedTuple):
    """Full windows in the recording's order."""

    start_s: Floats
    values: Floats
    """Shape (windows, frames, channels), with the channels in the body's order."""
    labels: list[str | None]
    """The commonest in each window."""


@dataclass(frozen=True)
class Stream:
    """Rows of readings, each with its time and perhaps its activity."""

    name: str
    channels: tuple[str, ...]
    rate_hz: float
    time_s: Floats
    values: Floats
    """Shape (rows, channels), all finite."""
    activities: tuple[str, ...]
    labels: Indices
    """Each row's number among the activities, or `UNLABELLED`."""
    notes: tuple[str, ...] = ()
    """What was repaired or left out."""

    def windows(self, body: SensorSet) -> Windows:
        """Cut windows by the clock alone, from the start and from the end of each gap."""
        found = self._cut(body, by_label=False)
        if not found.labels:
            raise InputError(
                f"{self.name} has no {body.window_s:g} s without a gap. Use shorter windows."
            )
        return found

    def labelled_windows(self, body: SensorSet) -> tuple[Floats, list[str]]:
        """Return the windows that lie within one labelled period, and their labels."""
        if not self.activities:
            raise InputError(f"{self.name} has no labels to learn from. Add a column `activity`.")
        found = self._cut(body, by_label=True)
        tally = Counter(found.labels)
        check_windows({activity: tally[activity] for activity in self.activities})
        kept = [label is not None for label in found.labels]
        return found.values[kept], [label for label in found.labels if label is not None]

    def check(self, channels: Sequence[str], rate_hz: float, other: str) -> None:
        """Refuse a recording that lacks a channel of something `other`, or has another rate."""
        own = {channel.lower() for channel in self.channels}
        if missing := [channel for channel in channels if channel.lower() not in own]:
            raise missing_channels(self.name, missing)
        if abs(self.rate_hz / rate_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"The rate of {self.name} is {self.rate_hz:g} Hz, but that of {other} is "
                f"{rate_hz:g} Hz. Record or resample both at one rate."
            )

    def _cut(self, body: SensorSet, by_label: bool) -> Windows:
        self.check(body.channels, body.rate_hz, "the model")
        own = [channel.lower() for channel in self.channels]
        columns = [own.index(channel.lower()) for channel in body.channels]
        stretches = [
            rows[: len(rows) - len(rows) % body.frames] for rows in self._stretches(body, by_label)
        ]
        rows = np.concatenate(stretches).reshape(-1, body.frames)
        names = (None, *self.activities)
        labels = [names[np.bincount(own + 1).argmax()] for own in self.labels[rows]]
        return Windows(self.time_s[rows[:, 0]], self.values[rows[..., None], columns], labels)

    def _stretches(self, body: SensorSet, by_label: bool) -> Iterator[Indices]:
        """Yield for each stretch without a gap the row that stands for each of its frames."""
        steps_s = np.diff(self.time_s, append=np.inf)
        ends = (steps_s < 0) | (steps_s > 1.5 / body.rate_hz + MAX_LOSS_S)
        # A row stands for two frames only if the next is clearly late: clocks jitter.
        repeats = (np.where(ends, 0, steps_s) * body.rate_hz + 0.25).astype(int).clip(1)
        if by_label:
            ends[:-1] |= np.diff(self.labels) != 0
        for start, stop in pairwise([0, *(np.flatnonzero(ends) + 1)]):
            yield np.repeat(np.arange(start, stop), repeats[start:stop])


def missing_channels(name: str, channels: list[str]) -> InputError:
    listed = ", ".join(channels[:6]) + (f" and {len(channels) - 6} more" * (len(channels) > 6))
    return InputError(
        f"{name} is missing the channel{'s' * (len(channels) > 1)} {listed}. "
        "Train and score with the same channels."
    )
