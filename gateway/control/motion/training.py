"""Learning a wearer's activities from the labelled windows that were given for them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Protocol

import numpy as np
from msgspec import Struct

from gateway.control.motion.device import MotionDevice
from gateway.control.outcome import ModelRecord
from pipelines.activity.model import MIN_WINDOWS, learn
from pipelines.arrays import Reals


class Labelled(Struct, frozen=True):
    """Full windows in order of time, shape (windows, frames, channels), and their activities."""

    windows: Reals
    labels: tuple[str, ...]


def teachable(tallies: Iterable[dict[str, int]]) -> set[str]:
    """Return the activities of which there are enough windows, or none if that is only one."""
    total = sum(map(Counter, tallies), Counter[str]())
    enough = {activity for activity, windows in total.items() if windows >= MIN_WINDOWS}
    return enough if len(enough) > 1 else set()


class _StoredExamples(Protocol):
    def labelled(self, wearing: int) -> list[Labelled]: ...


@dataclass(frozen=True)
class MotionTrainingJob:
    """Fit a model to all examples of one wearing."""

    planner: ClassVar[str] = "activity"

    number: int
    device: MotionDevice
    wearing: int

    def load(self, data: _StoredExamples) -> Callable[[], ModelRecord]:
        return partial(self.train, data.labelled(self.wearing))

    def train(self, examples: Sequence[Labelled]) -> ModelRecord:
        """Fit the activities that have enough windows."""
        trained = teachable(Counter(one.labels) for one in examples)
        labels = np.array([label for one in examples for label in one.labels], dtype=object)
        kept = np.array([label in trained for label in labels])
        windows = np.concatenate([one.windows for one in examples])[kept].astype(np.float64)
        body, settings = self.device.body, self.device.settings
        model = learn(
            body, windows, labels[kept].tolist(), share=settings.share, weight=settings.weight
        )
        return ModelRecord(self.planner, len(windows), model)
