"""The trial of Goudar's thesis, 4.7.2 and 4.7.3: augmenting subsets, and the faults they name.

    python -m benchmarks.subsets

The feature is each sensor's maximum in a stance, and the first 80 % of a foot's stances train.
The real feet are those of the held-out people.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product
from statistics import fmean

import numpy as np

from benchmarks.tables import Block, percent, table
from pipelines.arrays import Floats
from pipelines.faults.subsets.augmenting import Cover, augment
from pipelines.faults.subsets.check import check_of
from pipelines.faults.subsets.regression import Table
from pipelines.faults.subsets.stepwise import Goal
from pipelines.gait.insoles import PEDAR_99
from pipelines.gait.walker import Walker
from pipelines.sampling.features import features_of, needs
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import learn
from pipelines.sampling.schedule import Readings
from pipelines.sampling.svd import sensing_order
from rigs import people

COMMAND = "python -m benchmarks.subsets"
GAITPDB = Block("subsets-gaitpdb", COMMAND)
SYNTHETIC = Block("subsets-synthetic", COMMAND)
PLANNED = Block("subsets-planned", COMMAND)

Setting = tuple[int, int]
"""The tolerance T in per cent, and the number of faults f."""
TRAINING_SHARE = 0.8
ERRORS = (0.1, 0.2, 0.3, 0.5, 0.7)


@dataclass(frozen=True)
class Foot:
    """One foot's maxima, and its sensors in the order of algorithm 5."""

    training: Table
    tested: Floats
    order: list[int]

    def cover(self, size: int, faults: int, tolerance: float) -> Cover:
        """Return what algorithm 7 makes of the first `size` sensors."""
        return augment(
            self.training, self.order[:size], self.training.loaded, faults, Goal(tolerance)
        )


def foot_of(stances: Sequence[Floats], task: Task) -> Foot:
    """Split a foot's stances, and choose a sensing subset of `task.k` sensors."""
    count = int(TRAINING_SHARE * len(stances))
    features = list(needs(task.metrics, task.layout))
    rows = np.stack([features_of(stance, task.calculator, features) for stance in stances[:count]])
    metrics = np.stack([task.calculator.measure(stance) for stance in stances[:count]])
    maxima = np.stack([stance.max(axis=0) for stance in stances])
    return Foot(Table(maxima[:count]), maxima[count:], list(sensing_order(rows, metrics, task)))


def synthetic(count: int, noise: float) -> list[Foot]:
    """Return made-up feet of 300 stances. Each stance's gains stray by `noise` for each sensor."""
    random, task = np.random.default_rng(0), Task(PEDAR_99, 50.0, k=10)
    feet = []
    for seed in range(count):
        strides = islice(Walker(PEDAR_99, task.rate_hz, seed).strides("left"), 300)
        gains = np.exp(random.normal(0, noise, (300, PEDAR_99.size)))
        feet.append(foot_of([f * gain for (_, f), gain in zip(strides, gains, strict=True)], task))
    return feet


def shares_named(foot: Foot, cover: Cover, faults: int) -> list[float]:
    """Return the shares of faults named at each error and alone, then of sound sensors named."""
    check, sensing = check_of(foot.training, cover.estimators), list(cover.estimators)
    working = np.full(foot.training.sensors, True)

    def found(count: int, error: float) -> float:
        """Make every set of `count` sensing sensors read too high, and then too low."""
        shares = []
        for broken, gain in product(combinations(sensing, count), (1 + error, 1 - error)):
            loads = foot.tested.copy()
            loads[:, broken] *= gain
            shares.append(check.faulty(loads, working)[:, broken].mean())
        return fmean(shares)

    false = float(check.faulty(foot.tested, working)[:, sensing].mean())
    return [*(found(max(faults, 1), error) for error in ERRORS), found(1, ERRORS[-1]), false]


def _header(sizes: Sequence[int]) -> list[str]:
    errors = (f"±{100 * error:.0f}" for error in ERRORS)
    return ["T", "f", *(f"added to {size}" for size in sizes), "T met", *errors, "alone", "false"]


def _rows(feet: Sequence[Foot], sizes: Sequence[int], *settings: Setting) -> Iterator[list[str]]:
    """Yield a row for each setting. Faults go into the largest sensing subset."""
    for tolerance_pct, faults in settings:
        tolerance = tolerance_pct / 100
        covers = [[foot.cover(size, faults, tolerance) for foot in feet] for size in sizes]
        fits = [fit for one in covers[-1] for fits in one.estimators.values() for fit in fits]
        shares = [shares_named(*pair, faults) for pair in zip(feet, covers[-1], strict=True)]
        *found, false = 100 * np.mean(shares, axis=0)
        cells = [f"{fmean(len(one.augmenting) for one in sized):.1f}" for sized in covers]
        cells.append(f"{100 * fmean(fit.bound <= tolerance for fit in fits):.0f}")
        cells += [*(f"{share:.0f}" for share in found), f"{false:.1f}"]
        yield [str(tolerance_pct), str(faults), *cells]


def planned_errors(stances: Sequence[Floats], task: Task) -> tuple[float, float]:
    """Return `svd`'s relative RMSE in `mean_peak`: all sound, and with one read sensor dead."""
    count = int(TRAINING_SHARE * len(stances))
    plan, tested = learn("svd", stances[:count], task), stances[count:]
    truths = np.array([field.max(axis=0).mean() for field in tested])

    def error(dead: int | None) -> float:
        gains = np.array([sensor != dead for sensor in range(task.layout.size)])
        readings = [Readings.taken(field * gains, plan.schedule) for field in tested]
        values = [plan.model.estimate(one).value[0] for one in readings]
        return float(np.sqrt(((values - truths) ** 2).mean()) / truths.mean())

    return error(None), fmean(map(error, plan.schedule[0]))


def main() -> None:
    """Measure, and write the tables."""
    walks = [
        ([stance.field for stance in walk.stances], Task(walk.layout, walk.rate_hz, k=4))
        for walk in people.feet_of("gaitpdb", "held-out")
    ]
    settings = [(50, 0), *product((50, 30, 10), (1, 2))]
    real = _rows([foot_of(*foot) for foot in walks], (1, 3), *settings)
    GAITPDB.publish(table(_header((1, 3)), real))

    plain = _rows(synthetic(4, noise=0), (1, 10), *product((50, 10), (1, 2)))
    noisy = _rows(synthetic(4, noise=0.2), (1, 10), (50, 1), (30, 1), (30, 2))
    rows = [["plain", *row] for row in plain] + [["noisy", *row] for row in noisy]
    SYNTHETIC.publish(table(["walker", *_header((1, 10))], rows))

    rows = []
    for faults in (0, 1, 2):
        errors = [planned_errors(f, replace(task, tolerate=faults)) for f, task in walks]
        rows.append([f"`--tolerate {faults}`", *(percent(e, 1) for e in np.mean(errors, axis=0))])
    PLANNED.publish(table(["`svd`, k = 4", "all sound", "one read sensor dead"], rows))


if __name__ == "__main__":
    main()
