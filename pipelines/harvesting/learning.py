"""From full stances to a timing table, for each method."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Reals
from pipelines.errors import InputError
from pipelines.harvesting import cox, discharge, kernel, triggers
from pipelines.harvesting.augmentation import AugmentedStance, TrainingSet, rehearse, vary
from pipelines.harvesting.design import design, median_epochs
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.placement import Solver, greedy
from pipelines.harvesting.samples import Budget
from pipelines.harvesting.table import Rule, Table
from pipelines.sampling.planners import FEWEST_STANCES
from pipelines.sampling.schedule import Schedule, mask_of

Predictor = Callable[[TrainingSet, Budget, Table, Solver], Table]

PREDICTORS: dict[str, Predictor] = {"kernel": kernel.predict, "cox": cox.predict}

MOST_STANCES = 40
"""Only so many of the latest are learned from."""
FOLDS = 3
MARGINS = (np.inf, 0.03, 0.0)
"""A generator leaves its median only for a gain of this share of its yield. One is chosen."""


class Lesson(NamedTuple):
    """Each method's table, all for the same generators."""

    tables: dict[str, Table]
    chosen: str
    """The method that did best on the stances that were held back from it in turn."""


class Stage(NamedTuple):
    """All that the predictors start from."""

    median: Table
    varied: list[AugmentedStance]
    rehearsal: TrainingSet
    budget: Budget


def learn(
    insole: Insole,
    stances: Sequence[Floats],
    schedule: Schedule,
    *,
    scheduled_only: bool = False,
    broken: Collection[int] = (),
) -> Table:
    """Return the best table for full stances, each of shape (epochs, sensors).

    The readings of `schedule` are free. With `scheduled_only` it takes no others, and it never
    reads a `broken` sensor or counts on the load that one reports.
    """
    lesson = learn_each(stage(insole, stances, schedule, scheduled_only, broken))
    return lesson.tables[lesson.chosen]


def stage(
    insole: Insole,
    stances: Sequence[Floats],
    schedule: Schedule,
    scheduled_only: bool = False,
    broken: Collection[int] = (),
) -> Stage:
    """Design the generators and rehearse them. The arguments are those of `learn`."""
    if len(stances) < FEWEST_STANCES:
        raise InputError(
            f"Timing needs at least {FEWEST_STANCES} strides to learn from, not {len(stances)}."
        )
    working = np.isin(np.arange(insole.layout.size), list(broken), invert=True)
    stances = [stance * working for stance in stances[-MOST_STANCES:]]
    varied = vary(stances, insole.layout.positions)
    median = design(insole, stances, [copy.field for copy in varied])
    rehearsal = rehearse(insole, median, varied)
    read = mask_of(schedule, rehearsal.ticks * rehearsal.tick, insole.layout.size)
    allowed = working & (read | (not scheduled_only))
    return Stage(median, varied, rehearsal, Budget(insole, read, allowed))


def learn_each(stage: Stage, solver: Solver = greedy) -> Lesson:
    """Learn every method's table, with the margin that cross-validation chooses for it."""
    median, varied, rehearsal, budget = stage
    if not median.generators:
        return Lesson(dict.fromkeys(["median", *PREDICTORS], median), "median")
    scores = _cross_validated(stage)
    predicted = _predict(rehearsal, budget, median, solver)
    tables = {"median": median} | {
        name: _tempered(table, median, rehearsal)[own.argmax()]
        for name, table, own in zip(PREDICTORS, predicted, scores, strict=True)
    }
    for name, table in tables.items():
        hastened = discharge.hasten(table, varied, rehearsal, budget, solver)
        tables[name] = triggers.prolonged(hastened, budget)
    best, margin = np.unravel_index(scores.argmax(), scores.shape)
    return Lesson(tables, list(PREDICTORS)[best] if margin else "median")


def _predict(rehearsal: TrainingSet, budget: Budget, median: Table, solver: Solver) -> list[Table]:
    clocked = triggers.predict(rehearsal, budget, median, solver)
    return [predict(rehearsal, budget, clocked, solver) for predict in PREDICTORS.values()]


def _tempered(table: Table, median: Table, rehearsal: TrainingSet) -> list[Table]:
    """Return a table for each margin, in which a generator that gains less has its median."""
    fixed = rehearsal.follow(median)
    gains = rehearsal.assured(rehearsal.follow(table) - fixed)
    shares = gains / np.abs(fixed.mean(axis=0)).clip(1e-9)
    choices = list(zip(median.generators, shares, strict=True))
    return [
        table.charging([None if share > margin else usual.charge for usual, share in choices])
        for margin in MARGINS
    ]


def _cross_validated(stage: Stage) -> Floats:
    """Return the mean gain over the median when held back, shape (predictors, margins).

    The real stances weigh as much as all the copies, and have a veto: a steady walker must not
    pay for turns that only the copies make.
    """
    origin = stage.rehearsal.origin
    net_mj = np.empty((len(PREDICTORS), len(MARGINS), len(origin)))
    for fold in range(FOLDS):
        net_mj[:, :, origin % FOLDS == fold] = _validate(stage, fold)
    real, copies = np.split(net_mj - net_mj[:, :1], [origin.max() + 1], axis=2)
    vetoed = real.mean(axis=2) < -real.std(axis=2, ddof=1) / np.sqrt(real.shape[2])
    return np.where(vetoed, -np.inf, (real.mean(axis=2) + copies.mean(axis=2)) / 2)


def _validate(stage: Stage, fold: int) -> Floats:
    """Return one fold's net energies, learned without it: (predictors, margins, stances)."""
    median, varied, rehearsal, budget = stage
    insole, real = budget.insole, varied[: rehearsal.origin.max() + 1]
    hidden = rehearsal.origin % FOLDS == fold
    taught, held = rehearsal.only(~hidden), rehearsal.only(hidden)
    forces = [insole.forces_n(f)[:, median.sensors] for origin, f in real if origin % FOLDS != fold]
    epochs = median_epochs(forces, insole.bank(median).stop_n)
    median = median.charging([Rule((epoch,)) for epoch in epochs.tolist()])

    def net_mj(table: Table) -> Reals:
        net: Reals = held.follow(table).sum(axis=1) - budget.spent_mj(table, held)
        return net

    tables = [triggers.prolonged(one, budget) for one in _predict(taught, budget, median, greedy)]
    return np.array([list(map(net_mj, _tempered(table, median, taught))) for table in tables])
