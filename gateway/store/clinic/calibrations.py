"""What a patient's shoes have learned of them, as far as it takes to compare calibrations."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from sqlalchemy import Connection, func, select

from gateway.store import schema
from gateway.store.reconstruction import registration
from pipelines import serialization
from pipelines.arrays import Floats
from pipelines.faults.swap import Calibration

LATEST = 6

_assignments, _knowledge = schema.assignments.c, schema.knowledge.c


class WornShoe(NamedTuple):
    """A shoe that a patient has now, with the number of the latest thing that it has learned."""

    patient: str
    device: str
    wearing: int
    knowledge: int | None


class _Baseline(Struct):
    loads: Floats


class _Knowledge(Struct):
    """The few fields that are needed, so that the model is not decoded."""

    baseline: _Baseline
    packets: tuple[int, ...]


def worn_shoes(db: Connection, devices: Collection[str] | None) -> list[WornShoe]:
    """Return all shoes of the patients who have these devices, or of every patient."""
    its = select(func.max(_knowledge.number)).where(_knowledge.device == _assignments.device)
    query = (
        select(
            _assignments.patient, _assignments.device, _assignments.wearing, its.scalar_subquery()
        )
        .join(schema.devices)
        .where(~_assignments.ended, schema.devices.c.kind == "insole")
    )
    if devices is not None:
        held = schema.assignments.alias().c
        wearers = select(held.patient).where(~held.ended, held.device.in_(devices))
        query = query.where(_assignments.patient.in_(wearers))
    return [WornShoe(*row) for row in db.execute(query.order_by(_assignments.device))]


def of_shoe(db: Connection, shoe: WornShoe) -> list[tuple[float, Calibration]]:
    """Return the wearer's first calibration and the latest few, each with when it was complete."""
    device = registration(db, shoe.device)
    own = select(_knowledge.number).filter_by(device=shoe.device, wearing=shoe.wearing)
    numbers = db.scalars(own.order_by(_knowledge.number)).all()
    chosen = _knowledge.number.in_([*numbers[:1], *numbers[-LATEST:]])
    query = own.with_only_columns(_knowledge.data).where(chosen).order_by(_knowledge.number)
    arrival = select(schema.packets.c.received_at).filter_by(device=shoe.device)
    found = []
    for data in db.scalars(query).all():
        learned: _Knowledge = serialization.load(data, _Knowledge)
        time = db.scalar(arrival.filter_by(number=max(learned.packets, default=0))) or 0.0
        loads = np.median(learned.baseline.loads, axis=0)
        found.append((time, Calibration(device.foot, device.layout, loads)))
    return found
