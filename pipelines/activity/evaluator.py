"""Running a tree on a device, which wakes a sensor when the tree reaches it (Benbasat, ch. 6).

A sleeping sensor has no past readings. So the device tries the tree a few times early in the
window, on what it has read so far. A sensor that is reached then still reads over half of it.
"""

import math
from collections.abc import Callable

import numpy as np

from pipelines.activity.body import Counts, SensorSet, Window
from pipelines.activity.tree import Node, Split, Tree, is_low
from pipelines.arrays import Floats

Read = Callable[[int, range], Floats]
"""Given a sensor and frames of this window, returns its readings, shape (frames, channels)."""

EARLY_TRIES = (0.2, 0.32, 0.44)
"""The shares of a window after which the tree is tried."""


class TreeEvaluator:
    """Runs a tree on successive windows. A sensor wakes at once, and sleeps only after a hold."""

    def __init__(self, body: SensorSet, tree: Tree) -> None:
        self.body = body
        self.tree = tree
        root = tree.nodes[0].question
        self._held = {(root.sensor, root.step): root.hold} if root else {}
        """For each sensor and step, the windows for which it is still to be read."""
        self._ready = {sensor: 0 for sensor, _ in self._held}
        """For each sensor that is held, the frame of the next window at which it is awake."""

    def run(self, read: Read) -> tuple[Window, Node]:
        """Read one window, as time passes. Return what was read, and where the tree ends."""
        sampler = _Sampler(self.body, read)
        for sensor, step in sorted(self._held):
            sampler.start(sensor, step, self._ready[sensor])
        for share in EARLY_TRIES:
            sampler.advance(now := int(share * self.body.frames))
            wanted = self.tree.path(sampler.answer)[-1].question
            if wanted and wanted.sensor not in self._ready:
                sampler.start(wanted.sensor, wanted.step, now + self._wake_frames(wanted.sensor))
        sampler.advance(self.body.frames)
        window = Window(tuple(sampler.readings))
        path = self.tree.follow(self.body, window)
        self._hold([node.question for node in path if node.question], window.counts)
        return window, path[-1]

    def replay(self, full: Floats) -> tuple[Window, Node]:
        """Run on a recorded window, shape (frames, channels)."""
        columns = self.body.columns
        return self.run(lambda sensor, frames: full[:, columns[sensor]].take(frames, axis=0))

    def _hold(self, asked: list[Split], counts: Counts) -> None:
        """Set the sensors that the next window starts with. One reached too late wakes from now."""
        self._held = {key: left - 1 for key, left in self._held.items() if left > 1}
        self._held |= {(question.sensor, question.step): question.hold for question in asked}
        known = {sensor: max(0, frame - self.body.frames) for sensor, frame in self._ready.items()}
        known |= {sensor: 0 for sensor, count in enumerate(counts) if count}
        self._ready = {s: known.get(s, self._wake_frames(s)) for s, _ in self._held}

    def _wake_frames(self, sensor: int) -> int:
        return math.ceil(self.body.sensors[sensor].wake_s * self.body.rate_hz)


class _Sampler:
    """One window's readings, as time passes."""

    def __init__(self, body: SensorSet, read: Read) -> None:
        self.body = body
        self.read = read
        self.due: dict[int, range] = {}
        self.readings = [np.empty((0, len(sensor.channels))) for sensor in body.sensors]

    def start(self, sensor: int, step: int, ready: int) -> None:
        """Read a sensor from frame `ready` on, unless it is being read or that is too late."""
        count = (self.body.frames - ready) // step
        if sensor not in self.due and count > 0 and self.body.step(count) == step:
            self.due[sensor] = self.body.frames_read(count)

    def advance(self, now: int) -> None:
        """Take the readings that are due before frame `now`."""
        for sensor, due in self.due.items():
            if fresh := range(due.start, now, due.step)[len(self.readings[sensor]) :]:
                self.readings[sensor] = np.vstack([self.readings[sensor], self.read(sensor, fresh)])

    def answer(self, question: Split) -> bool | None:
        due = self.due.get(question.sensor)
        return is_low(question, self.readings[question.sensor], due.step) if due else None
