"""The baseline `cica`: the best `k` sensors, read at every epoch (Goudar's thesis, chapter 2).

The thesis does not spell it out. Here each round adds the sensor whose maximum and onset most
lower the normalised error of a ridge regression to the three headline metrics.
"""

from collections.abc import Sequence

import numpy as np

from pipelines.arrays import Floats
from pipelines.gait.metrics import HEADLINE, Meter
from pipelines.gait.stride import Estimates
from pipelines.sampling.plan import Model, Plan, Task
from pipelines.sampling.ridge import Ridge, centred, fit_ridge, spread
from pipelines.sampling.schedule import Readings


class CicaModel(Model, tag="cica"):
    """A regression from the chosen sensors' maxima and onsets to the metrics."""

    sensors: tuple[int, ...]
    ridge: Ridge

    def estimate(self, readings: Readings) -> Estimates:
        """Return the metrics that the chosen sensors predict."""
        features = _features(readings.scattered(), self.meter)
        return self.ridge.estimate(features[list(self.sensors)].ravel())


def learn(stances: Sequence[Floats], task: Task) -> Plan:
    """Choose `k` fixed sensors greedily."""
    features = np.stack([_features(stance, task.meter) for stance in stances])
    metrics = np.stack([task.meter.measure(stance) for stance in stances])
    _, headline = centred(metrics[:, : len(HEADLINE)])
    headline /= spread(headline)

    def features_of(sensors: list[int]) -> Floats:
        return features[:, sensors].reshape(len(stances), -1)

    def error_with(sensor: int) -> float:
        tried = features_of([*chosen, sensor])
        return float(((fit_ridge(tried, headline).predict(tried) - headline) ** 2).mean())

    chosen: list[int] = []
    for _round in range(task.k):
        chosen.append(min((s for s in range(task.layout.size) if s not in chosen), key=error_with))
    chosen.sort()
    ridge = fit_ridge(features_of(chosen), metrics)
    return Plan((tuple(chosen),), CicaModel(task.layout, task.rate_hz, tuple(chosen), ridge))


def _features(field: Floats, meter: Meter) -> Floats:
    """Return each sensor's maximum and onset, shape (sensors, 2). No onset counts as the end."""
    maxima = field.max(axis=0)
    touched = maxima > meter.layout.threshold
    onsets = np.where(touched, meter.onsets_s(field), len(field) / meter.rate_hz)
    return np.column_stack([maxima, onsets])
