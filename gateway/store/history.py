"""A controller's view of the database, inside the writer's transaction."""

from collections.abc import Iterator
from typing import Any

import msgspec
from sqlalchemy import select

from gateway.control.history import Model
from gateway.control.insole.model import WearerModel
from gateway.control.outcome import Boot, Event, EventRecord, PlanRecord, StrideRecord, WindowRecord
from gateway.store import schema
from gateway.store.conversions import unpack_conversion
from gateway.store.packed_packets import unpack_packet
from gateway.store.rows import unpack_model, unpack_plan, unpack_result, unpack_stride
from gateway.store.writer import StoreWriter
from pipelines import serialization
from pipelines.gait.curves import Conversion

_SEQS_AT_ONCE = 256
_EXPIRED = b"expired"
"""Stands for the digest of a packet that has expired, so that a reused `boot` is still noticed."""
_boots = schema.boots.c


class StoredHistory:
    """One device's past, for its controller. It implements `DeviceHistory`."""

    def __init__(self, writer: StoreWriter, device: str) -> None:
        self._writer = writer
        self._device = device
        self._latest: tuple[int, Any] = 0, None
        """The model that was last loaded, by its version, for a controller that is reloaded."""

    def boot(self, boot: int) -> Boot | None:
        row = self._writer.first(select(schema.boots).filter_by(device=self._device, boot=boot))
        return None if row is None else msgspec.json.decode(row.record, type=Boot)

    def digests(self, boot: int, seq: int) -> set[bytes]:
        query = select(schema.packets.c.digest).filter_by(device=self._device, boot=boot, seq=seq)
        if found := {row.digest for row in self._writer.all(query)}:
            return found
        expired = select(schema.boots.c.boot).filter_by(device=self._device, boot=boot)
        return {_EXPIRED} if self._writer.first(expired.where(_boots.expired_to >= seq)) else set()

    def seqs_above(self, boot: int, seq: int) -> Iterator[int]:
        column = schema.packets.c.seq
        query = select(column).filter_by(device=self._device, boot=boot).distinct().order_by(column)
        while rows := self._writer.all(query.where(column > seq).limit(_SEQS_AT_ONCE)):
            yield from (row.seq for row in rows)
            seq = rows[-1].seq

    def stride(self, boot: int, seq: int) -> StrideRecord | None:
        packets = select(schema.packets.c.number).filter_by(device=self._device, boot=boot, seq=seq)
        strides = select(schema.strides).filter_by(device=self._device)
        number = schema.strides.c.number
        row = self._writer.first(strides.where(number.in_(packets)).order_by(number))
        return None if row is None else unpack_stride(row)

    def latest(self, count: int, up_to: int | None = None) -> list[tuple[StrideRecord, bytes]]:
        strides, packets = schema.strides, schema.packets
        same = (packets.c.device == strides.c.device) & (packets.c.number == strides.c.number)
        query = (
            select(strides, packets.c.payload)
            .join(packets, same)
            .where(strides.c.device == self._device)
        )
        if up_to is not None:
            query = query.where(strides.c.number <= up_to)
        rows = self._writer.all(query.order_by(strides.c.number.desc()).limit(count))
        return [(unpack_stride(row), unpack_packet(row.payload)) for row in rows]

    def conversion(self, packet: int) -> Conversion:
        scales = schema.scales.c
        query = (
            select(scales.scale).filter_by(device=self._device).where(scales.after_packet < packet)
        )
        (row,) = self._writer.all(query.order_by(scales.after_packet.desc()).limit(1))
        return unpack_conversion(row.scale)

    def fault_events(self) -> list[EventRecord]:
        events = schema.events.c
        query = select(events.event, events.wearing).filter_by(device=self._device)
        query = query.where(events.kind.in_(("sensor_fault", "sensor_recovered")))
        rows = self._writer.all(query.order_by(events.number))
        return [
            EventRecord(msgspec.json.decode(row.event, type=Event), row.wearing) for row in rows
        ]

    def window(self, number: int) -> WindowRecord | None:
        return self._window(number=number)

    def window_at(self, boot: int, stretch: int, start_s: float) -> WindowRecord | None:
        return self._window(boot=boot, stretch=stretch, start_s=start_s)

    def _window(self, **key: float) -> WindowRecord | None:
        rows = self._writer.all(select(schema.windows).filter_by(device=self._device, **key))
        if (row := max(rows, key=lambda one: one.number, default=None)) is None:
            return None
        origin = row.number, row.boot, row.seq, row.stretch
        return WindowRecord(*origin, row.start_s, row.end_s, unpack_result(row.result))

    def wearer_model(self, number: int) -> WearerModel:
        query = select(schema.knowledge).filter_by(device=self._device, number=number)
        if self._latest[0] != number:
            self._latest = number, unpack_model(*self._writer.all(query))
        model: WearerModel = self._latest[1]
        return model

    def model(self, number: int, kind: type[Model]) -> Model:
        query = select(schema.knowledge.c.data).filter_by(device=self._device, number=number)
        if self._latest[0] != number:
            self._latest = number, serialization.load(self._writer.all(query)[0].data, kind)
        model: Model = self._latest[1]
        return model

    def plan(self, number: int) -> PlanRecord | None:
        query = select(schema.plans).filter_by(device=self._device, number=number)
        row = self._writer.first(query)
        return None if row is None else unpack_plan(row)
