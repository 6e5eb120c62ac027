"""Fitting a plan's checks to a calibration, after Goudar (2013), chapter 3 and algorithm 4.

1. Make a probe of each reading scheduled in the first `PROBED_SHARE` of the usual stance.
2. Regress each on the earlier probe that explains most of it, and size its band by what is left.
3. Fit bands to the swing and stance times.

Departures: the planner's schedule is kept, where the thesis builds one for detection. Single
readings are regressed, since a peak is known only once it has passed. Excesses are added up, not
counted, so that one large one trips at once. Times are checked too, since a turn often shows before
the foot lands. The constants were chosen on half of gaitpdb's people.
"""

import math
from collections.abc import Sequence

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.outliers.checks import MOST_PROBES, Band, Checks, Probe
from pipelines.sampling.plan import Plan
from pipelines.sampling.schedule import mask_of

PROBED_SHARE = 0.6
"""The share of the usual stance that is probed. A later trip would come too late to pay."""
URGENCY = 2.0
URGENT_SHARE = 0.1
"""A probe at the strike weighs 1 + URGENCY, and the extra fades over this share of a stance."""
READING_SLACK = 1.5
TOLERANCE = 0.17
"""In spreads: a reading's slack, and the weighted mean excess over all probes that trips."""
FLOOR = 0.01
LOAD_FLOOR = 0.02
"""In usual peaks: the least spread of any reading, and what a load of one peak adds to that."""

LEAST_GAIN = 0.05
"""The R² that an earlier probe must give in order to be used: the thesis's ε."""
SHRINKAGE = 0.4
CORRELATION_REACH = 0.25
"""Correlations shrink towards a prior, in which a sensor's own fade over a quarter stance."""

TIME_SLACK = 2.0
SWING_WEIGHT = 1.3
STANCE_WEIGHT = 0.33
TIME_FLOOR = 0.04
"""A swing's or stance's slack in spreads, its score a spread, and its least relative spread."""
OVERTIME = 0.2
"""The share by which a stance may run long, unless this wearer's stances vary by more."""

FEWEST_SWINGS = 2
CLIP_SPREADS = 3.0
"""In robust spreads. A calibration value beyond it, as in a turn, counts as one at it."""
_MAD_TO_SD = 1.4826


def learn_checks(
    stances: Sequence[Floats], plan: Plan, swings_s: Sequence[float | None] = ()
) -> Checks:
    """Return a plan's checks in physical units, from full stances of shape (frames, sensors).

    `swings_s` are those strides' swing times, where known. They give the earliest warning.
    """
    layout = plan.model.layout
    if all(len(sensors) == layout.size for sensors in plan.schedule):
        return Checks()
    stance = _time_band([len(field) for field in stances], STANCE_WEIGHT)
    swings = [swing_s * plan.model.rate_hz for swing_s in swings_s if swing_s is not None]
    swing = _time_band(swings, SWING_WEIGHT) if len(swings) >= FEWEST_SWINGS else None
    overtime = math.ceil(max(OVERTIME * stance.centre, CLIP_SPREADS / TIME_SLACK * stance.slack))
    return Checks(_probes(stances, plan, stance.centre), swing, stance, overtime).in_samples(1)


def _time_band(frames: Sequence[float], weight: float) -> Band:
    centre = float(np.median(frames))
    floor = max(TIME_FLOOR * centre, 1.0)  # The clock's own step is one frame.
    spread = math.hypot(_MAD_TO_SD * np.median(np.abs(np.subtract(frames, centre))), floor)
    return Band(centre, TIME_SLACK * spread, weight / spread).scaled(1)


def _probes(stances: Sequence[Floats], plan: Plan, usual_frames: float) -> tuple[Probe, ...]:
    """Return a probe for each early reading. Arrays are (stances, probes) or (probes,)."""
    layout = plan.model.layout
    frames, sensors = _cells(plan, math.ceil(PROBED_SHARE * usual_frames))
    if not frames.size:
        return ()
    readings = np.array([_read(field, frames, sensors) for field in stances])
    peak = max(float(np.median([field.max() for field in stances])), layout.threshold) or 1.0
    centres = np.median(readings, axis=0)
    floors = peak * np.sqrt(FLOOR**2 + LOAD_FLOOR**2 * np.abs(centres) / peak)
    covariance = _covariance(readings - centres, floors)

    phases = frames / usual_frames
    prior_correlation = (sensors[:, None] == sensors) * np.exp(
        -np.abs(phases[:, None] - phases) / CORRELATION_REACH
    )
    sources, slopes, spreads = _regress(covariance, prior_correlation)
    spreads = np.maximum(spreads, floors)

    urgency = 1 + URGENCY * np.exp(-phases / URGENT_SHARE)
    weights = urgency / urgency.sum() / (TOLERANCE * spreads)
    bands = map(Band, centres.tolist(), (READING_SLACK * spreads).tolist(), weights.tolist())
    return tuple(
        map(Probe, frames.tolist(), sensors.tolist(), bands, sources.tolist(), slopes.tolist())
    )


def _cells(plan: Plan, count: int) -> tuple[Indices, Indices]:
    """Return the frames and sensors scheduled in the first `count`, thinned if too many."""
    frames, sensors = np.nonzero(mask_of(plan.schedule, count, plan.model.layout.size))
    kept = np.linspace(0, len(frames) - 1, min(len(frames), MOST_PROBES)).round().astype(np.intp)
    return frames[kept], sensors[kept]


def _read(field: Floats, frames: Indices, sensors: Indices) -> Floats:
    """Return some cells of a stance. After toe off there is no load."""
    return np.where(frames < len(field), field[frames.clip(max=len(field) - 1), sensors], 0.0)


def _covariance(misses: Floats, floors: Floats) -> Floats:
    """Return the probes' covariance, with extreme misses clipped and no spread under its floor."""
    limits = CLIP_SPREADS * np.hypot(_MAD_TO_SD * np.median(np.abs(misses), axis=0), floors)
    clipped = misses.clip(-limits, limits)
    # Few stances understate the spread, and leave the centre itself uncertain.
    inflation = (len(clipped) + 1) / max(len(clipped) - 1, 1)
    covariance: Floats = inflation * clipped.T @ clipped / len(clipped) + np.diag(floors**2)
    return covariance


def _regress(covariance: Floats, prior_correlation: Floats) -> tuple[Indices, Floats, Floats]:
    """Return each probe's best earlier predictor, the slope on it, and the spread that is left.

    This is the first round of algorithm 4's forward selection. Further rounds gained nothing.
    """
    spreads = np.sqrt(covariance.diagonal())
    correlations = (1 - SHRINKAGE) * covariance / np.outer(
        spreads, spreads
    ) + SHRINKAGE * prior_correlation
    earlier = np.tril(correlations, -1)
    earlier[earlier**2 < LEAST_GAIN] = 0
    sources = np.abs(earlier).argmax(axis=1)
    best = earlier[np.arange(len(sources)), sources]
    return sources, best * spreads / spreads[sources], spreads * np.sqrt(1 - best**2)
