"""Estimating from a `pcss` plan: samples → targets → goals → metrics (Goudar 2013, 2.4.4)."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Self

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from pipelines.arrays import Floats, Indices, Mask
from pipelines.gait.stride import Estimates
from pipelines.sampling.features import Feature
from pipelines.sampling.plan import Model
from pipelines.sampling.ridge import Ridge, fit_ridge
from pipelines.sampling.schedule import MAX_EPOCHS, Readings, Schedule

MOST_EPOCHS = 128


class Grid(Struct, frozen=True):
    """The frames that `pcss` works on: all of them, unless the rate is very high.

    There are `epochs` of them, `step` apart. `period` is the length of the schedule.
    """

    epochs: int
    step: int
    period: int

    @classmethod
    def over(cls, stances: Sequence[Floats]) -> Self:
        """Return a grid that spans nine in ten stances, with a schedule that few outlast."""
        frames = int(np.quantile([len(stance) for stance in stances], 0.9, method="lower"))
        step = math.ceil(frames / MOST_EPOCHS)
        if frames > MAX_EPOCHS:
            step |= 1  # The schedule wraps, and with an odd step no two frames share a slot.
        return cls(math.ceil(frames / step), step, min(MAX_EPOCHS, math.ceil(1.25 * frames)))

    def thinned(self, field: Floats) -> Floats:
        """Return a stance on the grid, shape (frames, sensors). After toe off there is no load."""
        frames = field[: self.epochs * self.step : self.step]
        return np.pad(frames, ((0, self.epochs - len(frames)), (0, 0)))

    def slot_of(self, frame: int) -> int:
        """Return the frame of the schedule at which a frame of the grid is read."""
        return frame * self.step % self.period


class Maps(Struct, eq=False):
    """The straight lines to each covered target, best first. Each has shape (targets, sources).

    The first source is the target itself, and the others are its sample and its back-ups.
    """

    samples: Indices
    slopes: Floats
    intercepts: Floats

    def predict(self, samples: Floats) -> Floats:
        """Return each target from its best source that is not NaN: (..., samples) → (..., t)."""
        predictions = samples[..., self.samples] * self.slopes + self.intercepts
        best = np.isfinite(predictions).argmax(axis=-1, keepdims=True)
        return np.take_along_axis(predictions, best, axis=-1)[..., 0]


class GoalWindows(Struct, eq=False):
    """The covered goals, whose targets lie side by side in order of frame."""

    features: tuple[Feature, ...]
    """Each goal's feature."""
    starts: Indices
    """Each goal's first target."""
    epochs: Indices
    usual: Floats
    """Each target's mean reading."""

    def measure(self, targets: Floats, threshold: float) -> Floats:
        """Return each goal's value, or NaN if most of its targets are: (..., t) → (..., goals)."""

        def by_goal(combine: np.ufunc, values: ArrayLike) -> Floats:
            return combine.reduceat(np.asarray(values, dtype=float), self.starts, axis=-1)

        sizes = np.diff(self.starts, append=len(self.epochs))
        known = by_goal(np.add, np.isfinite(targets))
        lift = by_goal(np.add, np.nan_to_num(targets - self.usual)) / known.clip(1)
        targets = np.where(np.isfinite(targets), targets, self.usual + lift.repeat(sizes, axis=-1))

        touched = targets > threshold
        first = self.epochs[self.starts].repeat(sizes)
        after = self.epochs[self.starts + sizes - 1].repeat(sizes) + 1
        values = {
            "maximum": by_goal(np.maximum, targets),
            "onset": by_goal(np.minimum, np.where(touched, self.epochs, after)),
            "release": by_goal(np.maximum, np.where(touched, self.epochs + 1, first)),
            "integral": by_goal(np.add, targets),
        }
        features = np.array(self.features)
        measured = np.select([features == feature for feature in values], list(values.values()))
        return np.where(2 * known >= sizes, measured, np.nan)


class RefitData(Struct, eq=False):
    """Calibration readings and metrics, kept to refit the regression after a sensor fails."""

    samples: Indices
    scheduled: Mask
    """Which of `samples` the schedule reads while nothing has failed."""
    readings: Floats
    """Shape (stances, samples)."""
    metrics: Floats


class Slot(Struct, frozen=True):
    """A place in the schedule, and the sensors that may fill it: the first that works is read."""

    epoch: int
    sensors: tuple[int, ...]


class PcssModel(Model, tag="pcss"):
    """Maps from samples to the readings that matter, and a regression on to the metrics."""

    grid: Grid
    slots: tuple[Slot, ...]
    maps: Maps
    windows: GoalWindows
    ridge: Ridge
    calibration: RefitData = msgspec.field(name="lessons")

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics, using a back-up wherever a reading is missing."""
        samples = self.grid.thinned(readings.scattered(np.nan)).ravel()
        goals = self.goals(samples)
        arrived = np.isfinite(samples[self.calibration.samples])
        if arrived[self.calibration.scheduled].all():
            return self.ridge.estimate(goals, by_leverage=True)
        # Back-ups are less exact, so refit the regression and its intervals to what arrived.
        replayed = np.full((len(self.calibration.readings), len(samples)), np.nan)
        replayed[:, self.calibration.samples[arrived]] = self.calibration.readings[:, arrived]
        training = self.goals(replayed)
        left = np.isfinite(training[0])
        return fit_ridge(training[:, left], self.calibration.metrics).estimate(
            goals[left], by_leverage=True
        )

    def goals(self, samples: Floats) -> Floats:
        """Return the covered goals, NaN where one is lost: (..., samples) → (..., goals)."""
        return self.windows.measure(self.maps.predict(samples), self.layout.threshold)

    def schedule_without(self, schedule: Schedule, failed: Collection[int]) -> Schedule:
        """Return the schedule with any stand-ins in the failed sensors' slots."""
        return schedule_from(self.slots, len(schedule), failed)


def schedule_from(slots: Iterable[Slot], period: int, failed: Collection[int] = ()) -> Schedule:
    """Return the schedule that reads the first working sensor of each slot."""
    frames: list[set[int]] = [set() for _ in range(period)]
    for slot in slots:
        frames[slot.epoch].update([sensor for sensor in slot.sensors if sensor not in failed][:1])
    return tuple(tuple(sorted(sensors)) for sensors in frames)
