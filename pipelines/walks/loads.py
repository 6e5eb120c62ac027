"""Cumulative load: the sum of a region's pressure-time integrals over all of a foot's strides.

Turns and the first and last strides count. A stride that was timed but not read is given the
integral of the others, in proportion to its stance time.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats
from pipelines.walks.statistic import DECIMALS, Statistic, Statistics
from pipelines.walks.steps import StepTable

LOAD = "_load"
UNKNOWN_SHARE = 0.5
"""How far an unread stride may lie from the others, where too few were read to tell."""

_PTI = "_pti"
_FEWEST_FOR_SPREAD = 5
_Z_90 = 1.645


class WalkLoads(NamedTuple):
    """One foot's `metrics` in a walk of that many `strides`."""

    strides: int
    metrics: Statistics


def loads_among(metrics: Iterable[str]) -> list[str]:
    """Return the name of the load that goes with each pressure-time integral."""
    return [name.removesuffix(_PTI) + LOAD for name in metrics if name.endswith(_PTI)]


def loads_of(steps: StepTable) -> Statistics:
    """Return `<region>_load` for each `<region>_pti` of one foot's steps."""
    stance_s, trusted, whole = steps.stance_s, steps.trusted, steps.measured
    loads: Statistics = {}
    for name in loads_among(steps.names):
        integrals = steps.metric(name.removesuffix(LOAD) + _PTI)
        read = trusted & ~np.isnan(integrals[:, 0])
        load = None
        if read.any():
            total = integrals[read].sum(axis=0)
            total += _of_unread(integrals[read], stance_s[read], stance_s[~read])
            load = _statistic(total, len(steps), int((read & whole).sum()))
        loads[name] = load
    return loads


def _of_unread(integrals: Floats, read_s: Floats, unread_s: Floats) -> Floats:
    """Return the (value, low, high) of the unread strides' sum, by the ratio estimator."""
    read, unread = len(read_s), len(unread_s)
    if not unread or read_s.sum() <= 0:
        return np.zeros(3)
    per_s = integrals.sum(axis=0) / read_s.sum()
    total: Floats = per_s * unread_s.sum()
    margin = UNKNOWN_SHARE * total[0]
    if read >= _FEWEST_FOR_SPREAD:
        sd = (integrals[:, 0] - per_s[0] * read_s).std(ddof=1)
        # The unread strides' own scatter, and the error of the mean that stands in for them.
        margin = _Z_90 * sd * math.sqrt(unread + unread**2 / read)
    widened: Floats = total + margin * np.array([0, -1, 1])
    return widened.clip(0)


def sum_loads(walks: Sequence[WalkLoads]) -> Statistics:
    """Return the loads of several walks together. Their readings must share a unit.

    A walk in which no stride was read is given the others' load for each stride. One whose insole
    lacks a region adds nothing to it, and the statistic's `strides` shows that.
    """
    own = [{n: one for n, one in walk.metrics.items() if n.endswith(LOAD)} for walk in walks]
    unread = [(walk, its) for walk, its in zip(walks, own, strict=True) if not any(its.values())]
    loads: Statistics = {}
    for name in dict.fromkeys(name for its in own for name in its):
        loads[name] = None
        if known := [one for its in own if (one := its.get(name))]:
            total = np.array([(one.value, one.low, one.high) for one in known]).sum(axis=0)
            strides = sum(one.strides for one in known)
            more = sum(walk.strides for walk, its in unread if name in its)
            total *= 1 + more / strides * (1 + UNKNOWN_SHARE * np.array([0, -1, 1]))
            loads[name] = _statistic(total, strides + more, sum(one.measured for one in known))
    return loads


def _statistic(total: Floats, strides: int, measured: int) -> Statistic:
    value, low, high = total.round(DECIMALS).tolist()
    return Statistic(value, low, high, None, strides, measured)
