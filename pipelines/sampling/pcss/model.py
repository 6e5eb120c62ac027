"""Reading a `pcss` plan's samples: samples → targets → goals → metrics (the thesis's 2.4.4)."""

from collections.abc import Collection, Iterable

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from pipelines.arrays import Floats, Indices, Mask
from pipelines.gait.stride import Estimates
from pipelines.sampling.features import Feature
from pipelines.sampling.pcss.grid import Grid
from pipelines.sampling.plan import Model
from pipelines.sampling.ridge import Ridge, fit_ridge
from pipelines.sampling.schedule import Readings, Schedule


class Maps(Struct, eq=False):
    """The straight lines to each covered target, best first. Each has shape (targets, sources).

    The first source is the target itself, and the others are its sample and its back-ups.
    """

    samples: Indices
    slopes: Floats
    intercepts: Floats

    def predict(self, samples: Floats) -> Floats:
        """Return each target from its best source that is not NaN: (..., samples) → (..., t)."""
        offers = samples[..., self.samples] * self.slopes + self.intercepts
        best = np.isfinite(offers).argmax(axis=-1, keepdims=True)
        return np.take_along_axis(offers, best, axis=-1)[..., 0]


class Windows(Struct, eq=False):
    """The covered goals, whose targets lie side by side in order of epoch."""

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


class Lessons(Struct, eq=False):
    """What the slots' sensors read in some calibration stances, and those stances' metrics."""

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
    windows: Windows
    ridge: Ridge
    lessons: Lessons

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics, using a back-up wherever a reading is missing."""
        samples = self.grid.thinned(readings.scattered(np.nan)).ravel()
        goals = self.goals(samples)
        arrived = np.isfinite(samples[self.lessons.samples])
        if arrived[self.lessons.scheduled].all():
            return self.ridge.estimate(goals, wary=True)
        # Back-ups are less exact, so learn anew how far to trust each goal, and how far to doubt.
        replayed = np.full((len(self.lessons.readings), len(samples)), np.nan)
        replayed[:, self.lessons.samples[arrived]] = self.lessons.readings[:, arrived]
        taught = self.goals(replayed)
        left = np.isfinite(taught[0])
        return fit_ridge(taught[:, left], self.lessons.metrics).estimate(goals[left], wary=True)

    def goals(self, samples: Floats) -> Floats:
        """Return the covered goals, NaN where one is lost: (..., samples) → (..., goals)."""
        return self.windows.measure(self.maps.predict(samples), self.layout.threshold)

    def mend(self, schedule: Schedule, failed: Collection[int]) -> Schedule:
        """Return the schedule with any stand-ins in the failed sensors' slots."""
        return schedule_from(self.slots, len(schedule), failed)


def schedule_from(slots: Iterable[Slot], period: int, failed: Collection[int] = ()) -> Schedule:
    """Return the schedule that reads the first working sensor of each slot."""
    epochs: list[set[int]] = [set() for _ in range(period)]
    for slot in slots:
        epochs[slot.epoch].update([sensor for sensor in slot.sensors if sensor not in failed][:1])
    return tuple(tuple(sorted(sensors)) for sensors in epochs)
