"""From calibration stances to a `pcss` plan."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices, Mask
from pipelines.sampling.pcss.goals import USUAL, Goals, Tuning, find_goals
from pipelines.sampling.pcss.maps import at_least, find_fits, fit_lines
from pipelines.sampling.pcss.model import (
    GoalWindows,
    Grid,
    Maps,
    PcssModel,
    RefitData,
    Slot,
    schedule_from,
)
from pipelines.sampling.pcss.selection import Selection, refine
from pipelines.sampling.plan import Plan, Task
from pipelines.sampling.ridge import fit_ridge

MOST_TOLERATED = 2
"""As far as the thesis goes. OFTC's search can grow as the number of sensors to this power."""

MOST_REFIT_STANCES = 100
"""How many of the latest calibration stances a model keeps, to refit from after a failure."""

MOST_SOURCES = 128
"""On a larger insole, samples are chosen from only this many sensors."""


def learn(stances: Sequence[Floats], task: Task, tuning: Tuning = USUAL) -> Plan:
    """Plan with ever looser maps, for as long as that lowers the leave-one-out error.

    Looser maps cover more goals, each less exactly. The loosest always cover one.
    """
    grid = Grid.over(stances)
    fields = np.stack([grid.thinned(stance) for stance in stances])
    metrics = np.stack([task.calculator.measure(stance) for stance in stances])
    goals = find_goals(stances, fields, task, tuning)
    reach = math.ceil(tuning.reach * grid.epochs)
    sources = _sources(fields, goals, task)
    fits = find_fits(fields, sources, goals.target_frame, goals.target_sensor, reach)

    models: list[PcssModel] = []
    errors = [math.inf]
    for least in tuning.fits:
        predicts = at_least(fits, least)
        backs = at_least(fits, least * tuning.backup_share) if task.tolerate else predicts
        selection = refine(Selection(goals, predicts, backs, task, tuning), task.k)
        if not selection.covered.any():
            continue
        maps, windows = _maps(selection, fits, fields), _windows(selection, fields)
        read = np.where(selection.chosen, fields, np.nan).reshape(len(fields), -1)
        ridge = fit_ridge(windows.measure(maps.predict(read), task.layout.threshold), metrics)
        errors.append(np.log(task.wanted(ridge.margins) + 1e-9).sum())
        if errors[-1] >= errors[-2]:
            break
        slots, refit_data = _slots(selection, grid), _refit_data(selection, fields, metrics)
        models.append(
            PcssModel(task.layout, task.rate_hz, grid, slots, maps, windows, ridge, refit_data)
        )
    return Plan(schedule_from(models[-1].slots, grid.period), models[-1])


def _sources(fields: Floats, goals: Goals, task: Task) -> Mask:
    """Return the sensors to choose from: readable ones, with goals and heavy loads first."""
    is_goal = np.isin(np.arange(task.layout.size), goals.sensor)
    order = np.lexsort((-fields.max(axis=1).mean(axis=0), ~is_goal))
    return np.isin(np.arange(task.layout.size), order[task.readable[order]][:MOST_SOURCES])


def _maps(selection: Selection, fits: scipy.sparse.csr_array, fields: Floats) -> Maps:
    """Fit a line to each covered target from the best sample of each sensor that backs it."""
    goals, size = selection.goals, fields.shape[2]
    targets = np.flatnonzero(selection.covered)
    itself = goals.target_frame[targets] * size + goals.target_sensor[targets]
    chosen = np.flatnonzero(selection.chosen)
    quality = (fits[chosen] * selection.backs[chosen])[:, targets].toarray().T
    columns = [itself]
    for _ in range(selection.tolerate + 2):
        best = chosen[quality.argmax(axis=1)]
        columns.append(np.where(quality.any(axis=1), best, itself))
        quality[chosen % size == best[:, None] % size] = 0
    columns += _stand_in_samples(selection, targets, itself)

    samples = np.column_stack(columns)
    flat = fields.reshape(len(fields), -1)
    slopes, intercepts = fit_lines(flat[:, samples], flat[:, itself, None])
    same = samples == itself[:, None]
    return Maps(samples, np.where(same, 1.0, slopes), np.where(same, 0.0, intercepts))


def _stand_in_samples(selection: Selection, targets: Indices, itself: Indices) -> list[Indices]:
    """Return, for each place in the queue, the stand-in that predicts each target, or `itself`."""
    size = len(selection.costs)
    owners = selection.owner[targets]
    queues = [selection.stand_ins[owner] + (owner % size,) * selection.tolerate for owner in owners]
    columns = []
    for place in range(selection.tolerate):
        samples = owners - owners % size + [queue[place] for queue in queues]
        columns.append(np.where(selection.backs[samples, targets] > 0, samples, itself))
    return columns


def _windows(selection: Selection, fields: Floats) -> GoalWindows:
    goals, covered = selection.goals, selection.covered
    kept, starts = np.unique(goals.target_goal[covered], return_index=True)
    features = tuple(goals.features[at] for at in goals.feature[kept])
    frames = goals.target_frame[covered]
    usual = fields.mean(axis=0)[frames, goals.target_sensor[covered]]
    return GoalWindows(features, starts, frames, usual)


def _slots(selection: Selection, grid: Grid) -> tuple[Slot, ...]:
    size = len(selection.costs)
    return tuple(
        Slot(grid.slot_of(sample // size), (sample % size, *selection.stand_ins.get(sample, ())))
        for sample in np.flatnonzero(selection.chosen).tolist()
    )


def _refit_data(selection: Selection, fields: Floats, metrics: Floats) -> RefitData:
    size = len(selection.costs)
    possible = selection.chosen.copy()
    for sample, stand_ins in selection.stand_ins.items():
        possible[sample // size, list(stand_ins)] = True
    readings = fields[-MOST_REFIT_STANCES:, possible]
    return RefitData(
        samples=np.flatnonzero(possible),
        scheduled=selection.chosen[possible],
        readings=readings,
        metrics=metrics[-MOST_REFIT_STANCES:],
    )
