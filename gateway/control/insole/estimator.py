"""From a stance message to its stride, under the plan that it names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from msgspec import structs

from gateway.control.device import Device, Scale, readings_of
from gateway.control.history import DeviceHistory
from gateway.control.insole.load_changes import Position
from gateway.control.insole.plans import PlanCache
from gateway.control.insole.state import InsoleState
from gateway.control.insole_model import Gains, WearerModel
from gateway.control.outcome import StrideRecord
from gateway.control.parcel import Parcel
from gateway.protocol.messages import Stance
from pipelines.faults.clipping import reaches
from pipelines.gait.stride import DECIMALS, Contact, Stride, timing
from pipelines.sampling.schedule import Readings
from pipelines.sampling.strides import stride_of


class ModelChoice(NamedTuple):
    """What a stance is read with. See the same fields of `StrideRecord`."""

    knowledge: int = 0
    ignored: tuple[int, ...] = ()
    gains: Gains = ()


class StrideEstimator:
    """Reads one device's stances. It changes nothing."""

    def __init__(
        self, device: Device, state: InsoleState, plans: PlanCache, archive: DeviceHistory
    ) -> None:
        self._device, self._state, self._plans, self._archive = device, state, plans, archive
        self._meter = device.task.meter

    def readings(self, stance: Stance, scale: Scale | None = None) -> Readings:
        """Return a stance's readings, or raise InputError with the reason why there are none."""
        schedule, device = self._plans.plan(stance.plan).schedule, self._device
        return readings_of(stance, schedule, device.layout.size, scale or device.scale)

    def means(
        self, number: int, ignored: tuple[int, ...], position: Position, wearing: int
    ) -> ModelChoice:
        """Return how to read a stance with some knowledge, given the changes of load."""
        changes = self._state.changes
        if not (number and changes.kept):
            return ModelChoice(number, ignored)
        gains = changes.gains(number, self._plans.knowledge(number), position, wearing)
        return ModelChoice(number, ignored, gains)

    def knowledge_at(self, number: int, position: Position) -> WearerModel:
        """Return some of the present wearer's knowledge, scaled to the load at a stance."""
        means = self.means(number, (), position, self._state.wearers.current.number)
        return self._plans.knowledge(number).scaled(means.gains)

    def first_packet(self, number: int) -> int:
        """Return the first packet that a model was trained on."""
        return self._plans.knowledge(number).packets[0]

    def contact(self, stance: Stance) -> Contact:
        """Return a stance's times, by the shoe's clock."""
        return Contact(stance.t_ms / 1000, stance.frames / self._device.rate_hz)

    def stride(
        self,
        stance: Stance,
        readings: Readings,
        previous: Contact | None,
        means: ModelChoice,
        flags: Sequence[str],
        parcel: Parcel | None = None,
    ) -> Stride:
        """Return the stride, with the ignored sensors estimated from the others."""
        state, (number, ignored, gains) = self._state, means
        if not (readings.complete or number):
            return self._times_only(stance, readings, previous, flags)
        model = None
        if ignored or not readings.complete:
            model = self._plans.knowledge(number).scaled(gains).model_for(readings, ignored)
        preview = parcel.preview_by(model, ignored) if parcel else None
        stride = stride_of(
            readings,
            self._meter,
            model,
            foot=self._device.foot,
            contact=self.contact(stance),
            previous=previous,
            escalated=stance.plan > 0 and stance.full_from not in (None, stance.frames),
            ignored=ignored,
            flags=flags,
            known=preview.estimates if preview else None,
            correction=state.supervisor.audits.correction if number == state.knowledge else None,
        )
        ceilings, believed = state.supervisor.clipping.ceilings, readings.without(ignored)
        if "clipped" in stride.flags or not reaches(
            ceilings, believed, stride.metrics, self._device.layout
        ):
            return stride
        return structs.replace(stride, flags=[*stride.flags, "clipped"])

    def _times_only(
        self, stance: Stance, readings: Readings, previous: Contact | None, flags: Sequence[str]
    ) -> Stride:
        """Return the stride of someone who still walks under the last wearer's plan."""
        contact = self.contact(stance)
        return Stride(
            foot=self._device.foot,
            start_s=round(contact.start_s, DECIMALS),
            stance_s=round(contact.stance_s, DECIMALS),
            unit=self._device.layout.unit,
            source="sparse",
            samples=readings.values.size,
            flags=[*flags, "uncalibrated"],
            metrics=dict.fromkeys(self._meter.names) | timing(contact, previous),
        )

    def neighbours(self, late: Stance) -> tuple[Contact | None, list[StrideRecord]]:
        """Return the contact before a late stance, and the stride after it with its new times."""
        amended = []
        if after := self._archive.stride(late.boot, late.seq + 1):
            metrics = after.stride.metrics | timing(after.stride.contact, self.contact(late))
            amended.append(replace(after, stride=structs.replace(after.stride, metrics=metrics)))
        before = self._archive.stride(late.boot, late.seq - 1)
        return (before.stride.contact if before else None), amended
