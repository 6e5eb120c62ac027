"""Noticing when the model is wrong: a broken sensor, an unusual step, a changed gait."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec
import numpy as np

from gateway.control.device import Settings
from gateway.control.insole.allowance import MOST, START, FullStrideCredit
from gateway.control.insole.validation import SHORT_PAUSE, Validation
from gateway.control.insole_model import WearerModel
from gateway.control.outcome import Event
from gateway.control.parcel import Preview
from pipelines.faults.baseline import Baseline, load_of
from pipelines.faults.clipping import Clipping
from pipelines.faults.crosscheck import neighbours_of
from pipelines.faults.detector import LOOKS, FaultDetector, Finding, Observation, Rules
from pipelines.faults.isolation import Fault
from pipelines.faults.stability import shift_between, strides_beyond, without
from pipelines.faults.symptoms import symptoms_of
from pipelines.gait.metrics import HEADLINE
from pipelines.gait.stride import Stride
from pipelines.outliers.rolling_baseline import RollingBaseline
from pipelines.sampling.schedule import Readings, Schedule
from pipelines.sampling.validation import GROWTH, UNREAD_GROWTH, UNREAD_PAUSE

ROUGH_RUN = 3
"""After this many unusual strides in a row, as many are asked for in full."""
RESERVE = 5.0
"""What a rough walk leaves of the allowance. Audits and suspicions may even overdraw it."""

CHANGED_SHIFT = 0.22
CHANGED_STRIDES = 24
"""The gait has changed when the loads of that many strides lie that far from the calibration's."""


@dataclass
class QualityReport:
    """What one stride showed."""

    events: list[Event] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def faults_changed(self) -> bool:
        """Whether a sensor broke or came back."""
        return any(finding.what in ("fault", "recovered") for finding in self.findings)

    @property
    def unlearned(self) -> bool:
        """Whether a sensor came back whose load the latest calibration never saw."""
        return any(f.what == "recovered" and f.fault and f.fault.blind for f in self.findings)

    def of(self, what: str) -> list[Finding]:
        """Return the findings of one kind."""
        return [finding for finding in self.findings if finding.what == what]


class QualityMonitor(msgspec.Struct):
    """All of a device's vigilance, as plain data. It looks at strides in their own order."""

    watch: FaultDetector = msgspec.field(default_factory=FaultDetector)
    norm: RollingBaseline = msgspec.field(default_factory=RollingBaseline)
    audits: Validation = msgspec.field(default_factory=Validation)
    full: FullStrideCredit = msgspec.field(default_factory=FullStrideCredit)
    escalations: FullStrideCredit = msgspec.field(default_factory=FullStrideCredit)
    clipping: Clipping = msgspec.field(default_factory=Clipping)
    checks_affordable: bool = True
    too_few: bool = False
    picked: bool = False
    """Whether the full strides now coming were asked for because something looked odd."""
    unchanged_for: int = 0
    """For this many more strides, too few can have moved to show a changed gait."""

    @property
    def broken(self) -> tuple[int, ...]:
        """The sensors whose readings are not believed."""
        return tuple(sorted(self.watch.faults)) if self.watch.faults else ()

    @property
    def gain_faults(self) -> dict[int, Fault]:
        """The faults of gain that no person has confirmed."""
        faults = self.watch.faults.items()
        return {s: fault for s, fault in faults if fault.kind == "gain" and not fault.declared}

    @property
    def doubting(self) -> bool:
        """Whether a sensor seems to have broken, or to have come back."""
        return bool(self.watch.suspicion or self.watch.mending)

    @property
    def flags(self) -> list[str]:
        """What every stride must say for now."""
        shown = {
            "sensor_suspect": self.watch.suspicion,
            "sensor_fault": self.watch.faults,
            "too_few_sensors": self.too_few,
        }
        return [flag for flag, holds in shown.items() if holds]

    def begin_anew(self, calibration_strides: int) -> None:
        """Forget the gait, after a new calibration. The faults and the allowances stay."""
        self.watch.begin_anew()
        self.norm.keep(calibration_strides)
        self.audits, self.unchanged_for = Validation(), 0

    def change_gait(self, norm: RollingBaseline, audits: Validation) -> list[Event]:
        """Go on with what is known of another of the wearer's gaits, and drop any suspicion."""
        suspects = self.watch.suspicion.sensors if self.watch.suspicion else []
        self.watch.change_gait()
        self.norm, self.audits, self.unchanged_for = norm, audits, 0
        reason = "The activity has changed, so sensor {} is judged anew."
        return [Event(kind="sensor_cleared", reason=reason.format(s), sensor=s) for s in suspects]

    def forget_faults(self, *, declared_too: bool = True) -> None:
        """Believe every sensor again, or all but those that a person has called faulty."""
        kept = {s: f for s, f in self.watch.faults.items() if f.declared and not declared_too}
        self.watch, self.too_few = FaultDetector(faults=kept), self.too_few and bool(kept)

    def learn_range(self, readings: Readings, threshold: float) -> bool:
        """Note how high the sensors read, and return whether they are first seen to clip."""
        first = self.clipping.learn(readings, self.broken, threshold)
        if self.clipping.seems_reached and not readings.complete:
            self.audits.wait = 0
        return first

    def count_clipped(self, stride: Stride) -> Event | None:
        """Return the event for sensors that have begun to clip often."""
        if not self.clipping.count(clipped="clipped" in stride.flags):
            return None
        reason = "Sensors reach the top of their range, so the peaks are lower bounds."
        return Event(kind="sensors_clipped", reason=reason, sensors=sorted(self.clipping.ceilings))

    def inspect(
        self,
        readings: Readings,
        preview: Preview | None,
        knowledge: WearerModel,
        schedule: Schedule,
        *,
        overruled: Mapping[int, Fault],
        gain_faults: bool,
    ) -> QualityReport | None:
        """Check a stance's sensors against each other, and return the news, if there is any."""
        baseline, ignored = knowledge.baseline, () if readings.complete else self.broken
        loads = preview.loads if preview else load_of(knowledge.rebuild(readings, ignored))
        symptoms = {
            sensor: kind
            for sensor, kind in symptoms_of(readings, baseline, self.watch.repeats).items()
            if not (sensor in overruled and overruled[sensor].kind == kind)
            and not (kind == "stuck" and not readings.complete and self.clipping.often)
        }
        alike = not readings.complete or baseline.resembles(readings.scattered(), self.broken)
        sight = Observation(loads, symptoms, readings.complete, knowledge.watched(schedule), alike)
        neighbours = neighbours_of(knowledge.model.layout)
        findings = self.watch.observe(
            sight, Rules(baseline, knowledge.check, neighbours, gain_faults)
        )
        self.unchanged_for = 0 if findings else max(0, self.unchanged_for - 1)
        if not findings:
            return None
        report = QualityReport([_told(one) for one in findings if one.what != "changed"], findings)
        if report.faults_changed:
            report.events += self.count_faults(baseline)
        if changed := report.of("changed"):
            self.norm.keep(changed[0].strides)
            self.audits.forget_misses()
        return report

    def count_faults(self, baseline: Baseline) -> list[Event]:
        """Take note that a sensor broke or came back, and say so if too few are left."""
        self.audits.hasten()
        self.audits.forget_misses()
        loaded, lost = int(baseline.loaded.sum()), int(baseline.loaded[list(self.broken)].sum())
        enough, self.too_few = not self.too_few, 0 < loaded <= 2 * lost
        reason = f"{lost} of {loaded} loaded sensors are broken: too few are left to trust."
        told = Event(kind="too_few_sensors", reason=reason, count=lost)
        return [told] if self.too_few and enough else []

    def judge(self, stride: Stride, rate_hz: float) -> Event | None:
        """Return the event for a stride that is unlike the wearer's latest."""
        if not (unusual := self.norm.judge(stride, rate_hz)):
            return None
        return Event(
            kind="outlier", reason=f"Unlike the wearer's latest strides in {', '.join(unusual)}."
        )

    def audit(
        self, readings: Readings, stride: Stride, knowledge: WearerModel, schedule: Schedule
    ) -> None:
        """Measure what the plan would have made of a stance that was read in full."""
        stance = readings.scattered()
        alike = knowledge.baseline.resembles(stance, self.broken)
        if self.watch.suspicion:  # It says nothing of the plan, unless the next is unlike too.
            self.audits.wait = self.audits.wait if alike else min(self.audits.wait, SHORT_PAUSE)
            return
        taken = Readings.taken(stance, schedule)
        fair = not self.picked and stride.source == "full"  # A shoe escalates the odd ones.
        model = knowledge.model_for(taken, self.broken)
        estimates = model.estimate(taken.without(self.broken))
        meter, correction = model.meter, self.audits.correction
        truth = np.array([m.value if (m := stride.metrics[n]) else np.nan for n in meter.names])
        served = correction.apply(estimates, meter)
        correction.record(estimates, truth, meter, fair=fair)
        errors = knowledge.ladder.errors
        thinner = errors[knowledge.ladder.within(taken.values.size)] / errors[-1]
        margins = max(1.0, thinner) * knowledge.margins
        self.audits.record(served, truth[: len(HEADLINE)], margins, fair=fair, alike=alike)
        if schedule == knowledge.schedule and not taken.mask.any(axis=0).all():
            self.audits.follow_peaks(served.named(meter.names), stride.metrics, fair=fair)

    def account(self, stride: Stride, settings: Settings) -> None:
        """Earn a stride's share of the allowances, and pay for it if the shoe escalated it."""
        self.audits.wait -= 1
        self.full.earn(settings.full_share)
        self.escalations.earn(settings.escalated_share)
        if stride.source == "escalated" and not self.escalations.spend(1):
            self.checks_affordable = False
        self.checks_affordable |= self.escalations.balance >= START

    def full_strides_wanted(
        self, settings: Settings, affordable: float, *, escalating: bool, skips: bool
    ) -> int:
        """Return how many strides to ask for in full, at most `affordable`, and pay for them.

        A shoe that is `escalating` already reads a rough stretch in full. A plan that `skips`
        sensors leaves them to the audits.
        """
        if affordable < 1:
            return 0
        self.picked = True
        overdraft = -(MOST + settings.calibration_strides)
        if wanted := int(min(self.watch.looks_wanted, affordable)):
            return wanted if self.full.spend(wanted, down_to=overdraft) else 0
        # A scarce link keeps enough for a suspicion.
        rough = self.norm.run >= ROUGH_RUN and affordable >= ROUGH_RUN + LOOKS
        if rough and not escalating and self.full.spend(ROUGH_RUN, down_to=RESERVE):
            return ROUGH_RUN
        self.picked = self.audits.doubtful
        longest = min(settings.audit_strides, UNREAD_PAUSE) if skips else settings.audit_strides
        self.audits.wait = min(self.audits.wait, longest)
        if self.audits.wait <= 0 and self.full.spend(1, down_to=overdraft + 2 * LOOKS):
            self.audits.asked(longest, UNREAD_GROWTH if skips else GROWTH)
            return 1
        return 0

    def may_recalibrate(self, settings: Settings) -> bool:
        """Whether a new calibration can be afforded. An open suspicion must be settled first."""
        return settings.relearn and not self.watch.suspicion and self.full.balance >= -START

    def gait_change(self, baseline: Baseline) -> Event | None:
        """Return why the gait must be learned anew, if it must."""
        if self.audits.drifted:
            reason = "The audited error stays above what the calibration promised."
        elif self.watch.widespread or (not self.unchanged_for and self._loads_moved(baseline)):
            reason = "The load lies differently on the sole than in the calibration."
        else:
            return None
        self.watch.widespread = False
        return Event(kind="gait_changed", reason=f"{reason} Calibrating anew.")

    def _loads_moved(self, baseline: Baseline) -> bool:
        latest = self.watch.later_loads(baseline, CHANGED_STRIDES)
        if len(latest) < CHANGED_STRIDES:
            return False
        loads = baseline.loads, latest, without(baseline.loaded, self.broken)
        missing = CHANGED_STRIDES // 2 + 1 - strides_beyond(*loads, CHANGED_SHIFT)
        self.unchanged_for = max(0, missing)
        return missing <= 0 and shift_between(*loads) > CHANGED_SHIFT


def fault_event(sensor: int, fault: Fault) -> Event:
    """Return the event that tells of a fault."""
    what = {
        "dead": "reads nothing",
        "stuck": "is stuck at one value",
        "gain": f"reads {fault.gain} times what it should" if fault.gain else "reads wrongly",
        "offset": "does not return to its unloaded value",
        "noise": "is noisy",
    }[fault.kind]
    reason = f"Sensor {sensor} {what}. It is estimated from the others until it works again."
    return Event(kind="sensor_fault", reason=reason, sensor=sensor, fault=fault.kind)


def _told(finding: Finding) -> Event:
    sensor, fault = finding.sensor, finding.fault
    if finding.what == "fault" and fault is not None:
        return fault_event(sensor, fault)
    if finding.what == "suspect":
        reason = f"Sensor {sensor} disagrees with the others. Full strides will tell."
        return Event(kind="sensor_suspect", reason=reason, sensor=sensor)
    if finding.what == "cleared":
        reason = f"Full strides show no fault and no lasting change at sensor {sensor}."
        return Event(kind="sensor_cleared", reason=reason, sensor=sensor)
    return Event(kind="sensor_recovered", reason=f"Sensor {sensor} works again.", sensor=sensor)
