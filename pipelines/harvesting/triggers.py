"""Clocks that start when the foot gets somewhere, not when it strikes.

One early sample says little of a slow or turning step. The moment at which a sensor first bears
part of its usual peak keeps pace with any step, so both predictors start from such clocks.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec import structs

from pipelines.arrays import Indices
from pipelines.harvesting.augmentation import TrainingSet
from pipelines.harvesting.placement import UNTIMED, Candidate, Solver
from pipelines.harvesting.samples import Budget
from pipelines.harvesting.table import MOST_WATCHES, Rule, Table, Trigger, tidy
from pipelines.sampling.plan import POWER_SLACK

LEVELS = (0.4, 0.6, 0.8)
"""As shares of a sensor's usual peak."""
LEADS = (0.06, 0.2)
"""How long before that peak a watch begins, as shares of the ticks."""
LONGEST_WAIT = 0.2
"""From a watch to a charge, as a share of the ticks."""
MOST_SENSORS = 48


class Clocks(NamedTuple):
    """Watches to choose from, with each generator's best wait after each."""

    watches: list[Trigger]
    waits: Indices
    """In epochs, shape (watches, generators)."""
    offer: Candidate


def predict(rehearsal: TrainingSet, budget: Budget, table: Table, solver: Solver) -> Table:
    """Return a table of fixed epochs, with watches for the generators that gain by one."""
    found = clocks(rehearsal, budget, table)
    assigned = solver(found.offer).tolist()
    used = sorted(set(assigned) - {UNTIMED})[:MOST_WATCHES]
    generators = (
        structs.replace(one, charge=Rule((int(found.waits[at, place]),), used.index(at)))
        if at in used
        else one
        for place, (one, at) in enumerate(zip(table.generators, assigned, strict=True))
    )
    return Table(tuple(generators), tuple(found.watches[at] for at in used))


def clocks(rehearsal: TrainingSet, budget: Budget, table: Table) -> Clocks:
    """Work out what each watch would add to a table of fixed epochs."""
    watches = _candidates(rehearsal, budget)
    stances, ticks, generators = rehearsal.yields_mj.shape
    fired = np.array([rehearsal.fired(one) for one in watches], dtype=np.intp).reshape(-1, stances)
    waits = np.arange(1, max(round(LONGEST_WAIT * ticks), 1) + 1)
    totals = np.zeros((len(watches), len(waits), generators), dtype=np.float32)
    for own, yields in zip(fired.T, rehearsal.yields_mj, strict=True):
        totals += yields.take(own[:, None] + waits, axis=0, mode="clip")
    best = waits[totals.argmax(axis=1)]

    fixed = rehearsal.follow(table)
    gains = rehearsal.assured(rehearsal.at(fired.T[:, :, None] + best) - fixed[:, None])
    epochs = np.arange(len(budget.read))
    chances = np.zeros((len(watches), len(epochs)))
    for watch, own, chance in zip(watches, fired, chances, strict=True):
        window = slice(watch.first, watch.last + 1)
        chance[window] = (own[:, None] * rehearsal.tick >= epochs[window]).mean(axis=0)
    sensors = np.array([watch.sensor for watch in watches], dtype=np.intp)
    return Clocks(watches, best * rehearsal.tick, budget.offer(gains, sensors, chances))


def _candidates(rehearsal: TrainingSet, budget: Budget) -> list[Trigger]:
    """Return watches on well-loaded sensors that peak at all stages of the stance."""
    peaks = np.median(rehearsal.readings.max(axis=1), axis=0)
    peak_ticks = np.median(rehearsal.readings.argmax(axis=1), axis=0)
    usable = np.flatnonzero((peaks > budget.insole.layout.threshold) & budget.allowed.any(axis=0))
    in_turn = usable[np.argsort(peak_ticks[usable], kind="stable")]
    groups = np.array_split(in_turn, MOST_SENSORS)
    sensors = [int(group[peaks[group].argmax()]) for group in groups if len(group)]

    watches = []
    for sensor, level, lead in product(sensors, LEVELS, LEADS):
        first = max(int(peak_ticks[sensor] - lead * rehearsal.ticks), 0) * rehearsal.tick
        endless = Trigger(sensor, first, len(budget.read), tidy(level * peaks[sensor]))
        fired = rehearsal.fired(endless)
        if len(fired := fired[fired < rehearsal.ticks - 1]):
            watches.append(structs.replace(endless, last=int(fired.max()) * rehearsal.tick))
    return list(dict.fromkeys(watches))


def prolonged(table: Table, budget: Budget) -> Table:
    """Return the table with its watches kept up for as long as there is room.

    That costs nothing in a usual step, where they fire early, and saves one slower than any seen.
    """
    room, costs = budget.after(table).room + POWER_SLACK, budget.insole.layout.costs
    watches = list(table.watches)
    for epoch in range(len(room)):
        for at, watch in enumerate(watches):
            cost = 0 if budget.read[epoch, watch.sensor] else costs[watch.sensor]
            if (
                watch.last + 1 == epoch
                and budget.allowed[epoch, watch.sensor]
                and cost <= room[epoch]
            ):
                watches[at] = structs.replace(watch, last=epoch)
                room[epoch] -= cost
    return Table(table.generators, tuple(watches))
