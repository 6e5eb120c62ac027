"""Choosing samples to discharge by (Goudar 2013, section 6.6).

The shoe finds toe-off from its total load at no further cost, and a film is never flatter than in
the swing. So a sample can only repay itself by ending a leak early, once its place is let go.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from pipelines.harvesting.augmentation import AugmentedStance, TrainingSet
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.kernel import regress
from pipelines.harvesting.placement import Solver
from pipelines.harvesting.samples import Budget
from pipelines.harvesting.table import Table, switch

LEAST_GAIN = 0.01
"""As a share of a generator's yield. Less is not worth the risk of discharging under load."""


def hasten(
    table: Table,
    varied: Sequence[AugmentedStance],
    rehearsal: TrainingSet,
    budget: Budget,
    solver: Solver,
) -> Table:
    """Return the table with an earlier discharge wherever a sample predicts that one gains."""
    insole = budget.insole
    longest_s = len(budget.read) / insole.rate_hz
    if not table.generators or 2 * longest_s / insole.harvester.leak_s < LEAST_GAIN:
        return table
    rehearsal = _by_discharge(insole, table, varied, rehearsal)
    in_swing = rehearsal.yields_mj[:, -1]
    found = regress(rehearsal, budget.after(table), in_swing)
    gains = found.offer.gains_mj
    offer = replace(found.offer, gains_mj=gains * (gains > LEAST_GAIN * in_swing.mean(axis=0)))
    generators = (
        structs.replace(one, discharge=rule or one.discharge)
        for one, rule in zip(table.generators, found.rules(solver(offer)), strict=True)
    )
    return Table(tuple(generators), table.watches)


def _by_discharge(
    insole: Insole, table: Table, varied: Sequence[AugmentedStance], rehearsal: TrainingSet
) -> TrainingSet:
    """Return the yields for each tick of discharge, once the table has timed the charge."""
    bank, epochs = insole.bank(table), rehearsal.epochs[:, None]
    yields = np.array(
        [
            bank.yield_mj(
                insole.forces_n(field)[:, table.sensors], switch(table, field).charge, epochs
            )
            for _, field in varied
        ],
        dtype=np.float32,
    )
    latest_best = rehearsal.ticks - 1 - yields[:, ::-1].argmax(axis=1)
    return replace(rehearsal, yields_mj=yields, best=latest_best)
