"""Coverage-improving iterative refinement: CIIR, algorithm 3 of Goudar's thesis."""

import math

import numpy as np

from pipelines.arrays import Mask
from pipelines.sampling.pcss.selection import Selection


def refine(selection: Selection, k: int) -> Selection:
    """Fill an empty selection so that each goal is covered well or not at all.

    The power limit rises to `k` in steps. Each step builds on what the last one chose, and passes
    over the goals for which a covered one can stand in.
    """
    goals, costs = selection.goals, selection.costs
    dearest = math.ceil(costs[costs <= k].max())
    pursued = np.ones(len(goals.sensor), dtype=bool)
    for limit in range(dearest, k + 1):
        selection = _step(selection, pursued, limit)
        covered = goals.coverage(selection.covered) > 0
        pursued = covered | ~goals.equivalent[covered].any(axis=0)
        if (selection.chosen @ costs).max() + 2 * dearest <= limit:
            break  # Power is going spare, so more of it would change nothing.
    if selection.tolerate:
        selection.add_live_backups(k)
    return selection


def _step(start: Selection, pursued: Mask, limit: int) -> Selection:
    """Run PCSS again and again, each time without the goals that miss a rising threshold."""
    trial, stale = start, True
    for threshold in start.tuning.coverages:
        if stale:
            trial = start.filled(pursued, limit)
        coverage = start.goals.coverage(trial.covered)
        pursued = pursued & (coverage >= min(threshold, coverage.max()))
        stale = bool(coverage[~pursued].any())
    trial.abandon(~pursued)
    return trial
