"""Telling a sensor's fault from a change of gait: a fault moves one sensor, and leaves the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Mask
from pipelines.faults.baseline import Baseline
from pipelines.faults.crosscheck import Deviations, Evidence, gaussian_deviations, weigh
from pipelines.faults.symptoms import FaultKind

AT_ONCE = 2
"""The most gain faults that are named together. More than that is a change of gait."""

STEP_TOLERANCE = 0.12
DRIFT_TOLERANCE = 0.4
"""The shift that a healthy sensor may show against the strides just before, and calibration."""
SUSPECT_SCORE = 0.8
SURE_SCORE = 1.6
PLAIN_SCORE = 3.5
"""Scores that raise a suspicion, confirm it after SURE_STRIDES, and confirm it at once."""
SUSPECT_STRIDES = 3
SURE_STRIDES = 8

BORNE_OUT = 0.4
"""The full strides alone, against the calibration, must show this share of a shift."""
CALM = 0.18
"""The other sensors are as before while their loads' root mean square shift is below this."""
HEAVY = 5
"""No change of gait takes one sensor from this many thresholds to nothing at all."""
FEWEST_STRIDES = 10
"""A gain is judged against no fewer healthy strides."""
MENDED_SHIFT = 0.25


class Look(Struct, frozen=True):
    """What a full stride showed."""

    loads: list[float]
    symptoms: dict[int, FaultKind]


class Fault(Struct, frozen=True):
    """A confirmed fault. For the kind `gain`, it has the factor, and the shift from calibration."""

    kind: FaultKind
    gain: float | None = None
    shift: float = 0.0


@dataclass(frozen=True)
class Case:
    """The strides in question, and the healthy ones before them. Loads are (strides, sensors)."""

    baseline: Baseline
    check: Deviations
    reference: Floats
    recent: Floats
    working: Mask
    watched: Mask

    def stepped(self, within: int) -> tuple[list[int], int]:
        """Return the sensors whose gain seems to have changed lately, and how many strides ago."""
        if min(len(self.recent), within) < SUSPECT_STRIDES:
            return [], 0
        scores = self._weigh(self.watched).score(STEP_TOLERANCE)[SUSPECT_STRIDES - 1 : within]
        if scores.max() <= SUSPECT_SCORE:
            return [], 0
        strides = SUSPECT_STRIDES + int(scores.max(axis=1).argmax())
        return list(self._steps(strides)), strides

    def drifted(self, looks: Sequence[Look], *, sure: bool) -> dict[int, float]:
        """Return the shift of each sensor that is far from calibration while the rest are not."""
        loads, used = np.array([look.loads for look in looks]), self.working & self.baseline.loaded
        trial = _Trial(gaussian_deviations, self.baseline.loads, loads, DRIFT_TOLERANCE)
        found = trial.culprits(used)
        least = SURE_SCORE if sure else 0
        return {sensor: shift for sensor, (shift, score) in found.items() if score > least}

    def verdict(self, looks: Sequence[Look]) -> dict[int, Fault] | None:
        """Return the faults, if any, that full strides bear out, or None if it is too early."""
        if faults := self._by_symptoms(looks):
            return faults
        steps = self._steps(len(self.recent))
        needed = SURE_SCORE if len(self.recent) >= SURE_STRIDES else PLAIN_SCORE
        shifts = {sensor: shift for sensor, (shift, score) in steps.items() if score > needed}
        shifts = shifts or self.drifted(looks, sure=True)
        faults = {
            sensor: Fault("gain", round(float(np.exp(shift)), 2), seen)
            for sensor, shift in shifts.items()
            if (seen := self._from_calibration(sensor, looks, shifts)) / shift > BORNE_OUT
        }
        return faults or (None if self._lingers() else {})

    def mended(self, sensor: int, fault: Fault, looks: Sequence[Look]) -> bool:
        """Return whether a broken sensor reads well in these full strides."""
        if any(sensor in look.symptoms for look in looks):
            return False
        if not self.baseline.loaded[sensor]:
            return True
        shift = self._from_calibration(sensor, looks, [])
        undone = fault.gain is None or (fault.shift - shift) / np.log(fault.gain) > 0.65
        return abs(shift) < MENDED_SHIFT and undone

    def ordinary(self, look: Look) -> bool:
        """Return whether a full stride is like the others, but for the sensors that look wrong."""
        others = _without(self.working & self.baseline.loaded, look.symptoms)
        return shift_between(self.reference, np.array([look.loads]), others) < 1.5 * CALM

    def _by_symptoms(self, looks: Sequence[Look]) -> dict[int, Fault]:
        """A sensor that bears no load any more is dead only if the gait does not explain it."""
        lasting = {
            sensor: kind
            for sensor, kind in looks[-1].symptoms.items()
            if self.working[sensor] and all(sensor in look.symptoms for look in looks)
        }
        dead = [sensor for sensor, kind in lasting.items() if kind == "dead"]
        loads = np.array([look.loads for look in looks])
        others = _without(self.working & self.baseline.loaded, lasting)
        heavy = (self.baseline.peak[dead] > HEAVY * self.baseline.threshold).all()
        silent = len(dead) <= AT_ONCE and heavy and not loads[:, dead].any()
        believed = silent or shift_between(self.reference, loads, others) < CALM
        return {s: Fault(kind) for s, kind in lasting.items() if kind != "dead" or believed}

    def _lingers(self) -> bool:
        return bool(self._weigh(self.watched).score(STEP_TOLERANCE)[-1].max() > 0)

    def _weigh(self, used: Mask) -> Evidence:
        return weigh(self.check, self.reference, self.recent, used)

    def _steps(self, strides: int) -> dict[int, tuple[float, float]]:
        trial = _Trial(self.check, self.reference, self.recent[-strides:], STEP_TOLERANCE)
        return trial.culprits(self.watched)

    def _from_calibration(
        self, sensor: int, looks: Sequence[Look], doubted: Iterable[int]
    ) -> float:
        used = _without(self.working & self.baseline.loaded, doubted)
        used[sensor] = True
        loads = np.array([look.loads for look in looks])
        return float(weigh(gaussian_deviations, self.baseline.loads, loads, used).shift[-1, sensor])


@dataclass(frozen=True)
class _Trial:
    check: Deviations
    reference: Floats
    loads: Floats
    tolerance: float

    def culprits(self, used: Mask) -> dict[int, tuple[float, float]]:
        """Return the shift and score of the few sensors without which all the rest agree."""
        if len(self.reference) < FEWEST_STRIDES:
            return {}
        named: list[int] = []
        while (scores := self._judge(_without(used, named))[1]).max() > (
            SUSPECT_SCORE if named else 0
        ):
            if len(named) == AT_ONCE:
                return {}
            named.append(int(scores.argmax()))
        rest = _without(used, named)
        if not named or shift_between(self.reference, self.loads, rest) > CALM:
            return {}
        found = {}
        for sensor in named:
            shifts, scores = self._judge(_without(used, set(named) - {sensor}))
            found[sensor] = float(shifts[sensor]), float(scores[sensor])
        return {sensor: one for sensor, one in found.items() if one[1] > 0}

    def _judge(self, used: Mask) -> tuple[Floats, Floats]:
        evidence = weigh(self.check, self.reference, self.loads, used)
        return evidence.shift[-1], evidence.score(self.tolerance)[-1]


def shift_between(before: Floats, after: Floats, sensors: Mask) -> float:
    """Return how far some sensors' loads have moved, as a root mean square logarithm.

    It goes by the half of the later strides that moved least, since a turn is no change of gait.
    """
    if not sensors.any():
        return 0.0
    usual = np.median(before[:, sensors], axis=0)
    floor = 0.2 * usual.mean() + 1e-9
    shifts = np.log((after[:, sensors] + floor) / (usual + floor))
    calmest = np.argsort((shifts**2).sum(axis=1))[: (len(shifts) + 1) // 2]
    return float(np.sqrt((shifts[calmest].mean(axis=0) ** 2).mean()))


def _without(sensors: Mask, left_out: Iterable[int]) -> Mask:
    kept = sensors.copy()
    kept[list(left_out)] = False
    return kept
