"""The samples that a predictor may choose from, and what they cost."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipelines.arrays import Floats, Indices, Mask, Reals
from pipelines.harvesting.augmentation import TrainingSet
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.placement import AssignmentProblem
from pipelines.harvesting.table import Table, Term

MOST_CANDIDATES = 240
QUANTILES = np.array([0.04, 0.2, 0.5, 0.8, 0.96])
"""A rule has a step for the scores around each of these."""


@dataclass(frozen=True)
class ReadingBudget:
    """What is read anyway, and what else may be."""

    insole: Insole
    read: Mask
    """Shape (frames, sensors)."""
    allowed: Mask
    """Shape (frames, sensors)."""
    watched: Mask | bool = False
    """What a trigger may read, and so has its room reserved."""

    def after(self, table: Table) -> Self:
        """Return the budget that is left beside a table. Only its terms are sure to be read."""
        terms = table.reads(len(self.read), self.insole.layout.size, [-1] * len(table.watches))
        watched = table.reads(len(self.read), self.insole.layout.size) | self.watched
        return replace(self, read=self.read | terms, watched=watched)

    @property
    def room(self) -> Floats:
        """The cost of further readings that each frame has room for."""
        spent = (self.read | self.watched) @ self.insole.layout.costs
        room: Floats = (self.insole.harvester.most_per_epoch - spent).clip(0)
        return room

    def spent_mj(self, table: Table, training: TrainingSet) -> Floats:
        """Return what a table's readings cost in each stance, were none to end early."""
        sample_mj, fixed = self.insole.sample_mj, self.after(table).read
        frames, sensors = np.nonzero(table.reads(len(fixed), len(sample_mj)) & ~self.read)
        taken = np.tile(fixed[frames, sensors], (len(training.origin), 1))
        for trigger in table.watches:
            until = np.minimum(training.epochs[training.fired(trigger)], trigger.last)
            taken |= (
                (sensors == trigger.sensor) & (trigger.first <= frames) & (frames <= until[:, None])
            )
        spent: Floats = taken @ sample_mj[sensors]
        return spent

    def problem(self, gains_mj: Reals, sensors: Indices, chances: Floats) -> AssignmentProblem:
        """Return the assignment problem for some samples' gains, shape (samples, generators).

        Each reads one of `sensors`, with a chance at each frame: shape (samples, frames).
        """
        added = chances * ~self.read.T[sensors]
        cost_mj = added.sum(axis=1) * self.insole.sample_mj[sensors]
        slots = (added > 0) * self.insole.layout.costs[sensors, None]
        barred = ((chances > 0) & ~self.allowed.T[sensors]).any(axis=1, keepdims=True)
        return AssignmentProblem(
            np.where(barred, 0.0, gains_mj.astype(float)), cost_mj, slots, self.room
        )


@dataclass(frozen=True)
class Candidates:
    """Some samples, in order of time."""

    ticks: Indices
    sensors: Indices
    values: Reals
    """Shape (candidates, stances)."""
    tick: int

    def term(self, at: int, weight: float = 1.0) -> Term:
        return Term(int(self.ticks[at]) * self.tick, int(self.sensors[at]), weight)

    def problem(self, gains_mj: Reals, budget: ReadingBudget) -> AssignmentProblem:
        """Return the assignment problem for their gains, shape (candidates, generators)."""
        chances = np.arange(len(budget.read)) == self.ticks[:, None] * self.tick
        return budget.problem(gains_mj, self.sensors, chances.astype(float))


def shortlist(training: TrainingSet, budget: ReadingBudget) -> Candidates:
    """Return each tick's samples that say most about when later generators yield, and how much.

    Evidence is pooled over the generators, since a few strides fit any one of them by chance.
    """
    stances, ticks, sensors = training.readings.shape
    readings = standardised(training.readings.reshape(stances, -1).T)
    usual = training.at(training.yields_mj.mean(axis=0).argmax(axis=0)[None, None])[:, 0]
    at_stake = (training.yields_mj.max(axis=1) - usual).mean(axis=0)
    ahead = np.arange(ticks)[:, None] < np.median(training.best, axis=0)
    merit = np.zeros((ticks, sensors))
    for target in (training.best.astype(np.float32), usual):
        explained = (readings @ standardised(target.T).T).reshape(ticks, sensors, -1) ** 2
        merit += (explained @ (ahead * at_stake)[:, :, None])[:, :, 0]

    on_ticks = slice(None, None, training.tick)
    read, fits = budget.read[on_ticks], budget.insole.layout.costs <= budget.room[on_ticks, None]
    each = max(MOST_CANDIDATES // (2 * max(ahead.any(axis=1).sum(), 1)), 1)
    chosen = np.zeros_like(read)
    for kind in (read, ~read & fits):
        own = merit * (kind & budget.allowed[on_ticks])
        chosen |= (np.argsort(np.argsort(-own)) < each) & (own > 0)
    tick, sensor = np.nonzero(chosen)
    return Candidates(tick, sensor, training.readings[:, tick, sensor].T, training.tick)


def standardised(rows: Reals) -> Reals:
    """Return each row with a mean of 0 and, unless it is constant, a spread of 1."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    spread = centred.std(axis=-1, keepdims=True)
    scaled: Reals = centred / np.where(spread > 0, spread, 1)
    return scaled


def steps_of(scores: Reals) -> tuple[Reals, Reals, Indices]:
    """Return the centres and edges of each row's steps, and the step that each score is on."""
    centres = np.quantile(scores, QUANTILES, axis=1).T.astype(scores.dtype)
    edges = (centres[:, 1:] + centres[:, :-1]) / 2
    # Where many readings are 0, so are several edges: those readings stay on the lowest step.
    edges = edges + 1e-3 * np.ptp(scores, axis=1, keepdims=True)
    return centres, edges, (scores[:, :, None] >= edges[:, None]).sum(axis=2)
