"""Timing the charge and discharge by kernel regression on one sample (Goudar 2013, 6.5.1.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from pipelines.arrays import Indices, Reals
from pipelines.harvesting.augmentation import AugmentedStance, TrainingSet
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.placement import UNTIMED, AssignmentProblem, Solver
from pipelines.harvesting.samples import Candidates, ReadingBudget, shortlist, steps_of
from pipelines.harvesting.table import Rule, Table, switch

BANDWIDTH = 0.4
"""In standard deviations of the sample."""
PRIOR = 0.02
"""The least weight of any stance, which shrinks a rare value towards the usual timing."""


@dataclass(frozen=True)
class KernelRegression:
    """For every candidate and generator, the best tick at each step of the candidate's value."""

    training: TrainingSet
    candidates: Candidates
    edges: Reals
    ticks: Indices
    """Shape (candidates, steps, generators)."""
    problem: AssignmentProblem

    def rules(self, assigned: Indices) -> list[Rule | None]:
        """Return each generator's rule, for those to which a solver has assigned a sample."""
        return [
            None
            if at == UNTIMED
            else self.training.rule(
                self.ticks[at, :, generator], self.edges[at], [self.candidates.term(at)]
            )
            for generator, at in enumerate(assigned)
        ]


def predict(training: TrainingSet, budget: ReadingBudget, table: Table, solver: Solver) -> Table:
    """Return the table with a regression for each generator whose charging gains by one."""
    found = regress(training, budget.after(table), training.follow(table))
    return table.charging(found.rules(solver(found.problem)))


def regress(training: TrainingSet, budget: ReadingBudget, otherwise_mj: Reals) -> KernelRegression:
    """Weigh the stances by how near their sample is, and take the best of the later ticks.

    A sample is judged by the energy that it adds to `otherwise_mj`, shape (stances, generators),
    and not by how many frames it is off.
    """
    candidates = shortlist(training, budget)
    yields, values = training.yields_mj, candidates.values
    stances, _, generators = yields.shape
    centres, edges, steps = steps_of(values)
    widths = BANDWIDTH * values.std(axis=1)[:, None, None] + np.finfo(np.float32).tiny
    weights = np.exp(-0.5 * ((values[:, None] - centres[:, :, None]) / widths) ** 2) + PRIOR

    ticks = np.empty((*centres.shape, generators), dtype=np.intp)
    for tick in np.unique(candidates.ticks):
        own = candidates.ticks == tick
        expected = weights[own].reshape(-1, stances) @ yields[:, tick + 1 :].reshape(stances, -1)
        ticks[own] = tick + 1 + expected.reshape(*ticks[own].shape[:2], -1, generators).argmax(2)

    chosen = ticks[np.arange(len(ticks)), steps.T]
    gains = training.lower_mean(training.at(chosen) - otherwise_mj[:, None])
    problem = candidates.problem(gains, budget)
    return KernelRegression(training, candidates, edges, ticks, problem)


LEAST_GAIN = 0.01
"""As a share of a generator's yield. Less is not worth the risk of discharging under load."""


def with_early_discharge(
    table: Table,
    varied: Sequence[AugmentedStance],
    training: TrainingSet,
    budget: ReadingBudget,
    solver: Solver,
) -> Table:
    """Return the table with an earlier discharge wherever a sample predicts that one gains (6.6).

    The shoe finds toe-off from its total load at no cost, and a film is never flatter than in the
    swing. So a sample gains only by ending the leak early, once its place is unloaded.
    """
    insole = budget.insole
    longest_s = len(budget.read) / insole.rate_hz
    if not table.generators or 2 * longest_s / insole.harvester.leak_s < LEAST_GAIN:
        return table
    training = _by_discharge(insole, table, varied, training)
    in_swing = training.yields_mj[:, -1]
    found = regress(training, budget.after(table), in_swing)
    gains = found.problem.gains_mj
    problem = replace(found.problem, gains_mj=gains * (gains > LEAST_GAIN * in_swing.mean(axis=0)))
    generators = (
        structs.replace(one, discharge=rule or one.discharge)
        for one, rule in zip(table.generators, found.rules(solver(problem)), strict=True)
    )
    return Table(tuple(generators), table.watches)


def _by_discharge(
    insole: Insole, table: Table, varied: Sequence[AugmentedStance], training: TrainingSet
) -> TrainingSet:
    """Return the yields for each tick of discharge, once the table has timed the charge."""
    bank, frames = insole.bank(table), training.epochs[:, None]
    yields = np.array(
        [
            bank.yield_mj(
                insole.forces_n(field)[:, table.sensors], switch(table, field).charge, frames
            )
            for _, field in varied
        ],
        dtype=np.float32,
    )
    latest_best = training.ticks - 1 - yields[:, ::-1].argmax(axis=1)
    return replace(training, yields_mj=yields, best=latest_best)
