"""Each place's thickness, voltage and median timing (Goudar 2013, sections 6.4 and 6.7)."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.harvesting.cycle import Bank
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.table import Generator, Rule, Table

VOLTAGE_SHARES = np.geomspace(1 / 16, 1, 13)
"""The charging voltages to choose from, as shares of the limit."""
NEAR_PEAK = 0.95
SPARED = 0.02
"""The share of the yield that is given up for a lower voltage, where bad timing costs less."""


def design(insole: Insole, stances: Sequence[Floats], varied: Sequence[Floats]) -> Table:
    """Return a generator for each place where one gains, charged at its median best frame.

    Of the thicknesses that no stance presses to the stop, or else the thickest, and of the
    voltages, it takes the least that yield well on the `varied` stances.
    """
    harvester, sensors = insole.harvester, insole.layout.size
    forces = [insole.forces_n(stance) for stance in stances]
    peak_n = np.max([one.max(axis=0) for one in forces], axis=0)
    stop_n = harvester.cone.curves.elastic_n[-1]
    medians = {n: median_epochs(forces, n * stop_n) for n in harvester.layers}
    voltages = np.floor(harvester.limit_v * VOLTAGE_SHARES).clip(1).astype(int).tolist()
    choices = list(product(harvester.layers, voltages))

    layers, voltage_v = np.array(choices, dtype=float).T[:, :, None]
    bank = Bank(harvester, insole.rate_hz, layers, voltage_v)
    frames = np.array([medians[n] for n, _ in choices])
    yields = np.mean([bank.yield_mj(insole.forces_n(one), frames) for one in varied], axis=0)
    yields[(layers * stop_n < peak_n) & (layers < layers.max())] = -np.inf

    most = yields.max(axis=0)
    best = (yields >= most - SPARED * np.abs(most)).argmax(axis=0)
    gains = yields[best, np.arange(sensors)]
    ranked = np.argsort(-gains, kind="stable")[: harvester.most_generators]
    generators = []
    for sensor in sorted(ranked[gains[ranked] > 0].tolist()):
        thickness, voltage = choices[best[sensor]]
        rule = Rule((int(frames[best[sensor], sensor]),))
        generators.append(Generator(sensor, thickness, voltage, rule))
    return Table(tuple(generators))


def best_epochs(forces: Floats, stop_n: Floats | float) -> Indices:
    """Return when each generator is deepest, or the middle of that time if it stays there."""
    limited = np.minimum(forces, stop_n)
    near = np.cumsum(limited >= NEAR_PEAK * limited.max(axis=0), axis=0)
    middle: Indices = (2 * near >= near[-1]).argmax(axis=0)
    return middle


def median_epochs(forces: Sequence[Floats], stop_n: Floats | float) -> Indices:
    """Return the median best frame, over the stances in which a place is loaded at all."""
    loaded = np.array([np.ptp(one, axis=0) > 0 for one in forces])
    frames = np.array([best_epochs(one, stop_n) for one in forces])
    ordered = np.sort(np.where(loaded, frames, frames.max()), axis=0)
    middle = np.maximum(loaded.sum(axis=0) - 1, 0) // 2
    medians: Indices = np.take_along_axis(ordered, middle[None], axis=0)[0]
    return medians
