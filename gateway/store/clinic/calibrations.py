"""The loads in the calibrations of a patient's shoes, which show whether two were swapped."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from sqlalchemy import Connection, func, select

from gateway.store import schema
from gateway.store.registrations import registration
from pipelines import serialization
from pipelines.arrays import Floats
from pipelines.faults.swap import Calibration

LATEST = 6

_assignments, _models = schema.assignments.c, schema.knowledge.c


class WornShoe(NamedTuple):
    """A shoe that a patient has now, with its latest model version (`knowledge`)."""

    patient: str
    device: str
    wearing: int
    knowledge: int | None


class _Baseline(Struct):
    loads: Floats


class _StoredModel(Struct):
    """The few fields that are needed, so that the model is not decoded."""

    baseline: _Baseline
    packets: tuple[int, ...]


def worn_shoes(db: Connection, devices: Collection[str] | None) -> list[WornShoe]:
    """Return all shoes of the patients who have these devices, or of every patient."""
    latest = select(func.max(_models.number)).where(_models.device == _assignments.device)
    query = (
        select(
            _assignments.patient,
            _assignments.device,
            _assignments.wearing,
            latest.scalar_subquery(),
        )
        .join(schema.devices)
        .where(~_assignments.ended, schema.devices.c.kind == "insole")
    )
    if devices is not None:
        assigned = schema.assignments.alias().c
        wearers = select(assigned.patient).where(~assigned.ended, assigned.device.in_(devices))
        query = query.where(_assignments.patient.in_(wearers))
    return [WornShoe(*row) for row in db.execute(query.order_by(_assignments.device))]


def of_shoe(db: Connection, shoe: WornShoe) -> list[tuple[float, Calibration]]:
    """Return the wearer's first calibration and the latest few, each with when it was complete."""
    device = registration(db, shoe.device)
    own = select(_models.number).filter_by(device=shoe.device, wearing=shoe.wearing)
    numbers = db.scalars(own.order_by(_models.number)).all()
    chosen = _models.number.in_([*numbers[:1], *numbers[-LATEST:]])
    query = own.with_only_columns(_models.data).where(chosen).order_by(_models.number)
    arrival = select(schema.packets.c.received_at).filter_by(device=shoe.device)
    found = []
    for data in db.scalars(query).all():
        model: _StoredModel = serialization.load(data, _StoredModel)
        time = db.scalar(arrival.filter_by(number=max(model.packets, default=0))) or 0.0
        loads = np.median(model.baseline.loads, axis=0)
        found.append((time, Calibration(device.foot, device.layout, loads)))
    return found
