"""From full stances to a timing table, for each method."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Reals
from pipelines.errors import InputError
from pipelines.harvesting import cox, kernel, triggers
from pipelines.harvesting.augmentation import AugmentedStance, TrainingSet, augment, training_set_of
from pipelines.harvesting.design import design, median_epochs
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.placement import Solver, greedy
from pipelines.harvesting.samples import ReadingBudget
from pipelines.harvesting.table import Rule, Table
from pipelines.sampling.planners import FEWEST_STANCES
from pipelines.sampling.schedule import Schedule, mask_of

Predictor = Callable[[TrainingSet, ReadingBudget, Table, Solver], Table]

PREDICTORS: dict[str, Predictor] = {"kernel": kernel.predict, "cox": cox.predict}

MOST_STANCES = 40
"""Only so many of the latest are learned from."""
FOLDS = 3
MARGINS = (np.inf, 0.03, 0.0)
"""A generator leaves its median only for a gain of this share of its yield. One is chosen."""


class TimingTables(NamedTuple):
    """Each method's table, all for the same generators."""

    tables: dict[str, Table]
    chosen: str
    """The method that did best in cross-validation."""


class TrainingInputs(NamedTuple):
    median: Table
    varied: list[AugmentedStance]
    training: TrainingSet
    budget: ReadingBudget


def learn(
    insole: Insole,
    stances: Sequence[Floats],
    schedule: Schedule,
    *,
    scheduled_only: bool = False,
    broken: Collection[int] = (),
) -> Table:
    """Return the best table for full stances, each of shape (frames, sensors).

    The readings of `schedule` are free. With `scheduled_only` it takes no others. It never reads a
    `broken` sensor, or counts on the load that one reports.
    """
    learned = learn_each(prepare(insole, stances, schedule, scheduled_only, broken))
    return learned.tables[learned.chosen]


def prepare(
    insole: Insole,
    stances: Sequence[Floats],
    schedule: Schedule,
    scheduled_only: bool = False,
    broken: Collection[int] = (),
) -> TrainingInputs:
    """Design the generators and build the training set. The arguments are those of `learn`."""
    if len(stances) < FEWEST_STANCES:
        raise InputError(
            f"Timing needs at least {FEWEST_STANCES} strides to learn from, not {len(stances)}."
        )
    working = np.isin(np.arange(insole.layout.size), list(broken), invert=True)
    stances = [stance * working for stance in stances[-MOST_STANCES:]]
    varied = augment(stances, insole.layout.positions)
    median = design(insole, stances, [copy.field for copy in varied])
    training = training_set_of(insole, median, varied)
    read = mask_of(schedule, training.ticks * training.tick, insole.layout.size)
    allowed = working & (read | (not scheduled_only))
    return TrainingInputs(median, varied, training, ReadingBudget(insole, read, allowed))


def learn_each(inputs: TrainingInputs, solver: Solver = greedy) -> TimingTables:
    """Learn every method's table, with the margin that cross-validation chooses for it."""
    median, varied, training, budget = inputs
    if not median.generators:
        return TimingTables(dict.fromkeys(["median", *PREDICTORS], median), "median")
    scores = _cross_validated(inputs)
    predicted = _predict(training, budget, median, solver)
    tables = {"median": median} | {
        name: _by_margin(table, median, training)[own.argmax()]
        for name, table, own in zip(PREDICTORS, predicted, scores, strict=True)
    }
    for name, table in tables.items():
        early = kernel.with_early_discharge(table, varied, training, budget, solver)
        tables[name] = triggers.prolonged(early, budget)
    best, margin = np.unravel_index(scores.argmax(), scores.shape)
    return TimingTables(tables, list(PREDICTORS)[best] if margin else "median")


def _predict(
    training: TrainingSet, budget: ReadingBudget, median: Table, solver: Solver
) -> list[Table]:
    triggered = triggers.predict(training, budget, median, solver)
    return [predict(training, budget, triggered, solver) for predict in PREDICTORS.values()]


def _by_margin(table: Table, median: Table, training: TrainingSet) -> list[Table]:
    """Return a table for each margin, in which a generator that gains less keeps its median."""
    fixed = training.follow(median)
    gains = training.lower_mean(training.follow(table) - fixed)
    shares = gains / np.abs(fixed.mean(axis=0)).clip(1e-9)
    choices = list(zip(median.generators, shares, strict=True))
    return [
        table.charging([None if share > margin else usual.charge for usual, share in choices])
        for margin in MARGINS
    ]


def _cross_validated(inputs: TrainingInputs) -> Floats:
    """Return the mean held-out gain over the median, shape (predictors, margins).

    The real stances weigh as much as all the copies. A choice that clearly loses on them is ruled
    out, so that a steady walker does not pay for turns that only the copies make.
    """
    origin = inputs.training.origin
    net_mj = np.empty((len(PREDICTORS), len(MARGINS), len(origin)))
    for fold in range(FOLDS):
        net_mj[:, :, origin % FOLDS == fold] = _validate(inputs, fold)
    real, copies = np.split(net_mj - net_mj[:, :1], [origin.max() + 1], axis=2)
    ruled_out = real.mean(axis=2) < -real.std(axis=2, ddof=1) / np.sqrt(real.shape[2])
    return np.where(ruled_out, -np.inf, (real.mean(axis=2) + copies.mean(axis=2)) / 2)


def _validate(inputs: TrainingInputs, fold: int) -> Floats:
    """Return one fold's net energies, learned without it: (predictors, margins, stances)."""
    median, varied, training, budget = inputs
    insole, real = budget.insole, varied[: training.origin.max() + 1]
    hidden = training.origin % FOLDS == fold
    fitted, held_out = training.only(~hidden), training.only(hidden)
    forces = [insole.forces_n(f)[:, median.sensors] for origin, f in real if origin % FOLDS != fold]
    frames = median_epochs(forces, insole.bank(median).stop_n)
    median = median.charging([Rule((frame,)) for frame in frames.tolist()])

    def net_mj(table: Table) -> Reals:
        net: Reals = held_out.follow(table).sum(axis=1) - budget.spent_mj(table, held_out)
        return net

    tables = [triggers.prolonged(one, budget) for one in _predict(fitted, budget, median, greedy)]
    return np.array([list(map(net_mj, _by_margin(table, median, fitted))) for table in tables])
