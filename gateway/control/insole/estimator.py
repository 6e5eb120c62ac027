"""From a stance message to its stride, under the plan that it names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from msgspec import structs

from gateway.control.history import DeviceHistory
from gateway.control.insole.device import Device, readings_of
from gateway.control.insole.load_changes import Position
from gateway.control.insole.model import Gains, WearerModel
from gateway.control.insole.policy import PlanCache
from gateway.control.insole.state import InsoleState
from gateway.control.outcome import StrideRecord
from gateway.control.prepared import Inference
from gateway.control.recorder import Received
from gateway.protocol.messages import Stance, most_frames
from pipelines.errors import InputError
from pipelines.faults.clipping import reaches
from pipelines.gait.curves import Conversion
from pipelines.gait.metrics import full_calculator_for
from pipelines.gait.stride import DECIMALS, Contact, Stride, timing
from pipelines.sampling.derived import StrideSource, derive, with_derived
from pipelines.sampling.detection.alignment import aligned, moved, with_rough_times
from pipelines.sampling.schedule import Readings
from pipelines.sampling.strides import stride_of


class ModelChoice(NamedTuple):
    """What a stance is read with. See the same fields of `StrideRecord`."""

    model_version: int = 0
    ignored: tuple[int, ...] = ()
    gains: Gains = ()


@dataclass(slots=True)
class StanceContext:
    """A readable stance that has just been kept."""

    stance: Stance
    readings: Readings
    received: Received
    expected: Inference | None = None
    """What was inferred before its turn. The model may have changed since."""
    inference: Inference | None = None

    @property
    def position(self) -> Position:
        return Position(self.received.packet, self.stance.boot, self.stance.seq)

    def record(self, stride: Stride, choice: ModelChoice) -> StrideRecord:
        return StrideRecord(
            number=self.received.packet,
            boot=self.stance.boot,
            seq=self.stance.seq,
            plan=self.stance.plan,
            clock=self.received.segment,
            stride=stride,
            wearing=self.received.wearing.number,
            model_version=choice.model_version,
            ignored=choice.ignored,
            gains=choice.gains,
        )


def source_of(record: StrideRecord, readings: Readings, model: WearerModel | None) -> StrideSource:
    """Return what a stride's derived metrics come from, given the scaled model that read it."""
    if model is None:
        return StrideSource(record.stride, readings)
    same = model.model_for(readings, record.ignored) is model.field
    return StrideSource(record.stride, readings, model.field, record.ignored, same)


class StrideEstimator:
    """Reads one device's stances. It only reads the state."""

    def __init__(
        self, device: Device, state: InsoleState, plans: PlanCache, history: DeviceHistory
    ) -> None:
        self._device = device
        self._state = state
        self._plans = plans
        self._history = history
        self._meter = device.task.calculator

    def readings(self, stance: Stance, conversion: Conversion | None = None) -> Readings:
        """Return a stance's readings, or raise InputError with the reason why there are none."""
        plan, device, wearers = self._plans.plan(stance.plan), self._device, self._state.wearers
        if stance.frames > (most := most_frames(device.rate_hz, device.layout.size)):
            raise InputError(f"The stance has {stance.frames:,} frames, but may have {most:,}.")
        conversion = conversion or device.conversion
        readings = readings_of(stance, plan.schedule, device.layout.size, conversion)
        if plan.detect and wearers.owns_model(wearers.current, plan.model_version):
            return aligned(readings, self._plans.model(plan.model_version).field)
        return readings

    def inference(self, stance: Stance, readings: Readings, position: Position) -> Inference | None:
        """Return the inference of a usual sparse stance, which serves its checks and its stride."""
        state, version = self._state, self._plans.plan(stance.plan).model_version
        usual = version and version == state.model_version and not readings.complete
        if not usual or readings.without(state.quality.broken) is not readings:
            return None
        return Inference(self.model_at(version, position).field, readings)

    def choose_model(self, context: StanceContext) -> ModelChoice:
        """Return the wearer's own model for a stance. A full one needs none without a fault."""
        state, broken, wearing = self._state, self._state.quality.broken, context.received.wearing
        if (context.stance.plan or broken) and not context.stance.unread:
            planned = self._plans.plan(context.stance.plan).model_version
            for version in (planned, state.model_version, state.last_model):
                if state.wearers.owns_model(wearing, version):
                    return self.choice(version, broken, context.position, wearing.number)
        return ModelChoice()

    def choice(
        self, version: int, ignored: tuple[int, ...], position: Position, wearing: int
    ) -> ModelChoice:
        """Return how to read a stance with a model, given the changes of load."""
        changes = self._state.changes
        if not (version and changes.kept):
            return ModelChoice(version, ignored)
        gains = changes.gains(version, self._plans.model(version), position, wearing)
        return ModelChoice(version, ignored, gains)

    def model_at(self, version: int, position: Position) -> WearerModel:
        """Return one of the present wearer's models, scaled to the load at a stance."""
        choice = self.choice(version, (), position, self._state.wearers.current.number)
        return self._plans.model(version).scaled(choice.gains)

    def version_in(self, conversion: Conversion | None, wearing: int) -> int:
        """Return the present wearer's latest model in the units of a scale or curve, or 0."""
        current = self._state.wearers.current
        if wearing != current.number:
            return 0
        for version in range(self._state.model_version, current.after_model, -1):
            first = self._plans.model(version).packets[0]
            if conversion is None or self._history.conversion(first) == conversion:
                return version
        return 0

    def contact(self, stance: Stance, margins: tuple[int, int] = (0, 0)) -> Contact:
        """Return a stance's times, by the shoe's clock."""
        rate_hz = self._device.rate_hz
        return moved(Contact(stance.t_ms / 1000, stance.frames / rate_hz), margins, rate_hz)

    def stride(
        self,
        stance: Stance,
        readings: Readings,
        previous: Contact | None,
        choice: ModelChoice,
        flags: Sequence[str],
        inference: Inference | None = None,
    ) -> Stride:
        """Return the stride, with the ignored sensors estimated from the others."""
        state, (version, ignored, gains) = self._state, choice
        if stance.after_gap:
            previous = None
        if stance.interpolated and "lost_frames" not in flags:  # An amended stride has it.
            flags = [*flags, "lost_frames"]
        if stance.unread:  # What is known of the sensors says nothing about its times.
            conflict = ["conflict"] * ("conflict" in flags)
            return self._times_only(stance, readings, previous, [*conflict, "unread"])
        if not (readings.complete or version):  # A new wearer, under the last one's plan.
            return self._times_only(stance, readings, previous, [*flags, "uncalibrated"])
        model = None
        if ignored or not readings.complete:
            model = self._plans.model(version).scaled(gains).model_for(readings, ignored)
        believed, known = readings.without(ignored), None
        if inference and inference.model is model and believed is readings:
            known = inference.result.estimates  # The checks have not changed how to read it.
        correction = state.quality.validation.correction
        stride = stride_of(
            readings,
            self._meter,
            model,
            foot=self._device.foot,
            contact=self.contact(stance, readings.margins),
            previous=previous,
            escalated=stance.plan > 0 and stance.full_from not in (None, stance.frames),
            ignored=ignored,
            flags=flags,
            known=known,
            correction=correction if version == state.model_version else None,
        )
        stride = self._as_detected(stride, stance)
        ceilings, layout = state.quality.clipping.ceilings, self._device.layout
        if "clipped" in stride.flags or not reaches(ceilings, believed, stride.metrics, layout):
            return stride
        return structs.replace(stride, flags=[*stride.flags, "clipped"])

    def completed(self, record: StrideRecord, readings: Readings) -> Stride:
        """Return a new stride with its derived metrics, as REST will show it. Do not store that."""
        calculator = full_calculator_for(self._device.layout, self._device.rate_hz)
        version = record.model_version
        model = self._plans.model(version).scaled(record.gains) if version else None
        derived = derive(source_of(record, readings, model), calculator)
        return with_derived(record.stride, derived, calculator)

    def _times_only(
        self, stance: Stance, readings: Readings, previous: Contact | None, flags: Sequence[str]
    ) -> Stride:
        """Return a stride that has no loads."""
        contact = self.contact(stance, readings.margins)
        stride = Stride(
            foot=self._device.foot,
            start_s=round(contact.start_s, DECIMALS),
            stance_s=round(contact.stance_s, DECIMALS),
            unit=self._device.layout.unit,
            source="sparse",
            samples=readings.values.size,
            flags=list(flags),
            metrics=dict.fromkeys(self._meter.names) | timing(contact, previous),
        )
        return self._as_detected(stride, stance)

    def _as_detected(self, stride: Stride, stance: Stance) -> Stride:
        """Allow for a stance that the shoe found by its plan's `detect`."""
        if self._plans.plan(stance.plan).detect is None:
            return stride
        stride = structs.replace(stride, samples=len(stance.samples))
        return with_rough_times(stride, self._device.rate_hz)

    def neighbours(self, late: Stance) -> tuple[Contact | None, list[StrideRecord]]:
        """Return the contact before a late stance, and the stride after it with its new times."""
        amended = []
        if after := self._history.stride(late.boot, late.seq + 1):
            metrics = after.stride.metrics | timing(after.stride.contact, self.contact(late))
            amended.append(replace(after, stride=structs.replace(after.stride, metrics=metrics)))
        before = self._history.stride(late.boot, late.seq - 1)
        return (before.stride.contact if before else None), amended
