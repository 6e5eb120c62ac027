"""The wearer's model: a whole stance and its metrics, estimated from any of its readings."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from pipelines.arrays import Floats
from pipelines.gait.metrics import HEADLINE, MetricCalculator, calculator_for, metrics_of
from pipelines.gait.stride import Estimates
from pipelines.sampling.field import intervals
from pipelines.sampling.field.onsets import heel_to_toe
from pipelines.sampling.field.phase import Singles
from pipelines.sampling.field.posterior import ErrorModel, posterior_means
from pipelines.sampling.field.prior import Prior, shares_of_peak
from pipelines.sampling.plan import Model
from pipelines.sampling.schedule import Readings, Schedule, schedule_of

CELLS_AT_ONCE = 40_000
"""Stances are measured together up to this size, which fits a processor's cache."""

_HEEL_TO_TOE = HEADLINE.index("heel_to_toe_s")
_MOST_CALCULATORS = 8


class Inferred(NamedTuple):
    """The expected stance, shape (frames, sensors), and its metrics."""

    field: Floats
    estimates: Estimates


class AimedRegion(Struct, frozen=True):
    """Sensors that a schedule is aimed at, with the width and lift of each of their metrics."""

    sensors: tuple[int, ...]
    widths: tuple[float, ...]
    lifts: tuple[float, ...]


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
    aimed: tuple[AimedRegion, ...] = ()

    def schedule(self, samples: int | None = None) -> Schedule:
        """Return the schedule of the first `samples` cells of the order, or of all."""
        mask = np.zeros((self.epochs, self.layout.size), dtype=bool)
        mask.flat[self.order[:samples]] = True
        return schedule_of(mask)

    def scaled(self, gains: Floats) -> "FieldModel":
        """Return the model in which each sensor bears `gains` (sensors,) times its usual load."""
        return structs.replace(self, prior=self.prior.scaled(gains))

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics of the posterior mean, with their intervals."""
        return self.infer(readings).estimates

    def infer(self, readings: Readings, calculator: MetricCalculator | None = None) -> Inferred:
        """Return what `rebuild` and `estimate` do, conditioning on the readings only once.

        Another calculator for the same sensors gives its own metrics, the derived ones too.
        """
        return _infer_together([(self, readings)], calculator or self.calculator)[0]

    def adjustments(self, calculator: MetricCalculator) -> Floats:
        """Return the width and lift of each metric. An unaimed derived one has its parent's."""
        if (found := self._adjustments.get(calculator)) is not None:
            return found
        parents = calculator.parents
        lifts = np.zeros(len(parents)) if self.lifts is None else self.lifts[parents]
        if calculator.newtons is not None:
            lifts[-1] = 0  # A sum over all sensors is not flattened as each one's peak is.
        widths = self.widths[parents]
        for region, aimed in self._aimed_among(calculator):
            rows = [calculator.names.index(name) for name in metrics_of(region)]
            widths[rows], lifts[rows] = aimed.widths, aimed.lifts
        if len(self._adjustments) >= _MOST_CALCULATORS:
            self._adjustments.clear()
        return self._adjustments.setdefault(calculator, np.array([widths, lifts]))

    def _aimed_among(self, calculator: MetricCalculator) -> list[tuple[str, AimedRegion]]:
        """Return those of a calculator's further regions that the schedule is aimed at."""
        known = {one.sensors: one for one in self.aimed}
        further = list(calculator.regions.items())[len(self.layout.regions) :] if known else []
        return [(name, known[own]) for name, at in further if (own := tuple(at.tolist())) in known]

    def rebuild(self, readings: Readings) -> Floats:
        """Return the expected stance, shape (frames, sensors). What was read stays as it was."""
        ((levels, _),) = posterior_means([(self.prior, readings)], self.layout)
        field = self.prior.scale.readings(levels)
        field[readings.mask] = readings.values
        return field

    @cached_property
    def calculator(self) -> MetricCalculator:
        return calculator_for(self.layout, self.rate_hz)

    @cached_property
    def error_model(self) -> ErrorModel:
        return ErrorModel(self.prior, self.layout)

    @cached_property
    def _adjustments(self) -> dict[MetricCalculator, Floats]:
        return {}


SparseStance = tuple[FieldModel, Readings]


def infer_all(stances: Sequence[SparseStance], calculator: MetricCalculator) -> list[Inferred]:
    """Return what each model's `infer` would, in a third of the time. They must share a layout."""
    found: dict[int, Inferred] = {}
    for group in _of_like_length([readings for _, readings in stances]):
        found.update(
            zip(group, _infer_together([stances[at] for at in group], calculator), strict=True)
        )
    return [found[at] for at in range(len(stances))]


def _of_like_length(stances: Sequence[Readings]) -> Iterator[list[int]]:
    """Yield groups of places that need little padding, and have at most CELLS_AT_ONCE with it."""
    group: list[int] = []
    for at in sorted(range(len(stances)), key=lambda at: len(stances[at].mask)):
        if group and (len(group) + 1) * stances[at].mask.size > CELLS_AT_ONCE:
            yield group
            group = []
        group.append(at)
    if group:
        yield group


def _infer_together(
    stances: Sequence[SparseStance], calculator: MetricCalculator
) -> list[Inferred]:
    """Measure all at once, padded to one length."""
    frames = np.array([len(readings.mask) for _, readings in stances])
    shape = calculator.layout.size, len(stances), int(frames.max())
    levels, read = np.zeros(shape, np.float32), np.ones(shape, bool)
    fields = np.zeros((shape[0], 2, *shape[1:]))  # With the unread cells empty, and as expected.
    numbers, usual = [], []
    means = posterior_means([(model.prior, own) for model, own in stances], calculator.layout)
    for at, ((model, readings), (expected, unusualness)) in enumerate(
        zip(stances, means, strict=True)
    ):
        known, scale, mask = model.error_model, model.prior.scale, readings.mask
        levels[:, at, : len(mask)] = expected.T
        read[:, at, : len(mask)] = mask.T
        fields[:, 0, at, : len(mask)].T[mask] = readings.values
        unread = 1 - readings.values.size / mask.size
        numbers.append((unusualness, unread, known.threshold, scale.peak, scale.faintest))
        usual.append(known.usual_errors(mask, calculator))
    factors, unreads, thresholds, peaks, faintest = np.array(numbers).T[..., None]

    spreads = (np.array([one.onsets for one in usual]) * factors).T.astype(np.float32)
    excess = levels - thresholds.astype(np.float32)
    delays, delay_errors = heel_to_toe(excess, spreads[..., None] * ~read, calculator)
    np.multiply(
        shares_of_peak(levels, (faintest / peaks).astype(np.float32)), peaks, out=fields[:, 1]
    )
    np.copyto(fields[:, 1], fields[:, 0], where=read)
    least, measured = calculator.measure(fields.transpose(1, 2, 3, 0), frames)
    errors = np.array([one.metrics for one in usual]) * factors
    measured[:, _HEEL_TO_TOE] = delays
    errors[:, _HEEL_TO_TOE] = delay_errors

    widths, lifts = np.array([model.adjustments(calculator) for model, _ in stances]).swapaxes(0, 1)
    estimates = intervals.summarise(
        least, measured, errors, unreads, widths=widths, lifts=lifts, calculator=calculator
    )
    return [
        Inferred(fields[:, 1, at, :length].T, Estimates(*estimates[at]))
        for at, length in enumerate(frames.tolist())
    ]
