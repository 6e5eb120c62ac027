"""The wearer's model: a whole stance and its metrics, estimated from any of its readings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from pipelines.arrays import Floats, Reals
from pipelines.gait.metrics import MetricCalculator, calculator_for
from pipelines.gait.stride import Estimates
from pipelines.sampling.field import intervals
from pipelines.sampling.field.phase import Singles
from pipelines.sampling.field.posterior import STANCES, Posterior
from pipelines.sampling.field.prior import Prior, shares_of_peak
from pipelines.sampling.plan import Model
from pipelines.sampling.schedule import Readings, Schedule, schedule_of

CELLS_AT_ONCE = 12_000
"""Stances are read together up to this many cells, so that they stay in the processor's cache."""


class FieldModel(Model, tag="field"):
    """A wearer's prior, and the samples of its schedule from the most useful to the least."""

    reads_any_schedule: ClassVar[bool] = True

    prior: Prior
    widths: Floats
    """This wearer's factor on each metric's interval."""
    epochs: int
    """The length of its schedules."""
    order: NDArray[np.int32]
    """The scheduled cells, each as `frame * sensors + sensor`."""
    errors: Singles
    """The planned metrics' expected error after 0, 1, 2, … of them, as a share of the first."""
    lifts: Floats | None = None
    """The share by which each metric of a wholly unread stance is raised, to remove its bias."""

    def schedule(self, samples: int | None = None) -> Schedule:
        """Return the schedule of the first `samples` cells of the order, or of all."""
        mask = np.zeros((self.epochs, self.layout.size), dtype=bool)
        mask.flat[self.order[:samples]] = True
        return schedule_of(mask)

    def scaled(self, gains: Floats) -> "FieldModel":
        """Return the model in which each sensor bears `gains` (sensors,) times its usual load."""
        return structs.replace(self, prior=self.prior.scaled(gains))

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics of the posterior mean, with intervals from posterior samples."""
        return Estimates(*_infer_alike([(self, readings)])[1][0])

    def rebuild(self, readings: Readings) -> Floats:
        """Return the expected stance, shape (frames, sensors). What was read stays as it was."""
        field = self.prior.scale.readings(self._posterior.mean(readings))
        field[readings.mask] = readings.values
        return field

    @cached_property
    def calculator(self) -> MetricCalculator:
        return calculator_for(self.layout, self.rate_hz)

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self.prior, self.layout)


ModelReadings = tuple[FieldModel, Readings]


class Inferred(NamedTuple):
    """The results for some stances of one length, and their places in the input."""

    places: list[int]
    fields: Floats
    """As `rebuild` gives them, shape (stances, frames, sensors)."""
    estimates: Floats
    """As `estimate` gives them, shape (stances, 3, metrics)."""


def infer(batch: Sequence[ModelReadings]) -> Iterator[Inferred]:
    """Rebuild and estimate many stances, of any wearers, at a fraction of the cost of each alone.

    One stance's arrays are so small that most of its time goes into calling numpy.
    """
    alike: dict[tuple[MetricCalculator, int], list[int]] = defaultdict(list)
    for place, (model, readings) in enumerate(batch):
        alike[model.calculator, len(readings.mask)].append(place)
    for (calculator, frames), places in alike.items():
        step = max(1, CELLS_AT_ONCE // (frames * calculator.layout.size))
        for start in range(0, len(places), step):
            some = places[start : start + step]
            yield Inferred(some, *_infer_alike([batch[place] for place in some]))


def _infer_alike(batch: Sequence[ModelReadings]) -> tuple[Floats, Floats]:
    """Return the fields and the estimates of stances with one layout, rate and length."""
    models, masks = [model for model, _ in batch], np.array([one.mask for _, one in batch])
    calculator, (count, frames, sensors) = models[0].calculator, masks.shape
    levels = np.empty((sensors, count, STANCES, frames), dtype=np.float32)
    for at, (model, readings) in enumerate(batch):
        model._posterior.sample(readings, out=levels[:, at])
    scales = _Scales([model._posterior for model in models])

    # Twice the fields: with the unread cells empty, and with them as expected.
    fields = np.zeros((sensors, 2, count, frames)).transpose(1, 2, 3, 0)
    fields[1] = scales.readings(levels[:, :, :1])[:, :, 0].transpose(1, 2, 0)
    fields[:, masks] = np.concatenate([readings.values for _, readings in batch])
    least, expected = calculator.measure(fields)

    sampled = scales.measure(levels, calculator)
    rounding = expected - sampled[:, 0]  # Levels hold a reading to only seven digits.
    plausible = sampled[:, 1:] + np.where(np.isnan(rounding), 0, rounding)[:, None]
    unread = 1 - np.array([readings.values.size for _, readings in batch]) / (frames * sensors)
    widths = np.array([model.widths for model in models])
    none = np.zeros(len(calculator.names))
    lifts = np.array([none if model.lifts is None else model.lifts for model in models])
    return fields[1], intervals.summarise(
        least, expected, plausible, unread, widths=widths, lifts=lifts, calculator=calculator
    )


class _Scales:
    """Each stance's own `Scale`, for levels of the shape (..., stances, samples, frames)."""

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        rows = [(one.scale.peak, one.scale.faintest, one.threshold) for one in posteriors]
        self._peak, faintest, self._threshold = np.array(rows, np.float32).T[..., None, None]
        self._faintest = faintest / self._peak

    def readings(self, levels: Reals) -> Reals:
        readings = shares_of_peak(levels, self._faintest)
        readings *= self._peak
        return readings

    def measure(self, levels: Singles, calculator: MetricCalculator) -> Floats:
        """Converting levels to readings is slow, so only their reductions are converted."""
        reduced = calculator.reduce(levels, self._threshold)
        maxima = self.readings(reduced.maxima[..., None])[..., 0]
        envelopes = self.readings(reduced.envelopes)
        return calculator.metrics(reduced._replace(maxima=maxima, envelopes=envelopes))
