"""The predictors' training set: the few real stances, and varied copies of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pipelines.arrays import Floats, Indices, Mask, Reals
from pipelines.harvesting.cycle import NEVER
from pipelines.harvesting.design import best_epochs
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.table import Rule, Table, Term, Trigger

TRAINING_STANCES = 120
"""About so many stances, copies included."""
PACE, LAG = 0.05, 0.03
"""The spread of a copy's length, and of how far its middle slips, as shares of the stance."""
LEAN, GRAIN = (0.8, 0.2, 0.05), 0.2
"""The spread of a copy's load: across, along and all over the sole; and from sensor to sensor."""
ODD, SLOWER, WEAKER = 0.25, 4, 8
"""This share of the copies stands for turns and stops, with spreads so many times as wide."""
LONGEST = 1.6
"""Timing is learned up to this many usual stances from the strike."""
MOST_TICKS = 100
"""In a usual stance. At higher rates a tick is several frames."""


@dataclass(frozen=True)
class TrainingSet:
    """Stances on one clock of ticks. The last tick stands for NEVER."""

    tick: int
    """In frames."""
    origin: Indices
    """The real stance that each is a copy of."""
    readings: Reals
    """Shape (stances, ticks, sensors), and 0 after a stance's end."""
    yields_mj: Reals
    """For switching at each tick, shape (stances, ticks, generators)."""
    best: Indices
    """The tick at which each generator is deepest, shape (stances, generators)."""

    @property
    def ticks(self) -> int:
        return len(self.readings[0])

    @property
    def epochs(self) -> Indices:
        """Each tick's frame."""
        return np.append(np.arange(self.ticks - 1) * self.tick, NEVER)

    def only(self, kept: Mask) -> Self:
        return replace(
            self,
            origin=self.origin[kept],
            readings=self.readings[kept],
            yields_mj=self.yields_mj[kept],
            best=self.best[kept],
        )

    def rule(self, ticks: Indices, edges: Reals, terms: Sequence[Term]) -> Rule:
        """Return the rule that switches at those ticks."""
        return Rule.of(self.epochs[ticks].tolist(), edges.tolist(), terms)

    def fired(self, trigger: Trigger) -> Indices:
        """Return the tick at which a trigger fires in each stance."""
        frames = np.arange(self.ticks) * self.tick
        reached = self.readings[:, :, trigger.sensor] >= trigger.level
        reached &= (trigger.first <= frames) & (frames <= trigger.last)
        reached[:, -1] = True
        ticks: Indices = reached.argmax(axis=1)
        return ticks

    def follow(self, table: Table) -> Reals:
        """Return each stance's yields under a table's charging, shape (stances, generators)."""
        fired = [self.fired(trigger) for trigger in table.watches]
        ticks = np.empty(self.best.shape, dtype=np.intp)
        for at, rule in enumerate(one.charge for one in table.generators):
            parts = (
                t.weight * self.readings[:, t.epoch // self.tick, t.sensor] for t in rule.terms
            )
            frames = np.take(rule.epochs, np.searchsorted(rule.edges, sum(parts), side="right"))
            ticks[:, at] = frames // self.tick + (0 if rule.watch is None else fired[rule.watch])
        return self.at(ticks[:, None])[:, 0]

    def at(self, ticks: Indices) -> Reals:
        """Return the yields at some ticks, shape (stances, any, generators)."""
        return np.take_along_axis(self.yields_mj, np.minimum(ticks, self.ticks - 1), axis=1)

    def lower_mean(self, gains_mj: Reals) -> Reals:
        """Return the mean over the stances, which are the first axis, less half a standard error.

        Copies of one stance count as one, so a gain that rests on a single stride is discounted.
        """
        members = (np.unique(self.origin)[:, None] == self.origin).astype(gains_mj.dtype)
        means = np.tensordot(members / members.sum(axis=1, keepdims=True), gains_mj, axes=1)
        error = means.std(axis=0) / np.sqrt(max(len(means) - 1, 1))
        least: Reals = means.mean(axis=0) - error / 2
        return least


class AugmentedStance(NamedTuple):
    """A training stance, and the number of the real one that it comes from."""

    origin: int
    field: Floats


def augment(stances: Sequence[Floats], positions: Floats) -> list[AugmentedStance]:
    """Return the stances, and then copies of them that are paced and loaded differently."""
    random = np.random.default_rng(0)
    places = np.column_stack([positions - positions.mean(axis=0), np.ones(len(positions))])

    def varied(stance: Floats) -> Floats:
        pace, lag = random.normal(0, (PACE, LAG))
        lean = places @ random.normal(0, LEAN)
        if random.random() < ODD:
            pace, lag, lean = SLOWER * abs(pace), SLOWER * lag, -WEAKER * np.abs(lean)
        phase = np.linspace(0, 1, max(round(len(stance) * math.exp(pace)), 2))
        at = (phase + lag * np.sin(np.pi * phase)).clip(0, 1) * (len(stance) - 1)
        share = at[:, None] % 1
        warped = (1 - share) * stance[at.astype(int)] + share * stance[np.ceil(at).astype(int)]
        loaded: Floats = warped * np.exp(lean + random.normal(0, GRAIN, len(places)))
        return loaded

    real = [AugmentedStance(*pair) for pair in enumerate(stances)]
    copies = real * max(TRAINING_STANCES // len(stances) - 1, 1)
    return real + [AugmentedStance(origin, varied(stance)) for origin, stance in copies]


def training_set_of(insole: Insole, table: Table, varied: Sequence[AugmentedStance]) -> TrainingSet:
    """Compute what a table's generators would yield, for every stance and time of charge."""
    lengths = [len(stance) for _, stance in varied]
    usual = float(np.median(lengths))
    tick = math.ceil(usual / MOST_TICKS)
    frames = np.append(np.arange(0, min(max(lengths), int(LONGEST * usual)), tick), NEVER)
    bank, sensors = insole.bank(table), table.sensors

    readings = np.zeros((len(varied), len(frames), insole.layout.size), dtype=np.float32)
    yields = np.zeros((len(varied), len(frames), len(sensors)), dtype=np.float32)
    best = np.zeros((len(varied), len(sensors)), dtype=np.intp)
    for at, (_, stance) in enumerate(varied):
        forces, within = insole.forces_n(stance)[:, sensors], frames[frames < len(stance)]
        readings[at, : len(within)] = stance[within]
        yields[at, : len(within)] = bank.yield_mj(forces, within[:, None])
        best[at] = np.minimum(best_epochs(forces, bank.stop_n) // tick, len(frames) - 1)
    return TrainingSet(tick, np.array([origin for origin, _ in varied]), readings, yields, best)
