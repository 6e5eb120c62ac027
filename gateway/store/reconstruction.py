"""Rebuilding strides' fields from their raw samples, under the scale and plan that each had."""

from functools import cache

import msgspec
from sqlalchemy import Connection, Table, bindparam, select

from gateway.control.device import Device, Scale, readings_of
from gateway.control.insole_model import WearerModel
from gateway.control.kinds import KINDS, AnyDevice, kind_of
from gateway.errors import NotFoundError
from gateway.protocol.codec import decode_up
from gateway.protocol.messages import Stance
from gateway.store import schema
from gateway.store.lists import same
from gateway.store.rows import AnyRow, unpack_knowledge, unpack_plan, unpack_stride
from pipelines.sampling.schedule import Schedule, read_all
from pipelines.walks.footprint import Rebuilt

_WITH_PACKET = (
    select(schema.strides, schema.packets.c.payload)
    .where(*(schema.strides.c[key] == bindparam(key) for key in ("device", "number")))
    .join(schema.packets, same(schema.packets, schema.strides, "device", "number"))
)


def any_registration(db: Connection, device: str) -> AnyDevice:
    """Return a device of any kind as it is registered."""
    if (row := db.execute(select(schema.devices).filter_by(id=device)).first()) is None:
        raise NotFoundError(f"There is no device {device!r}.")
    registered: AnyDevice = KINDS[row.kind].decode_device(row.registration)
    return registered


def registration(db: Connection, device: str) -> Device:
    """Return a shoe as it is registered."""
    if isinstance(found := any_registration(db, device), Device):
        return found
    raise NotFoundError(f"{device} is a {kind_of(found).name} sensor, and only a shoe has this.")


class FieldReconstructor:
    """One device's, for as long as a connection is open."""

    def __init__(self, db: Connection, device: str) -> None:
        self._db = db
        self.device = registration(db, device)
        self._knowledge, self._schedule = cache(self._load_knowledge), cache(self._load_schedule)
        scales = select(schema.scales).filter_by(device=device).order_by("after_packet")
        self._scales = db.execute(scales).all()

    def rebuilt(self, number: int) -> Rebuilt:
        """Return a stride's field (epochs, sensors), and which of it was measured and believed."""
        row = self._db.execute(_WITH_PACKET, {"device": self.device.id, "number": number}).first()
        if row is None:
            raise NotFoundError(f"{self.device.id} has no stride {number}.")
        if not row.payload:
            raise NotFoundError(f"The samples of stride {number} are no longer kept.")
        kept, stance = unpack_stride(row), decode_up(row.payload)
        if not isinstance(stance, Stance):
            raise NotFoundError(f"Packet {number} of {self.device.id} is not a readable stance.")
        text = next(row.scale for row in reversed(self._scales) if row.after_packet < number)
        scale: Scale = msgspec.json.decode(text, type=Scale)
        readings = readings_of(stance, self._schedule(stance.plan), self.device.layout.size, scale)
        if not kept.knowledge:
            return readings.scattered(), readings.mask
        field = self._knowledge(kept.knowledge).scaled(kept.gains).rebuild(readings, kept.ignored)
        return field, readings.without(kept.ignored).mask

    def _load_knowledge(self, number: int) -> WearerModel:
        return unpack_knowledge(self._row(schema.knowledge, number))

    def _load_schedule(self, plan: int) -> Schedule:
        if plan == 0:
            return read_all(self.device.layout.size)
        return unpack_plan(self._row(schema.plans, plan)).schedule

    def _row(self, table: Table, number: int) -> AnyRow:
        query = select(table).filter_by(device=self.device.id, number=number)
        if (row := self._db.execute(query).first()) is None:
            raise NotFoundError(f"{self.device.id} has no {table.name.removesuffix('s')} {number}.")
        return row
