"""Choosing a wearer's `detect` from the full stances of a calibration.

1. Pick the few sensors whose weighted sum is closest to the total load, in relative error. That
   stresses the strike and toe-off, and leaves no part of a stance uncovered.
2. In swing, read most often those that bear the strike. In stance, those that bear the push-off.
3. Play the calibration through the result, and take its mean delays as `lead` and `lag`.

The constants were chosen on the tuning people, and on the two Moticon walks.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats, Indices
from pipelines.gait.curves import Conversion, to_counts
from pipelines.gait.stances import CONTACT_PERCENT, StanceFinder, frames_in
from pipelines.sampling.detection.rule import LARGEST_SHIFT, LARGEST_WEIGHT, WEIGHT_BITS, Detection
from pipelines.sampling.plan import Task

SENSORS = 6
READINGS_EACH = 2
"""A cycle has this many frames for each sensor."""
STRIKE_S = 0.03
PUSH_OFF_S = 0.2
"""The loads in these first and last parts of a stance decide how often a sensor is read."""
MOST_STANCES = 40
_MOST_FRAMES = 4000
_SWING_S = 0.3
_TAIL_S = 0.06
_SLOWEST_DECAY = 0.7
_OUTLIER_S = 0.05


def learn_detection(stances: Sequence[Floats], task: Task, conversion: Conversion) -> Detection:
    """Learn from full stances, each of shape (frames, sensors), for a shoe with that conversion."""
    counts = [above_rest(conversion, stance) for stance in stances[-MOST_STANCES:]]
    working = np.setdiff1d(np.arange(task.layout.size), list(task.broken))
    sensors, weights = fit_load(counts, working, SENSORS)
    first, last = frames_in(STRIKE_S, task.rate_hz), frames_in(PUSH_OFF_S, task.rate_hz)
    strike = np.mean([one[:first, sensors].mean(axis=0) for one in counts], axis=0)
    toe_off = np.mean([one[-last:, sensors].mean(axis=0) for one in counts], axis=0)
    detection = Detection(
        sensors=tuple(sensors.tolist()),
        weights=tuple(
            np.rint(weights * 2**WEIGHT_BITS).clip(1, LARGEST_WEIGHT).astype(int).tolist()
        ),
        swing=_swing_cycle(strike * weights),
        stance=_cycle(toe_off * weights),
        lead=0,
        lag=0,
    )
    threshold = threshold_in_counts(conversion, task.layout.threshold, task.layout.size)
    finder = StanceFinder(
        structs.replace(task.layout, threshold=threshold),
        task.rate_hz,
        [float(np.median([one.sum(axis=1).max() for one in counts]))],
    )
    finder.held_frames = len(detection.stance)
    lead, lag = _delays(detection, counts, finder, task.rate_hz)
    return structs.replace(detection, lead=lead, lag=lag)


def above_rest(conversion: Conversion, field: Floats) -> Floats:
    """Return how far each count of a field, shape (frames, sensors), is from the unloaded one."""
    return np.abs(to_counts(conversion, field) - to_counts(conversion, np.zeros_like(field[:1])))


def threshold_in_counts(conversion: Conversion, threshold: float, sensors: int) -> int:
    """Return how far a typical sensor's count moves before it is touched."""
    return round(float(np.median(above_rest(conversion, np.full((1, sensors), threshold)))))


def fit_load(stances: Sequence[Floats], among: Indices, most: int) -> tuple[Indices, Floats]:
    """Return the sensors that best stand in for the total load, and weights that keep its peak."""
    frames = np.vstack(stances)
    frames = frames[:: 1 + len(frames) // _MOST_FRAMES]
    shares = frames[:, among] / frames.sum(axis=1, keepdims=True).clip(1e-9)
    picked = sorted(_pick(shares, min(most, len(among))))
    weights = _weights_of(shares[:, picked])
    if not weights.any():
        return among[picked], np.ones(len(picked))
    sensors, weights = among[picked][weights > 0], weights[weights > 0]
    true = np.median([stance.sum(axis=1).max() for stance in stances])
    estimated = np.median([(stance[:, sensors] @ weights).max() for stance in stances])
    return sensors, weights * (true / estimated if estimated else 1)


def _weights_of(shares: Floats) -> Floats:
    """Return the weights, none negative, under which a few columns best sum to 1.

    Each set of them is tried. SciPy's `nnls` would cost every training process 30 MB.
    """
    count = shares.shape[1]
    gram, sums, best = shares.T @ shares, shares.sum(axis=0), np.zeros(count)
    for chosen in map(np.flatnonzero, list(product((0, 1), repeat=count))[1:]):
        weights = np.zeros(count)
        weights[chosen] = np.linalg.lstsq(gram[np.ix_(chosen, chosen)], sums[chosen])[0]
        if weights.min() >= 0 and weights @ sums > (1 + 1e-12) * (best @ sums):
            best = weights
    return best


def _pick(shares: Floats, count: int) -> list[int]:
    """Return the columns that best sum to 1. They are picked greedily, then each twice anew."""
    gram, sums = shares.T @ shares + 1e-6 * np.eye(shares.shape[1]), shares.sum(axis=0)
    picked: list[int] = []
    for _ in range(3 * count):
        picked = picked[1:] if len(picked) == count else picked
        tried = np.array([[*picked, one] for one in range(len(sums)) if one not in picked])
        weights = np.linalg.solve(gram[tried[:, :, None], tried[:, None]], sums[tried][..., None])
        picked = tried[(weights[..., 0] * sums[tried]).sum(axis=1).argmax()].tolist()
    return picked


def _cycle(loads: Floats) -> tuple[int, ...]:
    """Return the order of reading that makes these loads wait least, evenly spread."""
    length, turns = READINGS_EACH * len(loads), np.ones(len(loads))
    for _ in range(length - len(loads)):
        turns[np.argmax((loads + 1e-9) / turns / (turns + 1))] += 1
    credit, cycle = np.zeros(len(loads)), []
    for _ in range(length):
        credit += turns
        cycle.append(int(credit.argmax()))
        credit[cycle[-1]] -= length
    return tuple(cycle)


def _swing_cycle(loads: Floats) -> tuple[int, ...]:
    """Return a cycle with the highest load in every other place, so that no strike is missed."""
    highest = int(loads.argmax())
    others = np.delete(np.arange(len(loads)), highest)
    cycle = [place for at in _cycle(loads[others]) for place in (highest, int(others[at]))]
    return tuple(cycle) or (highest,)


def _delays(
    detection: Detection, stances: Sequence[Floats], finder: StanceFinder, rate_hz: float
) -> tuple[int, int]:
    """Return the usual frames by which the strike and the toe-off are seen late."""
    held, delays = [0] * stances[0].shape[1], []
    tail, swing = frames_in(_TAIL_S, rate_hz), frames_in(_SWING_S, rate_hz)
    for number, stance in enumerate(stances):
        wait = np.zeros((swing + number % len(detection.swing), len(held)))  # Any phase.
        walk = np.vstack([wait, _tail(stance[::-1], tail)[::-1], stance, _tail(stance, tail), wait])
        start = finder.frames + len(wait) + tail
        for row in walk:
            if finder.start is None:
                sensors = detection.outside_stance(finder.frames, walking=True)
            else:
                sensors = [detection.in_stance(finder.frames - finder.start)]
            for sensor in sensors:
                held[sensor] = round(row[sensor])
            if (ended := finder.feed(detection.load(held))) and ended.kind == "stance":
                delays.append((ended.start - start, ended.stop - start - len(stance)))
    if not delays:
        return 0, 0
    usual, reach = np.median(delays, axis=0), _OUTLIER_S * rate_hz
    lead, lag = np.clip(delays, usual - reach, usual + reach).mean(axis=0).clip(0, LARGEST_SHIFT)
    return round(lead), round(lag)


def _tail(stance: Floats, frames: int) -> Floats:
    """Guess the frames after a stance's end, in which the load dies away under the level."""
    totals = stance.sum(axis=1).clip(1e-9)
    ratio = totals[-1] / totals[-min(2, len(totals))]
    first = min(ratio, CONTACT_PERCENT / 100 * totals.max() / totals[-1])
    decay: Floats = first * min(ratio, _SLOWEST_DECAY) ** np.arange(frames)[:, None] * stance[-1]
    return decay
