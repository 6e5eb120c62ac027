"""A decision tree as plain data, small enough for a microcontroller (Benbasat, 6.2.1)."""

from collections.abc import Callable
from typing import Literal, get_args

import msgspec
import numpy as np

from pipelines.activity.body import SensorSet, Window
from pipelines.arrays import Floats

Feature = Literal["mean", "deviation", "minimum", "maximum"]
FEATURES: tuple[Feature, ...] = get_args(Feature)
MEASURES: dict[Feature, Callable[..., Floats]] = dict(
    zip(FEATURES, (np.mean, np.std, np.min, np.max), strict=True)
)


class Split(msgspec.Struct, frozen=True, array_like=True):
    """Whether a feature of one channel is at most a threshold, in the channel's own unit."""

    sensor: int
    channel: int
    """Within the sensor."""
    step: int
    """It takes every `step`-th frame, counted back from the newest. A power of two."""
    feature: Feature
    threshold: float
    hold: int
    """For how many more windows the sensor is read at this step, once this was asked."""


class Node(msgspec.Struct, frozen=True, array_like=True):
    """A leaf, or a split (`question`) with the numbers of the nodes that follow it."""

    activity: int
    """The commonest among the training examples that came here."""
    confidence: float
    question: Split | None = None
    low: int = 0
    high: int = 0


class Tree(msgspec.Struct, frozen=True):
    """Node 0 is the root, and a node comes before those that follow it."""

    activities: tuple[str, ...]
    nodes: tuple[Node, ...]

    @property
    def sensors(self) -> list[int]:
        return sorted({node.question.sensor for node in self.nodes if node.question})

    def path(self, answer: Callable[[Split], bool | None]) -> list[Node]:
        """Return the nodes from the root to a leaf, or to a split that cannot be evaluated yet."""
        path = [self.nodes[0]]
        while (asked := path[-1].question) and (low := answer(asked)) is not None:
            path.append(self.nodes[path[-1].low if low else path[-1].high])
        return path

    def follow(self, body: SensorSet, window: Window) -> list[Node]:
        """Return the path that a window takes, as far as its sensors were read."""

        def answer(question: Split) -> bool | None:
            readings = window.readings[question.sensor]
            return is_low(question, readings, body.step(len(readings) or 1))

        return self.path(answer)


def is_low(question: Split, readings: Floats, step: int) -> bool | None:
    """Answer from a sensor's readings, taken `step` frames apart. None if they are too few."""
    values = readings[:: -max(1, question.step // step), question.channel]
    if len(values) < 2:
        return None
    return bool(MEASURES[question.feature](values) <= question.threshold)
