"""From a stance message to its stride, under the plan that it names."""

from collections.abc import Sequence
from dataclasses import replace

from msgspec import structs

from gateway.control.archive import Archive
from gateway.control.device import Device, readings_of
from gateway.control.insole.plans import PlanBook
from gateway.control.outcome import KeptStride
from gateway.control.parcel import Parcel
from gateway.protocol.codec import Identity, decode_up
from gateway.protocol.messages import Stance
from pipelines.gait.stride import DECIMALS, Contact, Stride, timing
from pipelines.sampling.correction import Correction
from pipelines.sampling.schedule import Readings
from pipelines.sampling.strides import stride_of


class Reader:
    """Reads one device's stances, and amends earlier strides when more becomes known."""

    def __init__(self, device: Device, plans: PlanBook, archive: Archive) -> None:
        self._device, self._plans, self._archive = device, plans, archive
        self._meter = device.task.meter

    def readings(self, stance: Stance) -> Readings:
        """Return a stance's readings, or raise InputError with the reason why there are none."""
        schedule, device = self._plans.plan(stance.plan).schedule, self._device
        return readings_of(stance, schedule, device.layout.size, device.scale)

    def contact(self, stance: Stance) -> Contact:
        """Return a stance's times, by the shoe's clock."""
        return Contact(stance.t_ms / 1000, stance.frames / self._device.rate_hz)

    def stride(
        self,
        stance: Stance,
        readings: Readings,
        previous: Contact | None,
        knowledge: int,
        ignored: Sequence[int],
        flags: Sequence[str],
        parcel: Parcel | None = None,
        correction: Correction | None = None,
    ) -> Stride:
        """Return the stride, with the `ignored` sensors estimated from the others."""
        if not (readings.complete or knowledge):
            return self._times_only(stance, readings, previous, flags)
        model = None
        if ignored or not readings.complete:
            model = self._plans.knowledge(knowledge).model_for(readings, ignored)
        preview = parcel.preview_by(model, ignored) if parcel else None
        return stride_of(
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
            correction=correction,
        )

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

    def neighbours(self, late: Stance) -> tuple[Contact | None, list[KeptStride]]:
        """Return the contact before a late stance, and the stride after it with its new times."""
        amended = []
        if after := self._archive.stride(late.boot, late.seq + 1):
            metrics = after.stride.metrics | timing(after.stride.contact, self.contact(late))
            amended.append(replace(after, stride=structs.replace(after.stride, metrics=metrics)))
        before = self._archive.stride(late.boot, late.seq - 1)
        return (before.stride.contact if before else None), amended

    def reread(
        self, before: Identity, count: int, knowledge: int, broken: Sequence[int], wearing: int
    ) -> list[KeptStride]:
        """Return the strides just before a stance again, without the sensors found broken."""
        amended = []
        for kept, payload in self._archive.latest(count):
            recent = kept.boot != before.boot or kept.seq >= before.seq - 2 * count
            own = kept.wearing == wearing and "uncalibrated" not in kept.stride.flags
            if recent and own and isinstance(stance := decode_up(payload), Stance):
                old, number = kept.stride, kept.knowledge or knowledge
                flags = [flag for flag in old.flags if not flag.startswith("sensor_")]
                new = self.stride(
                    stance, self.readings(stance), None, number, broken, [*flags, "sensor_fault"]
                )
                metrics = new.metrics | {
                    name: old.metrics[name] for name in ("stride_s", "swing_s")
                }
                stride = structs.replace(new, metrics=metrics)
                amended.append(
                    replace(kept, stride=stride, knowledge=number, ignored=tuple(broken))
                )
        return amended
