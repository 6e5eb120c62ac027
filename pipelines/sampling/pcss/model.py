"""Reading a `pcss` plan's samples: samples → targets → goals → metrics (the thesis's 2.4.4)."""

from collections.abc import Collection, Iterable

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Indices
from pipelines.gait.stride import Estimates
from pipelines.sampling.features import Feature
from pipelines.sampling.pcss.grid import Grid
from pipelines.sampling.plan import Model
from pipelines.sampling.ridge import Ridge
from pipelines.sampling.schedule import Readings, Schedule


class Maps(Struct, eq=False):
    """The straight lines to each covered target, best first. Each has shape (targets, sources).

    The first source is the target itself, and the others are its sample and its back-ups.
    """

    samples: Indices
    slopes: Floats
    intercepts: Floats

    def predict(self, samples: Floats) -> Floats:
        """Return each target from its best source that is not NaN: (samples,) → (targets,)."""
        offers = samples[self.samples] * self.slopes + self.intercepts
        best: Floats = offers[np.arange(len(offers)), np.isfinite(offers).argmax(axis=1)]
        return best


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
        """Return each goal's value, or NaN if most of its targets are: (targets,) → (goals,)."""
        sizes = np.diff(self.starts, append=len(targets))
        known = np.add.reduceat(np.isfinite(targets), self.starts, dtype=int)
        lift = np.add.reduceat(np.nan_to_num(targets - self.usual), self.starts) / known.clip(1)
        targets = np.where(np.isfinite(targets), targets, self.usual + lift.repeat(sizes))

        touched = targets > threshold
        first = self.epochs[self.starts].repeat(sizes)
        after = self.epochs[self.starts + sizes - 1].repeat(sizes) + 1
        values = {
            "maximum": np.maximum.reduceat(targets, self.starts),
            "onset": np.minimum.reduceat(np.where(touched, self.epochs, after), self.starts),
            "release": np.maximum.reduceat(np.where(touched, self.epochs + 1, first), self.starts),
            "integral": np.add.reduceat(targets, self.starts),
        }
        measured = [values[feature][goal] for goal, feature in enumerate(self.features)]
        return np.where(2 * known >= sizes, measured, np.nan)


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

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics, using a back-up wherever a reading is missing."""
        return self.ridge.estimate(self.goals(readings))

    def goals(self, readings: Readings) -> Floats:
        """Return the value of each covered goal, or NaN for one that has lost its samples."""
        samples = self.grid.thinned(readings.scattered(np.nan)).ravel()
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
