"""Timing by kernel regression from one sample to a generator's yields (Goudar 2013, 6.5.1.1)."""

from dataclasses import dataclass

import numpy as np

from pipelines.arrays import Indices, Reals
from pipelines.harvesting.augmentation import TrainingSet
from pipelines.harvesting.placement import UNTIMED, Candidate, Solver
from pipelines.harvesting.samples import Budget, Candidates, shortlist, steps_of
from pipelines.harvesting.table import Rule, Table

BANDWIDTH = 0.4
"""In standard deviations of the sample."""
PRIOR = 0.02
"""The least weight of any stance, which draws a thinly seen value towards the usual timing."""


@dataclass(frozen=True)
class Regression:
    """For every candidate and generator, the best tick at each step of the candidate's value."""

    rehearsal: TrainingSet
    candidates: Candidates
    edges: Reals
    ticks: Indices
    """Shape (candidates, steps, generators)."""
    offer: Candidate

    def rules(self, assigned: Indices) -> list[Rule | None]:
        """Return each generator's rule, for those to which a solver has assigned a sample."""
        return [
            None
            if at == UNTIMED
            else self.rehearsal.rule(
                self.ticks[at, :, generator], self.edges[at], [self.candidates.term(at)]
            )
            for generator, at in enumerate(assigned)
        ]


def predict(rehearsal: TrainingSet, budget: Budget, table: Table, solver: Solver) -> Table:
    """Return the table with a regression for each generator whose charging gains by one."""
    found = regress(rehearsal, budget.after(table), rehearsal.follow(table))
    return table.charging(found.rules(solver(found.offer)))


def regress(rehearsal: TrainingSet, budget: Budget, otherwise_mj: Reals) -> Regression:
    """Weigh the stances by how near their sample is, and take the best of the later ticks.

    A sample is judged by the energy that it adds to `otherwise_mj`, shape (stances, generators),
    and not by how many epochs it is off.
    """
    candidates = shortlist(rehearsal, budget)
    yields, values = rehearsal.yields_mj, candidates.values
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
    gains = rehearsal.assured(rehearsal.at(chosen) - otherwise_mj[:, None])
    offer = candidates.offer(gains, budget)
    return Regression(rehearsal, candidates, edges, ticks, offer)
