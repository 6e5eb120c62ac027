"""Deciding a suspicion: whether a signal cannot be a foot's, or a load has changed for good."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats, Mask
from pipelines.faults.baseline import Baseline
from pipelines.faults.crosscheck import Change, Reference
from pipelines.faults.stability import ROUGH, STABLE, shift_between, without
from pipelines.faults.symptoms import FaultKind

AT_ONCE = 2
"""The most sensors that are called dead on their own signal, or ever given a fault of gain."""
HEAVY = 5
"""No change of gait takes a sensor from this many thresholds to nothing, and spares the next."""
FEWEST_STRIDES = 10
"""A change is judged against no fewer strides."""
RISE_OVER_FALL = 1.3
"""On the logarithmic scale, 30 % less lies this much further off than 30 % more."""


class Threshold(NamedTuple):
    """What a `Change` must show. `shift` is that of a rise."""

    score: float
    shift: float
    rest: float = math.inf
    share: float = 0.0
    strides: int = 1
    own: float = 0.7
    """The share of `shift` that its first sensor's own load must show, apart from the others'."""

    def met_by(self, change: Change) -> bool:
        own = math.log(next(iter(change.factors.values())))
        shift, own = (max(one, -one / RISE_OVER_FALL) for one in (change.shift, own))
        large = shift >= self.shift and own >= self.own * self.shift
        lasting = change.share >= self.share and change.strides >= self.strides
        return large and lasting and change.score >= self.score and change.rest <= self.rest


WINDOWS = {
    3: Threshold(score=3.6, shift=0.28, rest=2.5, share=1.0, strides=3),
    9: Threshold(score=3.0, shift=0.19, rest=2.0, share=0.7, strides=7),
    12: Threshold(score=2.0, shift=0.26, rest=1.3, share=0.5, strides=9),
}
"""What raises a suspicion, over so many of the latest strides."""
IN_FULL = Threshold(score=3.3, shift=0.3)
"""What raises one in a single full stride, against the calibration."""
LINGERS = Threshold(score=2.8, shift=0.16, share=0.5)
LASTING = Threshold(score=3.5, shift=0.2, rest=1.3, share=0.7, strides=12)
OBVIOUS = Threshold(score=5.3, shift=0.35, rest=1.6, share=0.8, strides=6)
"""What keeps a suspicion open, confirms it, and confirms it early for up to AT_ONCE sensors."""
SUSTAINED = Threshold(score=2.0, shift=0.27, rest=1.0, share=0.5, strides=18)
"""What confirms it for as few sensors under a gait that varies too much for a higher score."""
ISOLATED = OBVIOUS._replace(rest=0.8)
"""What confirms it for as few sensors although the gait's timing has left the calibration's."""
DRIFTED = 0.35
"""The shift from the calibration that counts where no step was seen."""
BORNE_OUT = 0.4
"""The full strides alone, against the calibration, must show this share of a step."""
RECOVERED_SHIFT = 0.25

Check = Callable[[Floats, Mask], Floats]
"""Another cross-check: (loads, sensors to use) → loads without what the other sensors explain."""


class FullObservation(Struct, frozen=True):
    loads: list[float]
    symptoms: dict[int, FaultKind]
    alike: bool = True
    """Whether it loaded the sensors in the calibration's order."""


class Fault(Struct, frozen=True):
    """A confirmed fault.

    One of gain has the logarithm of its factor: `shift` from the calibration, and `step` from the
    strides just before it.
    """

    kind: FaultKind
    shift: float = 0.0
    step: float = 0.0
    blind: bool = False
    """Whether the gait was learned anew without this sensor, so that its true load is unknown."""
    declared: bool = False
    """Whether a person said so. Only a person ends it. It has no shift if none was seen."""

    @property
    def gain(self) -> float | None:
        """What the sensor reads over what it should, for a fault of gain."""
        return round(math.exp(self.shift), 2) if self.kind == "gain" and self.shift else None


class Assessment(NamedTuple):
    """The changes that are confirmed or, if none is, whether one still may be."""

    changes: Sequence[Change] = ()
    lingers: bool = False
    needs_full_strides: bool = False
    """Whether only more full strides can tell."""
    widespread: bool = False
    """Whether a change has lasted, but over too much of the sole to be given a place."""


@dataclass(frozen=True)
class FaultHypothesis:
    """The strides in question, and the healthy ones before them. Loads are (strides, sensors)."""

    baseline: Baseline
    check: Check | None
    neighbours: Mask
    reference: Floats
    recent: Floats
    working: Mask
    watched: Mask

    def stepped(self, within: int) -> Change | None:
        """Return a change that the latest strides, but no more than `within`, seem to show."""
        for strides, least in WINDOWS.items():
            if strides <= min(len(self.recent), within):
                changes = self._steps(self.recent[-within:], least, strides)
                if changes and least.met_by(changes[0]):
                    return changes[0]
        return None

    def drifted(self, full: FullObservation) -> Change | None:
        """Return a change since the calibration that one full stride seems to show."""
        changes = self._since_calibration([full], IN_FULL)
        if not (changes and IN_FULL.met_by(change := changes[0])):
            return None
        # Where the plan reads these sensors, the strides before must not speak against it.
        if self.watched[list(change.factors)].all() and not self._skips_sensors:
            drifts = self._find(self.baseline.loads, self.recent, self.watched, LINGERS)
            return change if drifts and LINGERS._replace(shift=DRIFTED).met_by(drifts[0]) else None
        return change

    def assess(self, full_strides: Sequence[FullObservation], *, stepped: bool) -> Assessment:
        """Judge a suspicion by the strides since it began, of which `full_strides` were full."""
        seen = self._assess(full_strides, 0.0 if stepped else DRIFTED)
        if seen.changes and 2 * sum(full.alike for full in full_strides) < len(full_strides):
            few = all(len(change.factors) <= AT_ONCE for change in seen.changes)
            if stepped and few and all(map(ISOLATED.met_by, seen.changes)):
                return seen
            lasted = len(self.recent) >= LASTING.strides
            return Assessment(lingers=not lasted, widespread=lasted)
        return seen

    def _assess(self, full_strides: Sequence[FullObservation], least: float) -> Assessment:
        in_full = self._since_calibration(full_strides, LINGERS)
        steps = self._steps(self.recent, SUSTAINED)
        by_full_strides = self._skips_sensors and len(self.baseline.loads) >= FEWEST_STRIDES
        if by_full_strides or any(not self.watched[list(one.factors)].all() for one in in_full):
            seen = _apply_thresholds([_prolonged(change, steps) for change in in_full], least)
            if seen.changes or seen.lingers or by_full_strides:
                return seen._replace(needs_full_strides=seen.lingers)
        seen = _apply_thresholds(steps, 0.0)
        if not (seen.changes or seen.lingers):
            drifts = self._find(self.baseline.loads, self.recent, self.watched, LINGERS)
            seen = _apply_thresholds(drifts, DRIFTED)
        borne_out = [change for change in seen.changes if self._borne_out(change, full_strides)]
        return seen._replace(changes=borne_out)

    def lingers(self) -> bool:
        """Return whether the strides in question still show a step."""
        return any(map(LINGERS.met_by, self._steps(self.recent, LINGERS)))

    def faults(self, full_strides: Sequence[FullObservation]) -> dict[int, Fault]:
        """Return the faults whose symptoms show in all of these full strides."""
        lasting = {
            sensor: kind
            for sensor, kind in full_strides[-1].symptoms.items()
            if self.working[sensor] and all(sensor in full.symptoms for full in full_strides)
        }
        dead = [sensor for sensor, kind in lasting.items() if kind == "dead"]
        believed = self.unexplained(dead, _loads_of(full_strides), lasting, STABLE)
        return {s: Fault(kind) for s, kind in lasting.items() if kind != "dead" or believed}

    def recovered(self, sensor: int, fault: Fault, full_strides: Sequence[FullObservation]) -> bool:
        """Return whether a broken sensor behaves like one again, or has lost its fault of gain."""
        if any(sensor in full.symptoms for full in full_strides):
            return False
        if fault.kind != "gain":
            return True
        if fault.declared or not fault.step:
            return False
        shift = self.shift_from_calibration(sensor, full_strides)
        return abs(shift) < RECOVERED_SHIFT and (fault.shift - shift) / fault.step > 0.65

    def shift_from_calibration(
        self, sensor: int, full_strides: Sequence[FullObservation], *others: int
    ) -> float:
        """Return the logarithm of a sensor's factor in full strides. `others` have changed too."""
        used = self.working.copy()
        used[sensor] = True
        reference = self._fit(self.baseline.loads, used)
        return math.log(
            reference.factors(_loads_of(full_strides), sorted({sensor, *others}))[sensor]
        )

    def ordinary(self, full: FullObservation) -> bool:
        """Return whether a full stride is like the others, but for the sensors that look wrong."""
        others = without(self.working & self.baseline.loaded, full.symptoms)
        return shift_between(self.reference, _loads_of([full]), others) < ROUGH

    def unexplained(
        self, dead: list[int], loads: Floats, suspected: Iterable[int], limit: float
    ) -> bool:
        """Return whether the gait in these loads gives no reason why some sensors bear no load."""
        others = without(self.working & self.baseline.loaded, suspected)
        since_calibration = shift_between(self.baseline.loads, loads, others)
        heavy = self.baseline.peak[dead] > HEAVY * self.baseline.threshold
        alone = len(dead) <= AT_ONCE and heavy.all() and not self._neighbours_fell(dead, loads)
        if alone and since_calibration < 2 * ROUGH:
            return True
        return (
            shift_between(self.reference, loads, others) < limit and since_calibration < 1.5 * limit
        )

    @cached_property
    def _skips_sensors(self) -> bool:
        """Whether the plan skips loaded sensors, so that only full strides show a change whole."""
        return bool((self.working & self.baseline.loaded & ~self.watched).any())

    @cached_property
    def _fits(self) -> dict[tuple[bytes, bytes], Reference]:
        return {}

    def _fit(self, reference: Floats, used: Mask) -> Reference:
        """One stride's questions ask for the same fit several times."""
        if (key := (reference.tobytes(), used.tobytes())) not in self._fits:
            self._fits[key] = Reference(reference, used)
        return self._fits[key]

    def _neighbours_fell(self, dead: list[int], loads: Floats) -> bool:
        """Whether the sensors that load at the same time as these have lost most of theirs too."""
        others = np.flatnonzero(without(self.working & self.baseline.loaded, dead))
        if not others.size:
            return False
        shape = self.baseline.shape / (np.linalg.norm(self.baseline.shape, axis=0) + 1e-9)
        alike = others[(shape[:, dead].T @ shape[:, others]).argmax(axis=1)]
        return bool(
            (np.median(loads[:, alike], axis=0) < 0.4 * self.baseline.usual_load[alike]).any()
        )

    def _borne_out(self, change: Change, full_strides: Sequence[FullObservation]) -> bool:
        (sensor, factor), *_ = change.factors.items()
        seen = self.shift_from_calibration(sensor, full_strides, *change.factors)
        return seen / math.log(factor) > BORNE_OUT

    def _steps(self, loads: Floats, least: Threshold, latest: int = 0) -> list[Change]:
        reference = self.reference
        if self.check:
            reference, loads = (self.check(one, self.watched) for one in (reference, loads))
        return self._find(reference, loads, self.watched, least, latest)

    def _since_calibration(
        self, full_strides: Sequence[FullObservation], least: Threshold
    ) -> list[Change]:
        loads = _loads_of(full_strides)
        touched = self.baseline.loaded | (loads.max(axis=0) > self.baseline.threshold / 2)
        return self._find(self.baseline.loads, loads, self.working & touched, least)

    def _find(
        self, reference: Floats, loads: Floats, used: Mask, least: Threshold, latest: int = 0
    ) -> list[Change]:
        """Return the clearest change if it has the least score, and any second one elsewhere.

        Neighbours that merely make up for a change are no second one. Among the `latest` strides
        it must also have the least share.
        """
        if len(reference) < FEWEST_STRIDES or used.sum() < 2:
            return []

        def without_these(sensors: Iterable[int]) -> Change:
            return self._fit(reference, without(used, sensors)).find(loads, self.neighbours, latest)

        whole = self._fit(reference, used)
        found = whole.locate(whole.levels(loads), self.neighbours, latest)
        if found.score < least.score or (latest and found.share(latest) < least.share):
            return []
        single = whole.describe(found, self.neighbours, latest)
        if single.rest <= 1 or used.sum() < 6 or single.share < least.share or len(loads) == 1:
            return [single]
        # Two changes mislead the search for one, so each is sought without the other.
        second = without_these(without_these([whole.pair(loads[-latest:])[1]]).factors)
        first = without_these(second.factors)
        first, second = sorted([first, second], key=lambda change: -abs(change.shift))
        if first.rest >= single.rest or not LINGERS.met_by(first):
            return [single]
        few = len(first.factors) + len(second.factors) <= max(AT_ONCE, used.sum() / 4)
        if few and LINGERS.met_by(second):
            return [first, second]
        beside = self.neighbours[np.ix_(list(first.factors), list(second.factors))].any(axis=0)
        makes_up = beside.all() and -0.75 < second.shift / first.shift < 0
        return [first] if makes_up and len(first.factors) <= AT_ONCE else [single]


def _apply_thresholds(changes: Sequence[Change], least_shift: float) -> Assessment:
    lingers, lasting, obvious, sustained = (
        one._replace(shift=max(one.shift, least_shift))
        for one in (LINGERS, LASTING, OBVIOUS, SUSTAINED)
    )
    confirmed = [
        change
        for change in changes
        if lasting.met_by(change)
        or (len(change.factors) <= AT_ONCE and (obvious.met_by(change) or sustained.met_by(change)))
    ]
    if len(confirmed) < len(changes) and changes[0].strides < LASTING.strides:
        confirmed = []  # The other one may need a few more strides.
    spreading = lasting._replace(score=obvious.score, rest=math.inf, own=0.0)
    under_way = lingers, sustained._replace(strides=1, share=0.3), spreading._replace(strides=1)
    return Assessment(
        changes=confirmed,
        lingers=not confirmed and any(one.met_by(it) for one in under_way for it in changes),
        widespread=any(map(spreading.met_by, changes)),
    )


def _prolonged(change: Change, steps: Sequence[Change]) -> Change:
    """Return a change in full strides, with the sparse ones counted in if they show it too."""
    for step in filter(LINGERS.met_by, steps):
        if step.factors.keys() & change.factors.keys() and step.shift * change.shift > 0:
            strides, score = max(change.strides, step.strides), max(change.score, step.score)
            return replace(change, strides=strides, score=score)
    return change


def _loads_of(full_strides: Sequence[FullObservation]) -> Floats:
    return np.array([full.loads for full in full_strides])
