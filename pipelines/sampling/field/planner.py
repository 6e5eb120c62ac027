"""Choosing the samples that say most about a stance."""

from collections.abc import Sequence

import numpy as np

from pipelines.arrays import Floats
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.field.prior import Prior, learn_prior
from pipelines.sampling.plan import Plan, Task
from pipelines.sampling.schedule import Readings, Schedule, schedule_of

FOLDS = 3


def learn(stances: Sequence[Floats], task: Task) -> Plan:
    """Learn the prior, pick samples greedily, and size the intervals on held-out stances."""
    prior = learn_prior(stances, task.layout)
    schedule = _choose(prior, task)
    errors = []
    for fold in range(FOLDS):
        others = [stance for at, stance in enumerate(stances) if at % FOLDS != fold]
        trial = FieldModel(task.layout, task.rate_hz, learn_prior(others, task.layout), np.zeros(1))
        for stance in stances[fold::FOLDS]:
            estimate = trial.estimate(Readings.taken(stance, schedule)).value
            errors.append(estimate - task.meter.measure(stance))
    margins = 1.7 * np.sqrt((np.nan_to_num(errors) ** 2).mean(axis=0))
    return Plan(schedule, FieldModel(task.layout, task.rate_hz, prior, margins))


def _choose(prior: Prior, task: Task) -> Schedule:
    epochs, sensors, rank = prior.modes.shape
    each = np.arange(sensors)
    onsets = (prior.mean > task.layout.threshold).argmax(axis=0)
    targets = np.vstack([prior.modes[prior.mean.argmax(axis=0), each], prior.modes[onsets, each]])
    targets /= np.sqrt(np.linalg.norm(targets, axis=1, keepdims=True)) + 1e-9
    modes = prior.modes.reshape(-1, rank).copy()
    noise = prior.spread.ravel() ** 2
    chosen = np.zeros((epochs, sensors), dtype=bool)
    for _ in range(epochs * task.k):
        variance = (modes**2).sum(axis=1) + noise
        gain = ((modes @ (targets.T @ targets)) * modes).sum(axis=1) / variance
        gain[(chosen | (chosen.sum(axis=1, keepdims=True) >= task.k)).ravel()] = -1
        best = int(gain.argmax())
        chosen.flat[best] = True
        seen = modes[best].copy()
        shrink = 1 / (variance[best] + np.sqrt(variance[best] * noise[best]))
        modes -= shrink * np.outer(modes @ seen, seen)
        targets -= shrink * np.outer(targets @ seen, seen)
    return schedule_of(chosen)
