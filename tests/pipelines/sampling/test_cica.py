import numpy as np
import pytest
from scipy import stats

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.sampling import cica
from pipelines.sampling.plan import Task
from pipelines.sampling.schedule import Readings


def by_definition(stances, task):
    """Greedy ridge regression, as least squares with the penalty for extra rows."""
    metrics = np.array([task.calculator.measure(stance)[:3] for stance in stances])
    maxima = np.array([stance.max(axis=0) for stance in stances])
    onsets = np.array([(stance > 20).argmax(axis=0) for stance in stances], dtype=float)

    def fitted(sensors):
        x = np.hstack([maxima[:, sensors], onsets[:, sensors]])
        x = stats.zscore(x[:, x.std(axis=0) > 0])
        y = np.vstack([metrics - metrics.mean(axis=0), np.zeros((x.shape[1], 3))])
        return metrics.mean(axis=0) + x @ np.linalg.lstsq(np.vstack([x, np.eye(x.shape[1])]), y)[0]

    chosen = []
    for _ in range(task.k):
        errors = {
            sensor: (((fitted([*chosen, sensor]) - metrics) / metrics.std(axis=0)) ** 2).mean()
            for sensor in set(range(8)) - set(chosen) - task.broken
        }
        chosen.append(min(errors, key=errors.get))
    return tuple(sorted(chosen)), fitted(chosen)


@pytest.mark.parametrize("broken", [frozenset(), frozenset({1, 5, 6})])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_it_chooses_and_estimates_as_defined(walked, k, broken):
    stances, task = walked(25, seed=k), Task(ULTRAFLEX_8, 50, k, broken=broken)
    sensors, fitted = by_definition(stances, task)
    plan = cica.learn(stances, task)
    assert plan.schedule == (sensors,)
    values = [plan.model.estimate(Readings.taken(s, plan.schedule)).value[:3] for s in stances]
    np.testing.assert_allclose(values, fitted)


def test_it_turns_to_the_heel_when_asked_for_the_heel(walked):
    plan = cica.learn(walked(25), Task(ULTRAFLEX_8, 50, metrics=("heel_peak",)))
    assert plan.schedule == ((0,),)
