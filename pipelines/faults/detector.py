"""Checking a device's sensors stride by stride: suspect one, ask for full strides, and decide.

A suspicion ends in one of three ways. A signal that cannot be a foot's is a *fault*, and the sensor
is no longer believed. A lasting rise or fall of the load is a *change*, and the sensor is still
believed. Otherwise the suspicion is cleared.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct, structs

from pipelines.arrays import Floats, Mask, median
from pipelines.faults.baseline import Baseline
from pipelines.faults.crosscheck import FAINT, Change, scaled_loads
from pipelines.faults.isolation import (
    AT_ONCE,
    Assessment,
    Check,
    Fault,
    FaultHypothesis,
    FullObservation,
)
from pipelines.faults.prescreen import Prescreen
from pipelines.faults.screening import ChangePoint
from pipelines.faults.stability import ROUGH, without
from pipelines.faults.symptoms import FaultKind, Repeats

REFERENCE_STRIDES = 50
RECENT_STRIDES = 12
LONGEST_SUSPICION = 20
REMEMBERED = REFERENCE_STRIDES + LONGEST_SUSPICION
LONGEST_AMENDMENT = 120
CONFIRMING_STRIDES = 3
"""How many full strides it takes to confirm a fault, or a recovery."""
MOST_FULL_STRIDES = 15
"""The most that are spent on a change at sensors which the plan skips."""
STREAK = 3
"""How many sparse strides in a row must show a symptom."""


class Observation(Struct, frozen=True):
    loads: Floats
    """Each sensor's load: measured in a full stride, and otherwise from the rebuilt field."""
    symptoms: dict[int, FaultKind]
    complete: bool
    watched: Mask
    """The sensors whose gain the plan's readings show."""
    alike: bool = True


class Rules(NamedTuple):
    baseline: Baseline
    check: Check | None
    neighbours: Mask
    gain_faults: bool
    """Whether a change at one or two sensors is taken for their fault."""


@dataclass(frozen=True)
class Finding:
    """A change in what is believed of a sensor."""

    what: Literal["suspect", "cleared", "fault", "recovered", "changed"]
    sensor: int
    fault: Fault | None = None
    strides: int = 0
    """For a fault or a change: how many strides ago it began, this one included."""
    factors: dict[int, float] = field(default_factory=dict)
    """For a change: each sensor's load over what it was."""
    unseen: int = 0
    """For a change: how many strides before those may have had it too, at sensors not read."""


class Suspicion(Struct):
    """Sensors under suspicion, since that many strides, and the full ones among those."""

    sensors: list[int]
    strides: int
    full_strides: list[FullObservation] = msgspec.field(default=[], name="looks")
    wanted: int = CONFIRMING_STRIDES
    stepped: bool = True
    """Otherwise one full stride raised it, against the calibration."""
    unseen: int = 0
    """How many strides lie between it and the last full one that showed nothing."""


class FaultDetector(Struct, dict=True):
    """Plain data of bounded size, so that it can be stored after every stride."""

    history: bytes = b""
    """The loads since calibration, newest last, as 16-bit shares of the usual highest."""
    streaks: dict[int, int] = {}
    repeats: Repeats = {}
    suspicion: Suspicion | None = None
    faults: dict[int, Fault] = {}
    recovering: list[FullObservation] = msgspec.field(default=[], name="mending")
    """The latest full strides, while a broken sensor looks well in all of them."""
    inherited: tuple[ChangePoint, int] | None = None
    """A change point in the calibration, and how many strides ago, to report at the next stride."""
    since_clean_stride: int = msgspec.field(default=0, name="unaudited")
    """How many strides have come since a full one that showed no symptom."""
    since_suspicion: int = msgspec.field(default=0, name="untried")
    """How many strides have come since a suspicion ended. Earlier ones must not raise the next."""
    widespread: bool = False
    """Whether the load has changed for good over much of the sole, which is another gait."""

    @property
    def full_strides_wanted(self) -> int:
        """How many more full strides would settle what is open."""
        wanted = self.suspicion.wanted - len(self.suspicion.full_strides) if self.suspicion else 0
        return max(wanted, CONFIRMING_STRIDES - len(self.recovering) if self.recovering else 0)

    @property
    def overdue(self) -> bool:
        """Whether a suspicion is worth room on a scarce link. Most weak ones fade by themselves."""
        if self.suspicion is None:
            return False
        streaks = (self.streaks.get(sensor, 0) for sensor in self.suspicion.sensors)
        return self.suspicion.strides >= LONGEST_SUSPICION or max(streaks) >= 2 * STREAK

    def begin_anew(self) -> None:
        """Forget the gait, for a new baseline. The faults stay."""
        self.change_gait()
        self.streaks = {}
        self.faults = {s: structs.replace(fault, blind=True) for s, fault in self.faults.items()}

    def change_gait(self) -> None:
        """Forget the loads so far, which the next ones will not resemble."""
        self.history, self.suspicion, self.recovering = b"", None, []
        self.widespread = False
        self._prescreen.forget()

    def later_loads(self, baseline: Baseline, most: int = REMEMBERED) -> Floats:
        """Return the latest loads since calibration, shape (strides, sensors)."""
        sensors = len(baseline.peak)
        shares = np.frombuffer(self.history[-2 * sensors * most :], dtype="<f2")
        return shares.astype(np.float64).reshape(-1, sensors) * baseline.highest

    def observe(self, observed: Observation, rules: Rules) -> list[Finding]:
        """Take in the next stride. After a change, the caller must scale the baseline by it."""
        if self.inherited:
            return self._inherit(*self.inherited, rules)
        baseline, since_clean_stride = rules.baseline, self.since_clean_stride
        self._remember(observed, baseline)
        self.since_suspicion = min(self.since_suspicion + 1, LONGEST_SUSPICION)
        symptoms = {s: kind for s, kind in observed.symptoms.items() if s not in self.faults}
        clean = observed.complete and not symptoms
        self.since_clean_stride = (
            0 if clean else min(self.since_clean_stride + 1, LONGEST_AMENDMENT)
        )
        self.streaks = {sensor: self.streaks.get(sensor, 0) + 1 for sensor in symptoms}
        watched = without(observed.watched, self.faults) if self.faults else observed.watched
        if self.suspicion or rules.check:
            self._prescreen.forget()
            steady = False
        else:
            recent = self.later_loads(baseline, min(self.since_suspicion, RECENT_STRIDES))
            steady = self._prescreen.steady(
                recent, watched, rules.neighbours, lambda: self._split(baseline)[0]
            )
        if steady and not (symptoms or observed.complete):
            return []
        working = without(np.ones(len(watched), dtype=bool), self.faults)
        hypothesis = FaultHypothesis(
            baseline, rules.check, rules.neighbours, *self._split(baseline), working, watched
        )
        full = (
            FullObservation(observed.loads.round(6).tolist(), observed.symptoms, observed.alike)
            if observed.complete
            else None
        )
        findings = self._check_recovery(full, hypothesis) if full and self.faults else []
        if self.suspicion:
            findings += self._evaluate(self.suspicion, full, hypothesis, rules)
        waiting = self.suspicion and len(self.suspicion.full_strides) < CONFIRMING_STRIDES
        if not findings and not (waiting and len(hypothesis.recent) < RECENT_STRIDES):
            suspicion = self._by_symptoms(symptoms, full, hypothesis, since_clean_stride)
            if not (suspicion or self.suspicion):
                suspicion = self._by_loads(full, hypothesis, since_clean_stride, steady=steady)
            findings += self._open(suspicion, full) if suspicion else []
        return findings

    @cached_property
    def _prescreen(self) -> Prescreen:
        return Prescreen()

    def _split(self, baseline: Baseline) -> tuple[Floats, Floats]:
        """Return the loads of the healthy strides, and of those in question after them."""
        loads = self.later_loads(baseline)
        span = self.suspicion.strides if self.suspicion else min(RECENT_STRIDES, len(loads))
        reference = np.concatenate([baseline.loads, loads[:-span]])[-REFERENCE_STRIDES:]
        return reference, loads[-span:]

    def _remember(self, observed: Observation, baseline: Baseline) -> None:
        """Add a stride. One under suspicion never slips into the reference."""
        loads = observed.loads.copy()
        for sensor in self.faults:
            loads[sensor] = baseline.usual_load[sensor]
        row = _packed(loads, baseline)
        history = self.history + row
        if self.suspicion and self.suspicion.strides >= LONGEST_SUSPICION:
            kept = LONGEST_SUSPICION * len(row)
            history = history[: -kept - len(row)] + history[-kept:]
        elif self.suspicion:
            self.suspicion.strides += 1
        self.history = history[-REMEMBERED * len(row) :]

    def _inherit(self, found: ChangePoint, strides: int, rules: Rules) -> list[Finding]:
        self.inherited, sensor, fault = None, found.sensor, found.fault
        if fault.kind == "gain" and not rules.gain_faults:
            factors = {sensor: round(math.exp(fault.shift), 3)}
            return [Finding("changed", sensor, None, strides + 1, factors)]
        self.faults[sensor] = fault
        return [Finding("suspect", sensor), Finding("fault", sensor, fault, strides + 1)]

    def _by_symptoms(
        self,
        symptoms: dict[int, FaultKind],
        full: FullObservation | None,
        hypothesis: FaultHypothesis,
        since_clean_stride: int,
    ) -> Suspicion | None:
        """One full stride is enough to raise a suspicion, but not to replace another."""
        conclusive = full and symptoms and not self.suspicion and hypothesis.ordinary(full)
        sensors = [
            sensor
            for sensor, kind in symptoms.items()
            if self.streaks[sensor] >= (2 if kind == "stuck" else STREAK)
            or (conclusive and (kind != "dead" or not hypothesis.watched[sensor]))
        ]
        dead = [sensor for sensor in sensors if symptoms[sensor] == "dead"]
        if dead and not hypothesis.unexplained(dead, hypothesis.recent[-STREAK:], symptoms, ROUGH):
            sensors = [sensor for sensor in sensors if sensor not in dead]
        if not sensors:
            return None
        strides = min(len(hypothesis.recent), max(self.streaks[sensor] for sensor in sensors))
        return Suspicion(sensors, strides, unseen=max(0, since_clean_stride - strides + 1))

    def _by_loads(
        self,
        full: FullObservation | None,
        hypothesis: FaultHypothesis,
        since_clean_stride: int,
        *,
        steady: bool,
    ) -> Suspicion | None:
        if not steady and (change := hypothesis.stepped(within=self.since_suspicion)):
            unseen = max(0, since_clean_stride - change.strides + 1)
            return Suspicion([*change.factors][:1], change.strides, unseen=unseen)
        if full and (change := hypothesis.drifted(full)):
            return Suspicion([*change.factors][:1], 1, stepped=False, unseen=since_clean_stride)
        return None

    def _open(self, suspicion: Suspicion, full: FullObservation | None) -> list[Finding]:
        """Raise a suspicion. It replaces an open one unless that covers the same sensors."""
        earlier, sensors = self.suspicion.sensors if self.suspicion else [], suspicion.sensors
        if set(sensors) <= set(earlier):
            return []
        self.suspicion = structs.replace(suspicion, full_strides=[full] if full else [])
        return [
            *(Finding("cleared", sensor) for sensor in earlier if sensor not in sensors),
            *(Finding("suspect", sensor) for sensor in sensors if sensor not in earlier),
        ]

    def _evaluate(
        self,
        suspicion: Suspicion,
        full: FullObservation | None,
        hypothesis: FaultHypothesis,
        rules: Rules,
    ) -> list[Finding]:
        if full:
            suspicion.full_strides = [*suspicion.full_strides, full][-MOST_FULL_STRIDES:]
        full_strides, in_time = suspicion.full_strides, suspicion.strides < LONGEST_SUSPICION
        if len(full_strides) < CONFIRMING_STRIDES:
            showing = not suspicion.stepped or any(s in self.streaks for s in suspicion.sensors)
            # Where the full strides are slow to come, the suspicion stays open.
            return [] if in_time or showing or hypothesis.lingers() else self._close(suspicion, [])
        if faults := hypothesis.faults(full_strides[-CONFIRMING_STRIDES:]):
            # These show only in full strides, so they may have begun just after the last clean one.
            unseen = any(fault.kind in ("noise", "offset") for fault in faults.values())
            strides = max(suspicion.strides, self.since_clean_stride if unseen else 0)
            return self._close(suspicion, self._confirm_faults(faults, strides, hypothesis))
        seen: Assessment = hypothesis.assess(full_strides, stepped=suspicion.stepped)
        if seen.changes:
            return self._close(
                suspicion, self._confirm_changes(seen.changes, suspicion, hypothesis, rules)
            )
        if seen.needs_full_strides and len(full_strides) < MOST_FULL_STRIDES:
            if len(full_strides) >= suspicion.wanted:
                suspicion.wanted = len(full_strides) + CONFIRMING_STRIDES
            return []
        if seen.lingers and in_time and not seen.needs_full_strides:
            return []
        self.widespread |= seen.widespread
        return self._close(suspicion, [])

    def _confirm_changes(
        self,
        changes: Sequence[Change],
        suspicion: Suspicion,
        hypothesis: FaultHypothesis,
        rules: Rules,
    ) -> list[Finding]:
        factors = {s: factor for change in changes for s, factor in change.clear_factors.items()}
        if rules.gain_faults and len(factors) <= AT_ONCE:
            full_strides = suspicion.full_strides[-CONFIRMING_STRIDES:]
            faults = {
                s: Fault(
                    "gain",
                    hypothesis.shift_from_calibration(s, full_strides, *factors),
                    math.log(factor),
                )
                for s, factor in factors.items()
            }
            return self._confirm_faults(faults, suspicion.strides, hypothesis)
        self._rescale_history(list(factors), suspicion.strides, hypothesis.baseline)
        findings = []
        for change in changes:
            factors = change.clear_factors
            sensors = list(factors)
            unseen = (
                0 if suspicion.stepped and hypothesis.watched[sensors].any() else suspicion.unseen
            )
            findings.append(
                Finding("changed", sensors[0], None, suspicion.strides, factors, unseen)
            )
        return findings

    def _confirm_faults(
        self, faults: Mapping[int, Fault], strides: int, hypothesis: FaultHypothesis
    ) -> list[Finding]:
        self.faults |= faults
        self.history = self.history[: -2 * len(hypothesis.recent) * len(hypothesis.working)]
        return [Finding("fault", sensor, fault, strides) for sensor, fault in faults.items()]

    def _rescale_history(self, sensors: list[int], strides: int, baseline: Baseline) -> None:
        """Bring the earlier loads of some sensors to the level of the latest strides'."""
        loads = self.later_loads(baseline)
        if len(loads) > strides:
            before, gains = median(loads[:-strides]), np.ones(loads.shape[1])
            least = FAINT * before.mean() + 1e-9
            gains[sensors] = (median(loads[-strides:]) / np.maximum(before, least))[sensors]
            loads[:-strides] = scaled_loads(loads[:-strides], gains, before)
            self.history = _packed(loads, baseline)

    def _close(self, suspicion: Suspicion, found: list[Finding]) -> list[Finding]:
        self.suspicion, self.since_suspicion = None, 0
        self.streaks = {s: n for s, n in self.streaks.items() if s not in suspicion.sensors}
        named = {sensor for one in found for sensor in (one.sensor, *one.factors)}
        unsuspected = [f.sensor for f in found if f.fault and f.sensor not in suspicion.sensors]
        return [
            *(Finding("suspect", sensor) for sensor in unsuspected),
            *found,
            *(Finding("cleared", sensor) for sensor in suspicion.sensors if sensor not in named),
        ]

    def _check_recovery(self, full: FullObservation, hypothesis: FaultHypothesis) -> list[Finding]:
        self.recovering = [*self.recovering, full]
        well = [
            sensor
            for sensor, fault in self.faults.items()
            if hypothesis.recovered(sensor, fault, self.recovering)
        ]
        if well and len(self.recovering) < CONFIRMING_STRIDES:
            return []
        self.recovering = []
        return [Finding("recovered", sensor, self.faults.pop(sensor)) for sensor in well]


def _packed(loads: Floats, baseline: Baseline) -> bytes:
    return np.minimum(loads / baseline.highest, 100).astype("<f2").tobytes()
