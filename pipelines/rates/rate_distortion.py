"""A plan's rate-distortion curve: its thinner versions, each with its samples and error."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Indices
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.schedule import Schedule, mask_of

STEP = 1.12
"""Levels lie this factor apart in samples, so that a small change of share changes no plan."""
OWN_WEIGHT = 0.25
TYPICAL_DECAY = 0.85
"""A thin plan errs mostly in turns, of which a calibration has few. So a wearer's own curve gets
this weight, beside a typical error that falls with this power of the samples."""
FEWEST_SAMPLES = 8
"""Only a budget that a person has set thins a plan below this. They cost next to nothing."""
FEWEST = 2.5
NO_SAMPLES_PENALTY = 100
"""The factor on the loss with no samples, so that every device gets a few before any gets more."""


class RateDistortionCurve(Struct, dict=True, eq=False):
    """Levels from no samples up to the whole plan. Every array has the shape (levels,)."""

    picks: Indices
    """How many cells of the model's nested order a level reads. The top is the plan itself."""
    samples: Floats
    """Samples in a mean stance."""
    errors: Floats
    losses: Floats
    """The errors, shrunk towards those of a typical wearer. The allocation minimises these."""

    @property
    def top(self) -> int:
        """The level of the whole plan."""
        return len(self.samples) - 1

    @property
    def fewest(self) -> int:
        """The lowest level with FEWEST_SAMPLES, or else the top."""
        return min(self.top, int(self.samples.searchsorted(FEWEST_SAMPLES)))

    def within(self, samples: float | None) -> int:
        """Return the highest level that reads at most so many samples. None sets no limit."""
        if samples is None:
            return self.top
        return max(0, int(self.samples.searchsorted(samples, side="right")) - 1)

    @cached_property
    def hull(self) -> Indices:
        """The levels on the lower convex hull: each step along it gains less than the last."""
        samples, losses = self.samples.tolist(), self.losses.tolist()

        def gain(low: int, high: int) -> float:
            return float((losses[low] - losses[high]) / (samples[high] - samples[low]))

        hull = [0]
        for level in range(1, len(samples)):
            if gain(hull[-1], level) > 0:
                while len(hull) > 1 and gain(hull[-2], hull[-1]) <= gain(hull[-1], level):
                    hull.pop()
                hull.append(level)
        return np.array(hull, dtype=np.intp)


def curve_of(
    model: FieldModel, model_error: float, top: Schedule, top_error: float, lengths: Sequence[int]
) -> RateDistortionCurve:
    """Return the levels under the schedule `top`, for stances of these lengths.

    `model_error` is that of the model's whole order. It sets the scale of the model's own curve.
    """
    sensors, whole = model.layout.size, len(model.order)
    visits = np.mean(
        [np.bincount(np.arange(n) % model.epochs, minlength=model.epochs) for n in lengths], 0
    )
    costs = np.concatenate([[0], visits[model.order // sensors].cumsum()])
    most = float(np.mean([mask_of(top, frames, sensors).sum() for frames in lengths]))
    picks = [0]
    for count in range(1, whole + 1):
        if max(FEWEST, STEP * costs[picks[-1]]) < costs[count] < most / STEP**0.5:
            picks.append(count)
    errors = model_error * model.errors[picks] / max(float(model.errors[-1]), 1e-9)
    if most == 0:
        return RateDistortionCurve(
            np.array([whole]), np.zeros(1), np.array([top_error]), np.ones(1)
        )
    samples, errors = np.append(costs[picks], most), np.append(errors, top_error)
    losses = errors**OWN_WEIGHT * np.maximum(samples, 1) ** (TYPICAL_DECAY * (OWN_WEIGHT - 1))
    losses[0] *= NO_SAMPLES_PENALTY
    return RateDistortionCurve(np.array([*picks, whole]), samples, errors, losses)
