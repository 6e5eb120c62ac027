"""Rebuilding a stance from whatever was read of it, and saying how sure its metrics are."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from pipelines.arrays import Floats, Reals
from pipelines.gait.metrics import MetricCalculator, meter_for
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
    """The scheduled cells, each as `epoch * sensors + sensor`."""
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
        """Return the metrics of the rebuilt stance, with intervals from other plausible ones."""
        return Estimates(*_infer_alike([(self, readings)])[1][0])

    def rebuild(self, readings: Readings) -> Floats:
        """Return the expected stance, shape (epochs, sensors). What was read stays as it was."""
        field = self.prior.scale.readings(self._posterior.expect(readings))
        field[readings.mask] = readings.values
        return field

    @cached_property
    def meter(self) -> MetricCalculator:
        """The meter whose metrics this model estimates."""
        return meter_for(self.layout, self.rate_hz)

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self.prior, self.layout)


Case = tuple[FieldModel, Readings]


class Inferred(NamedTuple):
    """Some cases of one length, by their places in the list, and what they gave."""

    places: list[int]
    fields: Floats
    """As `rebuild` gives them, shape (cases, epochs, sensors)."""
    estimates: Floats
    """As `estimate` gives them, shape (cases, 3, metrics)."""


def infer(cases: Sequence[Case]) -> Iterator[Inferred]:
    """Rebuild and estimate many stances, of any wearers, at a fraction of the cost of each alone.

    One stance's arrays are so small that most of its time goes into calling numpy.
    """
    alike: dict[tuple[MetricCalculator, int], list[int]] = defaultdict(list)
    for place, (model, readings) in enumerate(cases):
        alike[model.meter, len(readings.mask)].append(place)
    for (meter, frames), places in alike.items():
        step = max(1, CELLS_AT_ONCE // (frames * meter.layout.size))
        for start in range(0, len(places), step):
            some = places[start : start + step]
            yield Inferred(some, *_infer_alike([cases[place] for place in some]))


def _infer_alike(cases: Sequence[Case]) -> tuple[Floats, Floats]:
    """Return the fields and the estimates of cases with one meter and one length."""
    models, masks = [model for model, _ in cases], np.array([one.mask for _, one in cases])
    meter, (count, frames, sensors) = models[0].meter, masks.shape
    levels = np.empty((sensors, count, STANCES, frames), dtype=np.float32)
    for at, (model, readings) in enumerate(cases):
        model._posterior.imagine(readings, out=levels[:, at])
    scales = _Scales([model._posterior for model in models])

    # Twice the fields: with the unread cells empty, and with them as expected.
    fields = np.zeros((sensors, 2, count, frames)).transpose(1, 2, 3, 0)
    fields[1] = scales.readings(levels[:, :, :1])[:, :, 0].transpose(1, 2, 0)
    fields[:, masks] = np.concatenate([readings.values for _, readings in cases])
    least, expected = meter.measure(fields)

    imagined = scales.measure(levels, meter)
    rounding = expected - imagined[:, 0]  # Levels hold a reading to only seven digits.
    plausible = imagined[:, 1:] + np.where(np.isnan(rounding), 0, rounding)[:, None]
    unread = 1 - np.array([readings.values.size for _, readings in cases]) / (frames * sensors)
    widths = np.array([model.widths for model in models])
    none = np.zeros(len(meter.names))
    lifts = np.array([none if model.lifts is None else model.lifts for model in models])
    return fields[1], intervals.summarise(
        least, expected, plausible, unread, widths=widths, lifts=lifts, meter=meter
    )


class _Scales:
    """Each case's own `Scale`, for levels of the shape (..., cases, stances, epochs)."""

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        rows = [(one.scale.peak, one.scale.faintest, one.threshold) for one in posteriors]
        self._peak, faintest, self._threshold = np.array(rows, np.float32).T[..., None, None]
        self._faintest = faintest / self._peak

    def readings(self, levels: Reals) -> Reals:
        readings = shares_of_peak(levels, self._faintest)
        readings *= self._peak
        return readings

    def measure(self, levels: Singles, meter: MetricCalculator) -> Floats:
        """Turning levels into readings is dear, so only their outline is turned."""
        outline = meter.outline(levels, self._threshold)
        maxima = self.readings(outline.maxima[..., None])[..., 0]
        envelopes = self.readings(outline.envelopes)
        return meter.metrics(outline._replace(maxima=maxima, envelopes=envelopes))
