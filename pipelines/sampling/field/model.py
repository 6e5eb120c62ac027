"""Rebuilding a stance from whatever was read of it, and saying how sure its metrics are."""

from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.arrays import Floats, Indices, Mask
from pipelines.gait.stride import Estimates
from pipelines.sampling.field import intervals
from pipelines.sampling.field.cache import ByteCache
from pipelines.sampling.field.gaussian import Conditioner, Gaussian
from pipelines.sampling.field.phase import Singles
from pipelines.sampling.field.prior import Prior
from pipelines.sampling.plan import Model
from pipelines.sampling.schedule import Readings, Schedule, schedule_of

PAIRS = 12
"""Each estimate weighs this many plausible stances, and the mirror image of each."""
MOST_READINGS = 1200
"""The most readings that inform the unread cells. Any others stand only for themselves."""
CACHE_BYTES = 64 * 2**20


class _Prepared(NamedTuple):
    """What all stances of one model and one mask have in common."""

    conditioner: Conditioner
    used: Indices
    """Which of the readings it conditions on."""
    doubts: Singles

    @property
    def nbytes(self) -> int:
        return self.conditioner.nbytes + self.used.nbytes + self.doubts.nbytes + 4096


_cache: ByteCache[_Prepared] = ByteCache(CACHE_BYTES)


class FieldModel(Model, tag="field"):
    """A wearer's prior, and the samples of its schedule from the most useful to the least."""

    reads_any_schedule: ClassVar[bool] = True

    prior: Prior
    widths: Floats
    """This wearer's factor on each metric's interval."""
    epochs: int
    """The length of its schedules."""
    order: NDArray[np.int32]
    """The scheduled cells, each as `epoch * sensors + sensor`."""
    errors: Singles
    """The planned metrics' expected error after 0, 1, 2, … of them, as a share of the first."""

    def schedule(self, samples: int | None = None) -> Schedule:
        """Return the schedule of the first `samples` cells of the order, or of all."""
        mask = np.zeros((self.epochs, self.layout.size), dtype=bool)
        mask.flat[self.order[:samples]] = True
        return schedule_of(mask)

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics of the rebuilt stance, with intervals from other plausible ones."""
        prepared = self._prepared(readings.mask)
        expected, distance = self._expect(prepared, readings)
        doubts = intervals.doubt(distance, len(prepared.used)) * prepared.doubts
        # The unread cells are empty in the first stance, as expected in the second, then doubted.
        levels = np.zeros((*expected.shape, 2 + 2 * PAIRS), dtype=np.float32)
        levels[..., 1] = expected
        np.add(expected[..., None], doubts, out=levels[..., 2 : 2 + PAIRS])
        np.subtract(expected[..., None], doubts, out=levels[..., 2 + PAIRS :])
        fields = self.prior.scale.readings(levels)
        fields[readings.mask] = readings.values[:, None]
        metrics = self.meter.measure(fields.transpose(2, 0, 1))
        unread = 1 - readings.values.size / readings.mask.size
        return intervals.summarise(metrics, unread, self.widths, self.meter)

    def rebuild(self, readings: Readings) -> Floats:
        """Return the expected stance, shape (epochs, sensors). What was read stays as it was."""
        expected, _ = self._expect(self._prepared(readings.mask), readings)
        field = self.prior.scale.readings(expected)
        field[readings.mask] = readings.values
        return field

    def _expect(self, prepared: _Prepared, readings: Readings) -> tuple[Singles, float]:
        return prepared.conditioner.expect(self.prior.scale.levels(readings.values[prepared.used]))

    @cached_property
    def _identity(self) -> object:
        """Stands for this model in the cache, which must not keep the model itself alive."""
        return object()

    def _prepared(self, mask: Mask) -> _Prepared:
        def prepare() -> _Prepared:
            used = _most_telling(mask)
            gaussian = Gaussian(self.prior, self.layout, len(mask))
            conditioner = Conditioner(gaussian, np.flatnonzero(mask)[used])
            return _Prepared(conditioner, used, conditioner.doubts(PAIRS))

        return _cache.get((self._identity, len(mask), np.packbits(mask).tobytes()), prepare)


def _most_telling(mask: Mask) -> Indices:
    """Choose among the readings: first those beside an unread cell, then an even scatter."""
    numbers = np.arange(np.count_nonzero(mask))
    if len(numbers) <= MOST_READINGS:
        return numbers
    padded = np.pad(mask, ((1, 1), (0, 0)), constant_values=True)
    enclosed = (padded[:-2] & padded[2:])[mask]
    scatter = np.random.default_rng(0).random(len(numbers))
    return np.sort(np.argsort(enclosed + scatter)[:MOST_READINGS])
