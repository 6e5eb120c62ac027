"""Noticing when the model is wrong: a broken sensor, an unusual step, a changed gait."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from gateway.control.insole.device import Settings
from gateway.control.insole.model import WearerModel
from gateway.control.insole.validation import SHORT_PAUSE, FullStrideCredit, Validation
from gateway.control.outcome import Event
from gateway.control.prepared import Inference
from pipelines.arrays import Floats
from pipelines.faults.baseline import Baseline, load_of
from pipelines.faults.clipping import Clipping, is_saturated
from pipelines.faults.crosscheck import neighbours_of
from pipelines.faults.detector import (
    CONFIRMING_STRIDES,
    LONGEST_AMENDMENT,
    FaultDetector,
    Finding,
    Observation,
    Rules,
)
from pipelines.faults.isolation import Fault
from pipelines.faults.stability import shift_between, strides_beyond, without
from pipelines.faults.symptoms import symptoms_of
from pipelines.gait.metrics import HEADLINE
from pipelines.gait.stride import Stride
from pipelines.outliers.rolling_baseline import RollingBaseline
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.schedule import GROWTH, UNREAD_GROWTH, UNREAD_PAUSE, Readings, Schedule
from pipelines.walks.labels import label_of

ROUGH_RUN = 3
"""After this many unusual strides in a row, as many are asked for in full."""
RESERVE = 5.0
"""What a rough walk leaves of the credit. Validation and suspicions may even overdraw it."""

CHANGED_SHIFT = 0.22
CHANGED_STRIDES = 24
"""The gait has changed when the loads of that many strides lie that far from the calibration's."""


@dataclass
class QualityReport:
    """What one stride showed."""

    events: list[Event]
    findings: list[Finding]

    @property
    def faults_changed(self) -> bool:
        """Whether a sensor broke or came back."""
        return any(finding.what in ("fault", "recovered") for finding in self.findings)

    @property
    def unseen_sensor_recovered(self) -> bool:
        """Whether a sensor came back whose load the latest calibration never saw."""
        return any(f.what == "recovered" and f.fault and f.fault.blind for f in self.findings)

    def of(self, what: str) -> list[Finding]:
        return [finding for finding in self.findings if finding.what == what]


class QualityMonitor(Struct):
    """What is known of an insole's sensors and of its model's error. It takes strides in order."""

    detector: FaultDetector = field(default_factory=FaultDetector, name="watch")
    recent_strides: RollingBaseline = field(default_factory=RollingBaseline, name="norm")
    validation: Validation = field(default_factory=Validation, name="audits")
    full_credit: FullStrideCredit = field(default_factory=FullStrideCredit, name="full")
    escalation_credit: FullStrideCredit = field(
        default_factory=FullStrideCredit, name="escalations"
    )
    clipping: Clipping = field(default_factory=Clipping)
    checks_affordable: bool = True
    too_few: bool = False
    triggered: bool = field(default=False, name="picked")
    """Whether the full strides now coming were asked for because something looked odd."""
    unchanged_for: int = 0
    """For this many more strides, too few can have moved to show a changed gait."""

    @property
    def broken(self) -> tuple[int, ...]:
        """The sensors whose readings are not believed."""
        return tuple(sorted(self.detector.faults)) if self.detector.faults else ()

    @property
    def gain_faults(self) -> dict[int, Fault]:
        """The faults of gain that no person has confirmed."""
        faults = self.detector.faults.items()
        return {s: fault for s, fault in faults if fault.kind == "gain" and not fault.declared}

    @property
    def suspecting(self) -> bool:
        """Whether a sensor seems to have broken, or to have come back."""
        return bool(self.detector.suspicion or self.detector.recovering)

    @property
    def flags(self) -> list[str]:
        shown = {
            "sensor_suspect": self.detector.suspicion,
            "sensor_fault": self.detector.faults,
            "too_few_sensors": self.too_few,
        }
        return [flag for flag, holds in shown.items() if holds]

    def begin_calibration(self, model: WearerModel, newest_packet: int) -> None:
        """Go on with a model from new stances. Faults stay, as does one that broke among them."""
        self._forget_gait(len(model.packets))
        if found := model.interrupted:
            since = newest_packet - model.packets[found.stance] + 1
            self.detector.inherited = found, min(since, LONGEST_AMENDMENT)

    def forget_wearer(self) -> None:
        """Keep only what is known of the sensors. The credit would give away the stride count."""
        self.full_credit = FullStrideCredit()
        self._forget_gait(0)
        self.recent_strides = RollingBaseline()

    def _forget_gait(self, calibration_strides: int) -> None:
        self.detector.begin_anew()
        self.recent_strides.keep(calibration_strides)
        self.validation = Validation()
        self.unchanged_for = 0

    def change_gait(self, recent_strides: RollingBaseline, validation: Validation) -> list[Event]:
        """Go on with what is known of another activity, and drop any suspicion."""
        suspects = self.detector.suspicion.sensors if self.detector.suspicion else []
        self.detector.change_gait()
        self.recent_strides = recent_strides
        self.validation = validation
        self.unchanged_for = 0
        reason = "The activity has changed, so sensor {} is judged anew."
        return [Event(kind="sensor_cleared", reason=reason.format(s), sensor=s) for s in suspects]

    def forget_faults(self, *, declared_too: bool = True) -> None:
        """Believe every sensor again, or all but those that a person has called faulty."""
        kept = {s: f for s, f in self.detector.faults.items() if f.declared and not declared_too}
        self.detector = FaultDetector(faults=kept)
        self.too_few &= bool(kept)

    def forget_hardware(self) -> None:
        """Forget the faults and the sensors' ranges, after a repair."""
        self.forget_faults()
        self.clipping = Clipping()

    def is_saturated(self, readings: Readings, threshold: float) -> bool:
        """Return whether most believed sensors stay at their top all through a full stance."""
        return is_saturated(np.delete(readings.scattered(), self.broken, axis=1), threshold)

    def note_range(self, readings: Readings, threshold: float) -> bool:
        """Note how high the sensors read, and return whether they are first seen to clip."""
        first = self.clipping.learn(readings, self.broken, threshold)
        if self.clipping.seems_reached and not readings.complete:
            self.validation.wait = 0
        return first

    def count_clipped(self, stride: Stride) -> list[Event]:
        """Return the event for sensors that have begun to clip often."""
        if not self.clipping.count(clipped="clipped" in stride.flags):
            return []
        reason = "Sensors reach the top of their range, so the peaks are lower bounds."
        sensors = sorted(self.clipping.ceilings)
        return [Event(kind="sensors_clipped", reason=reason, sensors=sensors)]

    def inspect(
        self,
        readings: Readings,
        loads: Floats | None,
        model: WearerModel,
        schedule: Schedule,
        *,
        overruled: Mapping[int, Fault],
        gain_faults: bool,
    ) -> QualityReport | None:
        """Check a stance's sensors against each other. Give its `loads` if they are known."""
        baseline, ignored = model.baseline, () if readings.complete else self.broken
        loads = load_of(model.rebuild(readings, ignored)) if loads is None else loads
        symptoms = {
            sensor: kind
            for sensor, kind in symptoms_of(readings, baseline, self.detector.repeats).items()
            if not (sensor in overruled and overruled[sensor].kind == kind)
            and not (kind == "stuck" and not readings.complete and self.clipping.often)
        }
        alike = not readings.complete or baseline.resembles(readings.scattered(), self.broken)
        observed = Observation(loads, symptoms, readings.complete, model.watched(schedule), alike)
        rules = Rules(baseline, model.check, neighbours_of(model.model.layout), gain_faults)
        findings = self.detector.observe(observed, rules)
        self.unchanged_for = 0 if findings else max(0, self.unchanged_for - 1)
        if not findings:
            return None
        report = QualityReport([_event_of(f) for f in findings if f.what != "changed"], findings)
        if report.faults_changed:
            report.events += self.count_faults(baseline)
        if changed := report.of("changed"):
            self.recent_strides.keep(changed[0].strides)
            self.validation.forget_misses()
        return report

    def count_faults(self, baseline: Baseline) -> list[Event]:
        """Take note that a sensor broke or came back, and say so if too few are left."""
        self.validation.hasten()
        self.validation.forget_misses()
        loaded, lost = int(baseline.loaded.sum()), int(baseline.loaded[list(self.broken)].sum())
        enough, self.too_few = not self.too_few, 0 < loaded <= 2 * lost
        reason = f"{lost} of {loaded} loaded sensors are broken: too few are left to trust."
        event = Event(kind="too_few_sensors", reason=reason, count=lost)
        return [event] if self.too_few and enough else []

    def judge(self, stride: Stride, rate_hz: float) -> Event | None:
        """Return the event for a stride that is unlike the wearer's latest."""
        if not (unusual := self.recent_strides.judge(stride, rate_hz)):
            return None
        labels = ", ".join(label_of(metric).lower() for metric in unusual)
        reason = f"Unlike the wearer's latest strides in {labels}."
        return Event(kind="outlier", reason=reason)

    def validate(
        self,
        readings: Readings,
        stride: Stride,
        model: WearerModel,
        schedule: Schedule,
        expected: Inference | None = None,
    ) -> None:
        """Measure what the plan would have made of a stance that was read in full."""
        stance = readings.scattered()
        alike = model.baseline.resembles(stance, self.broken)
        if self.detector.suspicion:  # It says nothing of the plan, unless the next is unlike too.
            if not alike:
                self.validation.wait = min(self.validation.wait, SHORT_PAUSE)
            return
        taken = Readings.taken(stance, schedule)
        fair = not self.triggered and stride.source == "full"  # A shoe escalates the odd ones.
        estimator = model.model_for(taken, self.broken)
        believed = taken.without(self.broken)
        if isinstance(estimator, FieldModel):
            estimates = Inference(estimator, believed).or_done(expected).result.estimates
        else:
            estimates = estimator.estimate(believed)
        calculator, correction = estimator.calculator, self.validation.correction
        truth = np.array(
            [m.value if (m := stride.metrics[n]) else np.nan for n in calculator.names]
        )
        served = correction.apply(estimates, calculator)
        correction.record(estimates, truth, calculator, fair=fair)
        errors = model.curve.errors
        thinner = errors[model.curve.within(taken.values.size)] / errors[-1]
        margins = max(1.0, thinner) * model.margins
        self.validation.record(served, truth[: len(HEADLINE)], margins, fair=fair, alike=alike)
        if schedule == model.schedule and not taken.mask.any(axis=0).all():
            self.validation.follow_peaks(served.named(calculator.names), stride.metrics, fair=fair)

    def account(self, stride: Stride, settings: Settings) -> None:
        """Earn a stride's share of the credits, and pay for it if the shoe escalated it."""
        self.validation.wait -= 1
        self.full_credit.earn(settings.full_share)
        self.escalation_credit.earn(settings.escalated_share)
        if stride.source == "escalated" and not self.escalation_credit.spend(1):
            self.checks_affordable = False
        self.checks_affordable |= self.escalation_credit.balance >= FullStrideCredit.START

    def full_strides_due(
        self, settings: Settings, affordable: float, *, escalating: bool, skips: bool
    ) -> int:
        """Return how many strides to ask for in full, at most `affordable`, and pay for them.

        A shoe that is `escalating` already reads a rough stretch in full. A plan that `skips`
        sensors leaves them to the validation strides.
        """
        if affordable < 1:
            return 0
        self.triggered = True
        overdraft = -(FullStrideCredit.MOST + settings.calibration_strides)
        if wanted := int(min(self.detector.full_strides_wanted, affordable)):
            return wanted if self.full_credit.spend(wanted, down_to=overdraft) else 0
        # A scarce link keeps enough for a suspicion.
        has_spare = affordable >= ROUGH_RUN + CONFIRMING_STRIDES
        rough = self.recent_strides.run >= ROUGH_RUN and has_spare
        if rough and not escalating and self.full_credit.spend(ROUGH_RUN, down_to=RESERVE):
            return ROUGH_RUN
        self.triggered = self.validation.doubtful
        longest = min(settings.audit_strides, UNREAD_PAUSE) if skips else settings.audit_strides
        self.validation.wait = min(self.validation.wait, longest)
        lowest_balance = overdraft + 2 * CONFIRMING_STRIDES
        if self.validation.wait <= 0 and self.full_credit.spend(1, down_to=lowest_balance):
            self.validation.asked(longest, UNREAD_GROWTH if skips else GROWTH)
            return 1
        return 0

    def may_recalibrate(self, settings: Settings) -> bool:
        """Whether a new calibration can be afforded. An open suspicion must be settled first."""
        affordable = self.full_credit.balance >= -FullStrideCredit.START
        return settings.relearn and not self.detector.suspicion and affordable

    def gait_change(self, baseline: Baseline) -> list[Event]:
        """Return why the gait needs a new calibration, if it does."""
        if self.validation.drifted:
            reason = "The error on validation strides stays above what the calibration promised."
        elif self.detector.widespread or (not self.unchanged_for and self._loads_moved(baseline)):
            reason = "The load lies differently on the sole than in the calibration."
        else:
            return []
        self.detector.widespread = False
        return [Event(kind="gait_changed", reason=f"{reason} Calibrating anew.")]

    def _loads_moved(self, baseline: Baseline) -> bool:
        latest = self.detector.later_loads(baseline, CHANGED_STRIDES)
        if len(latest) < CHANGED_STRIDES:
            return False
        loads = baseline.loads, latest, without(baseline.loaded, self.broken)
        missing = CHANGED_STRIDES // 2 + 1 - strides_beyond(*loads, CHANGED_SHIFT)
        self.unchanged_for = max(0, missing)
        return missing <= 0 and shift_between(*loads) > CHANGED_SHIFT


def fault_event(sensor: int, fault: Fault) -> Event:
    what = {
        "dead": "reads nothing",
        "stuck": "is stuck at one value",
        "gain": f"reads {fault.gain} times what it should" if fault.gain else "reads wrongly",
        "offset": "does not return to its unloaded value",
        "noise": "is noisy",
    }[fault.kind]
    reason = f"Sensor {sensor} {what}. It is estimated from the others until it works again."
    return Event(kind="sensor_fault", reason=reason, sensor=sensor, fault=fault.kind)


def _event_of(finding: Finding) -> Event:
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
