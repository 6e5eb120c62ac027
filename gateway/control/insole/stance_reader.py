"""From a stance that has been kept to its stride, its events and the commands that follow."""

from dataclasses import dataclass

from msgspec import structs

from gateway.control.insole.checks import StanceChecks
from gateway.control.insole.commander import Commander
from gateway.control.insole.cues import fresh_stance
from gateway.control.insole.device import Device
from gateway.control.insole.estimator import StanceContext, StrideEstimator
from gateway.control.insole.load_changes import Position
from gateway.control.insole.policy import PlanPolicy
from gateway.control.insole.state import GATHERING, InsoleState
from gateway.control.outcome import (
    Amended,
    Event,
    Results,
)
from gateway.control.prepared import Inference
from gateway.control.recorder import Received
from gateway.control.sequence import Arrival
from gateway.protocol.messages import Stance
from pipelines.faults.detector import LONGEST_SUSPICION
from pipelines.gait.stride import Stride
from pipelines.sampling.detection.alignment import moved
from pipelines.sampling.schedule import Readings


@dataclass(slots=True)
class ParsedStance:
    """A stance's readings, and the inference that they are expected to need."""

    readings: Readings
    expected: Inference | None = None


class StanceReader:
    """Takes one insole's stances through its checks, its estimator and its commander, in order."""

    def __init__(
        self,
        device: Device,
        state: InsoleState,
        *,
        estimator: StrideEstimator,
        checks: StanceChecks,
        policy: PlanPolicy,
        commander: Commander,
    ) -> None:
        self._device = device
        self._state = state
        self._estimator = estimator
        self._checks = checks
        self._policy = policy
        self._commander = commander

    def expect(self, stance: Stance, parsed: ParsedStance) -> Inference | None:
        """Return the inference that the newest stance will need, if the state stays as it is."""
        state, readings = self._state, parsed.readings
        position = Position(state.packets + 1, stance.boot, stance.seq)
        if stance.unread or not state.model_version:
            return None
        if not readings.complete:
            parsed.expected = self._estimator.inference(stance, readings, position)
        elif not (state.quality.suspecting or state.quality.broken) and (
            plan := self._policy.validated
        ):
            model = self._estimator.model_at(plan.model_version, position).field
            parsed.expected = Inference(model, Readings.taken(readings.scattered(), plan.schedule))
        return parsed.expected

    def read(self, stance: Stance, parsed: ParsedStance, received: Received) -> Results:
        """Return the stride, with all else that follows from it."""
        state, estimator, previous = self._state, self._estimator, received.previous
        readings = parsed.readings
        context = StanceContext(stance, readings, received, expected=parsed.expected)
        results: Results = []
        if received.arrival is Arrival.LATE:
            previous, retimed = estimator.neighbours(stance)
            results += map(Amended, retimed)
        elif received.arrival is Arrival.NEWEST:
            previous = previous and moved(previous, state.margins, self._device.rate_hz)
            state.margins = readings.margins
        checked = received.live and not stance.unread
        if checked:  # First, so that this very stride is read without a broken sensor.
            inference = estimator.inference(stance, readings, context.position)
            context.inference = inference and inference.or_done(context.expected)
            results += self._check_sensors(context)
        choice = estimator.choose_model(context)
        flags = state.quality.flags + ["conflict"] * (received.arrival is Arrival.CONFLICT)
        stride = estimator.stride(stance, readings, previous, choice, flags, context.inference)
        if checked:
            stride, events = self._check_stride(context, stride)
            results += map(received.about, events)
        if received.wearing is state.wearers.current:
            state.strides += 1
            state.sparse += stride.source == "sparse"
        results.append(context.record(stride, choice))
        if readings.complete and received.wearing is state.wearers.current:
            results += map(received.about, self._gather(context))
        if received.live:
            results += self._commander.after_stance(context)
            results += fresh_stance(received, state)
        return results

    def _check_sensors(self, context: StanceContext) -> Results:
        state, model = self._state, None
        skipped = state.calibration.skip_fault_check or self._device.settings.cross_check == "off"
        if state.model_version and not skipped:
            model = self._estimator.model_at(state.model_version, context.position)
        schedule = self._policy.desired.schedule
        return state.apply(self._checks.inspect(context, model, schedule, state.profiles))

    def _check_stride(self, context: StanceContext, stride: Stride) -> tuple[Stride, list[Event]]:
        """Compare a stride with the wearer's others, and a full one with the plan's estimate."""
        state, quality = self._state, self._state.quality
        outlier = quality.judge(stride, self._device.rate_hz)
        events = quality.count_clipped(stride)
        if not state.model_version:
            return stride, events
        quality.account(stride, self._device.settings)
        if context.readings.complete and (plan := self._policy.validated):
            quality.triggered &= not state.reads_all  # None of its strides is picked for being odd.
            model = self._estimator.model_at(plan.model_version, context.position)
            quality.validate(context.readings, stride, model, plan.schedule, context.expected)
        if outlier is None:
            return stride, events
        return structs.replace(stride, flags=[*stride.flags, "outlier"]), [*events, outlier]

    def _gather(self, context: StanceContext) -> list[Event]:
        """Add a full stance to the calibration, if one is being gathered."""
        state, needed = self._state, self._device.settings.calibration_strides
        if state.stage is not GATHERING:
            return []
        if state.quality.is_saturated(context.readings, self._device.layout.threshold):
            return state.calibration.refuse()
        if state.profiles.activity:  # Only once the motion sensor confirms the activity.
            state.calibration.ignored_requests = 0
            state.profiles.hold(context.received.packet, context.received.began_at)
            state.gather(state.profiles.confirmed(), needed)
        else:  # A suspicion is settled first, or the model would take a change as normal.
            suspecting = state.quality.detector.suspicion is not None
            state.gather([context.received.packet], needed + LONGEST_SUSPICION * suspecting)
        return []
