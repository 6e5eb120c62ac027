"""Messages that are decoded before their turn, so that their stances can be estimated together.

Estimating many stances at once takes a third of the time, and gives the same numbers. Preparing
changes nothing. If a controller has another model by a stance's turn, it estimates that one again.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pipelines.gait.metrics import MetricCalculator
from pipelines.sampling.field.model import FieldModel, Inferred, infer_all
from pipelines.sampling.schedule import Readings


@dataclass(slots=True)
class Inference:
    """A model and the readings to give it, and once it has run, what it makes of them."""

    model: FieldModel
    readings: Readings
    found: Inferred | None = None

    @property
    def result(self) -> Inferred:
        self.found = self.found or self.model.infer(self.readings)
        return self.found

    def or_done(self, earlier: "Inference | None") -> "Inference":
        """Return an earlier inference on the same stance in its place, if that is the same one."""
        if earlier is None or earlier.model is not self.model:
            return self
        same = (
            earlier.readings is self.readings or earlier.readings.pattern == self.readings.pattern
        )
        return earlier if same else self


@dataclass(slots=True)
class PreparedMessage:
    """`parsed` is what the controller's `_parse` gives, if that has run."""

    payload: bytes
    message: Any
    parsed: tuple[float, Any] | None = None
    inference: Inference | None = None


def infer_together(messages: Iterable[PreparedMessage]) -> None:
    """Run the inferences that some messages are expected to need."""
    alike: dict[MetricCalculator, list[Inference]] = defaultdict(list)
    for message in messages:
        if inference := message.inference:
            alike[inference.model.calculator].append(inference)
    for calculator, waiting in alike.items():
        results = infer_all([(one.model, one.readings) for one in waiting], calculator)
        for inference, found in zip(waiting, results, strict=True):
            inference.found = found
