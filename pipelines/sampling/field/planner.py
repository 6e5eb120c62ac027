"""Choosing the samples that say most about a stance's metrics, the most useful first."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats, Indices
from pipelines.gait.metrics import MetricCalculator, metrics_of
from pipelines.sampling.field import intervals
from pipelines.sampling.field.model import AimedRegion, FieldModel, infer_all
from pipelines.sampling.field.prior import PriorFit, fit_prior
from pipelines.sampling.field.shortfall import ODD_LENGTHS, ShortfallTracker, likely_peak_sensors
from pipelines.sampling.field.targets import weight_of
from pipelines.sampling.field.variance import VarianceTracker
from pipelines.sampling.plan import POWER_SLACK, Plan, Task
from pipelines.sampling.schedule import MAX_EPOCHS, Readings, Schedule, mask_of

LENGTHS = {0.93: 0.4, 1.05: 0.4, 1.3: 0.2}
"""The stances that one schedule must serve, as multiples of the usual length, and their weights."""
SHORT_SHARE = 0.15
"""The shortest of them is shorter still if over this share of the calibration's stances are."""
MOST_PICKS = 640
"""How many samples are chosen one by one. An even rotation fills any slots that remain."""
MOST_COMPARISONS = 2_000_000
"""A bound on picks times candidates, which large layouts meet by offering fewer candidates."""

SHARED_OPTIMISM = 0.4
"""Aims that share the frames each get few, fitted to the cross-validated stances. So the intervals
of n aimed regions are wider by this share times (1 - 1 / n)."""

FOLDS = 4
MOST_HELD_OUT = 32
"""This many of the latest stances are held out in turn, to size the intervals."""


def learn(stances: Sequence[Floats], task: Task) -> Plan:
    """Learn the wearer's prior, and fill `k` slots a frame with the samples that matter most."""
    fit = fit_prior(stances, task.layout)
    # An aimed schedule must also find the peak of a slow turn, so it repeats later.
    frames = min(_frames(fit, max(ODD_LENGTHS if task.aimed else LENGTHS)), MAX_EPOCHS)
    rotation = _rotation(frames, task)
    # A schedule that repeats within a usual stance cannot target any one part of it.
    targeted = frames >= fit.prior.usual_frames and rotation.size > 0
    picks, errors = _pick(fit, stances, task, rotation) if targeted else ([], [1.0])
    order = np.concatenate([picks, _fill(rotation, picks, task)]).astype(np.int32)
    # Beyond the picks, the error is taken to fall as that of a mean does.
    later = np.sqrt(len(errors) / np.arange(len(errors) + 1, len(order) + 2))
    curve = np.concatenate([errors, errors[-1] * later]).astype(np.float32)
    widths = np.ones(len(task.calculator.names))
    model = FieldModel(task.layout, task.rate_hz, fit.prior, widths, frames, order, curve)
    return Plan(model.schedule(), _cross_validate(model, stances, task))


def learn_for(schedule: Schedule, stances: Sequence[Floats], task: Task) -> Plan:
    """Learn the same model as `learn` does, for a schedule that was chosen elsewhere."""
    prior, epochs = fit_prior(stances, task.layout).prior, len(schedule)
    order = np.flatnonzero(mask_of(schedule, epochs, task.layout.size)).astype(np.int32)
    widths, curve = np.ones(len(task.calculator.names)), np.ones(len(order) + 1, np.float32)
    model = FieldModel(task.layout, task.rate_hz, prior, widths, epochs, order, curve)
    return Plan(schedule, _cross_validate(model, stances, task))


def _cross_validate(model: FieldModel, stances: Sequence[Floats], task: Task) -> FieldModel:
    """Return the model with its bias and intervals set by stances left out of the prior in turn."""
    schedule = model.schedule()
    aimed = {f"aimed {at}": own for at, own in enumerate({a.sensors: a for a in task.aimed})}
    calculator = _with_only(aimed, task) if aimed else model.calculator
    first = max(len(stances) - MOST_HELD_OUT, 0)
    estimates, truths = [], []
    for fold in range(first, min(first + FOLDS, len(stances))):
        hidden = range(fold, len(stances), FOLDS)
        rest = [stance for at, stance in enumerate(stances) if at not in hidden]
        trial = structs.replace(model, prior=fit_prior(rest or stances, model.layout).prior)
        taken = [(trial, Readings.taken(stances[at], schedule)) for at in hidden]
        estimates += [one.estimates for one in infer_all(taken, calculator)]
        truths += [calculator.measure(stances[at]) for at in hidden]
    (values, _, highs), true = np.array(estimates).transpose(1, 0, 2), np.array(truths)
    lifts = intervals.lifts_of(values, true, calculator.names)
    share = len(model.order) / (model.epochs * model.layout.size)
    per_sensor = share * model.prior.usual_frames
    widths = intervals.width_factors(values * (1 + lifts) - true, highs - values, per_sensor)
    lifts /= 1 - share or 1
    widths[calculator.basic :] *= 1 + SHARED_OPTIMISM * (1 - 1 / max(len(aimed), 1))
    regions = []
    for name, sensors in aimed.items():
        rows = [calculator.names.index(metric) for metric in metrics_of(name)]
        regions.append(AimedRegion(sensors, *(tuple(of[rows].tolist()) for of in (widths, lifts))))
    basic = slice(calculator.basic)
    return structs.replace(model, widths=widths[basic], lifts=lifts[basic], aimed=tuple(regions))


def _with_only(regions: Mapping[str, Sequence[int]], task: Task) -> MetricCalculator:
    """Return a calculator of the basic metrics and these regions', which needs no force."""
    sensors = tuple(structs.replace(one, regions=(), area_cm2=None) for one in task.layout.sensors)
    layout = structs.replace(task.layout, sensors=sensors).with_regions(regions)
    return MetricCalculator(layout, task.rate_hz, derived=True)


def _frames(fit: PriorFit, length: float) -> int:
    return max(round(length * fit.prior.usual_frames), 1)


def _rotation(frames: int, task: Task) -> Indices:
    """Return each frame's readable cells in rotation order, shape (frames, readable sensors).

    However many are taken from the front of each row, they cover the sole evenly over time.
    """
    sensors = np.flatnonzero(task.readable)
    golden = (np.sqrt(5) - 1) / 2
    places = np.argsort(np.argsort(np.arange(len(sensors)) * golden % 1)) / max(len(sensors), 1)
    frame = np.arange(frames)[:, None]
    return frame * task.layout.size + sensors[np.argsort((places - frame * golden) % 1, axis=1)]


def _pick(
    fit: PriorFit, stances: Sequence[Floats], task: Task, rotation: Indices
) -> tuple[list[int], list[float]]:
    """Return cells chosen greedily, and the expected error before any and after each."""
    period, readable = rotation.shape
    slots = min(task.k, MOST_PICKS // period)
    most = min(slots, readable) * period
    offered = min(readable, max(MOST_COMPARISONS // (most * period), 2 * slots))
    likely = {aim: likely_peak_sensors(stances, aim.sensors) for aim in task.aimed}
    if likely and offered < readable:  # Their sensors are offered at every frame.
        is_aimed = np.isin(rotation % task.layout.size, np.concatenate(list(likely.values())))
        rotation = np.take_along_axis(rotation, np.argsort(~is_aimed, stable=True), axis=1)
        offered = min(readable, offered + int(is_aimed[0].sum()))
    candidates = rotation[:, :offered].ravel()
    costs = task.layout.costs[candidates % task.layout.size]
    lengths = [_frames(fit, length) for length in LENGTHS]
    lengths[0] = min(lengths[0], round(np.quantile(fit.frames, SHORT_SHARE)))
    trackers = {
        VarianceTracker(fit, task, frames, candidates, most): weight
        for frames, weight in zip(lengths, LENGTHS.values(), strict=True)
    }
    peaks = {
        ShortfallTracker(stances, sensors, candidates, period): weight_of(aim)
        for aim, sensors in likely.items()
        if aim.kind == "peak"
    }
    every: list[tuple[VarianceTracker | ShortfallTracker, float]]
    every = [*trackers.items(), *peaks.items()]
    room = np.full((period, offered), slots + POWER_SLACK)  # In each candidate's frame.
    picks, errors = [], [1.0]
    while (fits := costs <= room.ravel()).any():
        gains = np.zeros(len(candidates))
        for tracker, weight in every:
            own = tracker.gains()
            gains[: len(own)] += weight * own
        best = int(np.where(fits, gains / costs, -1).argmax())
        room[best // offered] -= costs[best]
        room.flat[best] = 0
        for tracker, _ in every:
            tracker.take(best)
        picks.append(int(candidates[best]))
        errors.append(sum(weight * one.error() for one, weight in trackers.items()) ** 0.5)
    return picks, errors


def _fill(rotation: Indices, picks: Sequence[int], task: Task) -> Indices:
    """Return the cells that bring each frame up to `k`, one round over the frames at a time."""
    costs = task.layout.costs[rotation % task.layout.size]
    unread = np.isin(rotation, picks, invert=True)
    room = task.k + POWER_SLACK - (costs * ~unread).sum(axis=1, keepdims=True)
    spent = (costs * unread).cumsum(axis=1)
    added = unread & (spent <= room)
    scatter = np.random.default_rng(0).random(np.count_nonzero(added))
    cells: Indices = rotation[added][np.argsort(spent[added] + scatter)]
    return cells
