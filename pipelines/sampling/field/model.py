"""Rebuilding a stance from whatever was read of it."""

from typing import ClassVar

import numpy as np

from pipelines.arrays import Floats
from pipelines.gait.stride import Estimates
from pipelines.sampling.field.prior import Prior, resample
from pipelines.sampling.plan import Model
from pipelines.sampling.schedule import Readings

REACH = 0.08
"""How far along the stance one sensor's residual carries, as a share of its length."""


class FieldModel(Model, tag="field"):
    """A prior, and half the width of each metric's interval."""

    reads_any_schedule: ClassVar[bool] = True

    prior: Prior
    margins: Floats

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics of the rebuilt stance."""
        value = self.meter.measure(self.rebuild(readings))
        return Estimates(value, value - self.margins, value + self.margins)

    def rebuild(self, readings: Readings) -> Floats:
        """Return the expected stance, shape (epochs, sensors), given a few of its readings."""
        phases = np.linspace(0, 1, len(readings.mask))
        mean, modes, spread = (
            resample(part, phases)
            for part in (self.prior.mean, self.prior.modes, self.prior.spread)
        )
        lag = np.abs(phases[:, None] - phases) / REACH
        near = (1 + lag) * np.exp(-lag) + 0.01 * np.eye(len(phases))
        precision = np.eye(modes.shape[-1])
        pull = np.zeros(len(precision))
        residuals = readings.scattered() - mean
        inverses = {}
        for sensor in np.flatnonzero(readings.mask.any(axis=0)):
            read = readings.mask[:, sensor]
            local = near[:, read] * np.outer(spread[:, sensor], spread[read, sensor])
            inverses[sensor] = local, np.linalg.inv(local[read])
            weighted = modes[read, sensor].T @ inverses[sensor][1]
            precision += weighted @ modes[read, sensor]
            pull += weighted @ residuals[read, sensor]
        shared = modes @ np.linalg.solve(precision, pull)
        field: Floats = mean + shared
        for sensor, (local, inverse) in inverses.items():
            read = readings.mask[:, sensor]
            field[:, sensor] += local @ inverse @ (residuals - shared)[read, sensor]
        field = field.clip(0)
        field[readings.mask] = readings.values
        return field
