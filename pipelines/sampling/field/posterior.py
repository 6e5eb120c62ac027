"""The posterior of a stance given some readings: its mean, and how far its metrics may be off."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices, Mask
from pipelines.gait.layout import Layout
from pipelines.gait.metrics import MetricCalculator
from pipelines.sampling.field import intervals
from pipelines.sampling.field.conditioning import Observed, conditional_means
from pipelines.sampling.field.gaussian import Gaussian
from pipelines.sampling.field.phase import Singles
from pipelines.sampling.field.prior import Prior
from pipelines.sampling.schedule import Readings

DRAWS = 24
"""Errors are measured on this many stances from the prior."""
VARIETY = 2.0
"""Those stances differ from the mean by this many times as much as ordinary ones do."""
LENGTH_STEP = 1.03
"""Stances whose lengths lie within this factor share their errors."""
MOST_READINGS = 1200
"""The most readings to condition on. Any others keep their values, but inform no unread cell."""
MOST_KEPT = 64


class UsualErrors(NamedTuple):
    """The root mean square errors of an ordinary stance under one mask."""

    metrics: Floats
    onsets: Singles
    """For each sensor: of its unread levels, where it first nears the threshold."""


class ErrorModel:
    """How far one wearer's expected stances are off, under any mask. Threads may share it."""

    def __init__(self, prior: Prior, layout: Layout) -> None:
        self._prior = prior
        self._layout = layout
        self._scale = prior.scale
        self.threshold = float(prior.scale.levels(np.array([layout.threshold]))[0])
        self._errors: dict[tuple[MetricCalculator, bytes], UsualErrors] = {}

    def usual_errors(self, mask: Mask, calculator: MetricCalculator) -> UsualErrors:
        """They depend on which cells are read and not on the readings, so they are kept."""
        mask = mask[: math.ceil(LENGTH_STEP ** int(math.log(len(mask), LENGTH_STEP)))]
        key = calculator, len(mask).to_bytes(4) + np.packbits(mask).tobytes()
        if (errors := self._errors.get(key)) is None:
            if len(self._errors) >= MOST_KEPT:  # Escalated stances seldom have a mask twice.
                self._errors = {}
            errors = self._errors[key] = self._simulated(mask, calculator)
        return errors

    def _simulated(self, mask: Mask, calculator: MetricCalculator) -> UsualErrors:
        """Compare the metrics of stances from the prior with those of their posterior means."""
        gaussian, cells = Gaussian(self._prior, self._layout, len(mask)), np.flatnonzero(mask)
        told, rest = gaussian.conditional_draws(cells[_informative_subset(mask, cells)], DRAWS)
        told[mask] += rest[mask]
        rest[mask] = 0
        rest *= intervals.USUAL_SPREAD
        told *= VARIETY * intervals.USUAL_SPREAD
        levels = np.empty((mask.shape[1], 2, DRAWS, len(mask)), np.float32)
        np.add(told.transpose(1, 2, 0), gaussian.mean.T[:, None].copy(), out=levels[:, 0])
        np.add(levels[:, 0], rest.transpose(1, 2, 0), out=levels[:, 1])
        expected, true = self._measure(levels, calculator)
        errors = true - expected
        known = np.isfinite(errors)
        squares = (np.where(known, errors, 0) ** 2).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        spreads = np.sqrt(np.vecdot(rest, rest) / DRAWS)
        return UsualErrors(np.sqrt(squares), self._at_onset(spreads, gaussian.mean, mask))

    def _at_onset(self, spreads: Singles, mean: Singles, mask: Mask) -> Singles:
        """Average each sensor's spreads over the unread frames at which its onset may lie."""
        reach = spreads / intervals.USUAL_SPREAD + 1e-3
        near = np.exp(-(((mean - self.threshold) / reach) ** 2).clip(max=200) / 8)
        near *= np.maximum.accumulate(mean) < self.threshold + 2 * reach
        near = (near + 1e-6) * ~mask
        found: Singles = np.sqrt((near * spreads**2).sum(axis=0) / (near.sum(axis=0) + 1e-12))
        return found

    def _measure(self, levels: Singles, calculator: MetricCalculator) -> Floats:
        """Converting levels to readings is slow, so only the force has them all converted."""
        reduced = calculator.reduce(levels, self.threshold)
        maxima = self._scale.single_readings(reduced.maxima)
        envelopes = self._scale.single_readings(reduced.envelopes)
        metrics = calculator.metrics(reduced._replace(maxima=maxima, envelopes=envelopes))
        if calculator.newtons is not None:
            loads = self._scale.single_readings(levels).reshape(len(levels), -1)
            forces = calculator.newtons.astype(np.float32) @ loads
            metrics[..., -1] = forces.reshape(levels.shape[1:]).max(axis=-1)
        return metrics


def posterior_means(
    stances: Sequence[tuple[Prior, Readings]], layout: Layout
) -> list[tuple[Singles, float]]:
    """Return each stance's expected levels (frames, sensors), and its errors over the usual."""
    observed, read = [], []
    for prior, readings in stances:
        (cells,), levels = readings.mask.ravel().nonzero(), prior.scale.levels(readings.values)
        used = _informative_subset(readings.mask, cells)
        observed.append(Observed(prior, len(readings.mask), cells[used], levels[used]))
        read.append((cells, levels))
    means = []
    for given, own, found in zip(observed, read, conditional_means(observed, layout), strict=True):
        found.levels.put(*own)
        means.append((found.levels, intervals.unusualness(found.distance, len(given.cells))))
    return means


def _informative_subset(mask: Mask, cells: Indices) -> Indices | slice:
    """Choose the readings to condition on, by their places among the `cells` that were read.

    Of a stretch that was read in full, as after an escalation, only the frames 1, 2, 4, 8, … away
    from an unread cell count. The rest add little, and the cost is cubic in the readings.
    """
    if len(cells) <= MOST_READINGS and b"\1" * mask.shape[1] not in mask.tobytes():
        return slice(None)
    frames = cells // mask.shape[1]
    numbers, whole = np.arange(len(frames)), mask.all(axis=1)
    if whole.any() and not whole.all():
        away = np.abs(np.arange(len(mask))[:, None] - np.flatnonzero(~whole)).min(axis=1)
        numbers = numbers[(away & (away - 1) == 0)[frames]]
    if len(numbers) <= MOST_READINGS:
        return numbers
    # First those beside an unread cell, and then an even scatter.
    padded = np.pad(mask, ((1, 1), (0, 0)), constant_values=True)
    enclosed = (padded[:-2] & padded[2:])[mask][numbers]
    scatter = np.random.default_rng(0).random(len(numbers))
    return np.sort(numbers[np.argsort(enclosed + scatter)[:MOST_READINGS]])
