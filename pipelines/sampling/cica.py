"""The baseline `cica`: the best `k` sensors, read at every frame (Goudar 2013, chapter 2).

The thesis does not spell out its steps. Here:
1. Take each sensor's maximum and onset in each calibration stance.
2. Add the sensor that most lowers the normalised error of a ridge regression to the task's metrics.
   Repeat until the power limit `k` is reached.
3. Fit the regression from the chosen sensors to all metrics.
"""

from collections.abc import Sequence

import numpy as np

from pipelines.arrays import Floats
from pipelines.gait.stride import Estimates
from pipelines.sampling.features import Feature, features_of, features_read
from pipelines.sampling.plan import Model, Plan, Task
from pipelines.sampling.ridge import Ridge, centred, fit_ridge, spread
from pipelines.sampling.schedule import Readings

FEATURES: tuple[Feature, ...] = ("maximum", "onset")


class CicaModel(Model, tag="cica"):
    """A regression from the chosen sensors' maxima and onsets to the metrics."""

    sensors: tuple[int, ...]
    ridge: Ridge

    def estimate(self, readings: Readings) -> Estimates:
        features = features_read(readings, self.calculator, self.sensors, FEATURES)
        return self.ridge.estimate(features.ravel())


def learn(stances: Sequence[Floats], task: Task) -> Plan:
    """Choose fixed sensors greedily, for as long as the power limit allows."""
    features = np.stack([features_of(stance, task.calculator, FEATURES) for stance in stances])
    metrics = np.stack([task.calculator.measure(stance) for stance in stances])
    _, wanted = centred(task.wanted(metrics))
    wanted /= spread(wanted)

    def columns_of(sensors: list[int]) -> Floats:
        return features[:, sensors].reshape(len(stances), -1)

    def error_with(sensor: int) -> float:
        tried = columns_of([*chosen, sensor])
        return float(((fit_ridge(tried, wanted).predict(tried) - wanted) ** 2).mean())

    chosen = task.affordable([]) if task.affords_all else []
    while candidates := task.affordable(chosen):
        chosen.append(min(candidates, key=error_with))
    chosen.sort()
    ridge = fit_ridge(columns_of(chosen), metrics)
    return Plan((tuple(chosen),), CicaModel(task.layout, task.rate_hz, tuple(chosen), ridge))
