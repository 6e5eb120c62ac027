"""Rebuilding a stride's field from its packet, with the scale or curve, plan and model it had."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from msgspec import Struct
from sqlalchemy import Connection, Table, bindparam, select

from gateway.control.insole.device import readings_of
from gateway.control.insole.model import WearerModel
from gateway.control.outcome import PlanRecord, StrideRecord
from gateway.errors import NotFoundError
from gateway.protocol.codec import decode_up
from gateway.protocol.messages import Stance
from gateway.store import schema
from gateway.store.conversions import unpack_conversion
from gateway.store.packed_packets import unpack_packet
from gateway.store.registrations import registration
from gateway.store.rows import AnyRow, unpack_model, unpack_plan, unpack_stride
from gateway.store.selects import same
from pipelines.sampling.detection.alignment import aligned
from pipelines.sampling.schedule import Readings, Schedule, read_all
from pipelines.walks.footprint import Rebuilt

_WITH_PACKET = (
    select(schema.strides, schema.packets.c.payload)
    .where(*(schema.strides.c[key] == bindparam(key) for key in ("device", "number")))
    .join(schema.packets, same(schema.packets, schema.strides, "device", "number"))
)
_PAYLOADS = select(schema.packets.c.number, schema.packets.c.payload).where(
    schema.packets.c.device == bindparam("device"),
    schema.packets.c.number.in_(bindparam("numbers", expanding=True)),
)


class SamplesDroppedError(NotFoundError):
    """Retention has dropped a stride's samples."""


class StoredStance(NamedTuple):
    """A stride's readings, and the model that it was read with, unless it needed none."""

    record: StrideRecord
    readings: Readings
    model: WearerModel | None


class FieldReconstructor:
    """Rebuilds one shoe's strides, and caches its models and plans. Use it on one connection."""

    def __init__(self, db: Connection, device: str) -> None:
        self._db = db
        self.device = registration(db, device)
        self._model = cache(self._load_model)
        self._plan = cache(self._load_plan)
        self._conversion = cache(unpack_conversion)
        scales = select(schema.scales).filter_by(device=device).order_by("after_packet")
        self._scales = db.execute(scales).all()

    def rebuilt(self, number: int) -> Rebuilt:
        """Return a stride's field (frames, sensors), and which of it sound sensors measured."""
        record, readings, model = self.stance(number)
        if model is None:
            return readings.scattered(), readings.mask
        return model.rebuild(readings, record.ignored), readings.without(record.ignored).mask

    def stance(self, number: int) -> StoredStance:
        """Return what a stride was made from, or raise NotFoundError with the reason why not."""
        row = self._db.execute(_WITH_PACKET, {"device": self.device.id, "number": number}).first()
        if row is None:
            raise NotFoundError(f"{self.device.id} has no stride {number}.")
        return self.stance_of(unpack_stride(row), row.payload)

    def payloads(self, numbers: Sequence[int]) -> dict[int, bytes]:
        """Return some packets as they are stored."""
        return dict(
            self._db.execute(_PAYLOADS, {"device": self.device.id, "numbers": numbers}).all()
        )

    def stance_of(self, record: StrideRecord, payload: bytes) -> StoredStance:
        """The same, given the stride and its stored packet."""
        number = record.number
        if not payload:
            raise SamplesDroppedError(f"The samples of stride {number} are no longer kept.")
        stance = decode_up(unpack_packet(payload))
        if not isinstance(stance, Stance):
            raise NotFoundError(f"Packet {number} of {self.device.id} is not a readable stance.")
        if stance.unread:
            raise NotFoundError(f"Stride {number} was only counted and timed, so it has no loads.")
        text = next(row.scale for row in reversed(self._scales) if row.after_packet < number)
        plan, sensors = self._plan(stance.plan), self.device.layout.size
        readings = readings_of(stance, plan.schedule, sensors, self._conversion(text))
        if not record.model_version:
            return StoredStance(record, readings, None)
        if plan.detect and plan.model_version == record.model_version:
            readings = aligned(readings, self._model(plan.model_version).field)
        model = self._model(record.model_version).scaled(record.gains)
        return StoredStance(record, readings, model)

    def _load_model(self, number: int) -> WearerModel:
        return unpack_model(self._row(schema.knowledge, number))

    def _load_plan(self, plan: int) -> PlanRecord:
        if plan == 0:
            return PlanRecord(0, read_all(self.device.layout.size), 0)
        return unpack_plan(self._row(schema.plans, plan))

    def _row(self, table: Table, number: int) -> AnyRow:
        query = select(table).filter_by(device=self.device.id, number=number)
        if (row := self._db.execute(query).first()) is None:
            raise NotFoundError(f"{self.device.id} has no {table.name.removesuffix('s')} {number}.")
        return row


class FieldView(Struct):
    """A stance's readings, frames by sensors. `measured` lists those read in each frame.

    The others, and all of a faulty sensor's, are estimates.
    """

    unit: str
    rate_hz: float
    values: list[list[float]]
    measured: Schedule
