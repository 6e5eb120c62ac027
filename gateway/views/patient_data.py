"""What a patient's devices sent and were told while they were theirs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec
from sqlalchemy import Table, select

from gateway.control.insole.device import Device
from gateway.control.kinds import AnyDevice
from gateway.store import schema
from gateway.store.clinic import assignments, patients
from gateway.store.packed_packets import unpack_packet
from gateway.store.rows import AnyRow, utc
from gateway.store.selects import Item, Listing, started_between
from gateway.views import windows
from gateway.views.frames import FRAMES
from gateway.views.paging import Paging
from gateway.views.queries import Queries
from gateway.views.strides import EVENTS, STRIDES, EventView, StrideView
from pipelines.gait.layout import Foot, Layout
from pipelines.gait.sites import Site
from pipelines.walks.summary import Summary

_TIMES = ("created_at", "received_at", "closed_at", "expires_at", "since", "until")
_JSON = ("schedule", "checks", "detect", "message", "scale", "record")


def patient_events(patient: str) -> Listing[EventView]:
    return EVENTS.where(*assignments.worn_by(patient, schema.events))


def patient_strides(queries: Queries, patient: str, period: Paging) -> Iterator[StrideView]:
    """Yield a patient's strides, device by device."""
    near = STRIDES.where(*started_between(period.since, period.until))
    return _of_each_device(queries, patient, near, schema.strides, period)


def _of_each_device(
    queries: Queries, patient: str, listing: Listing[Item], table: Table, period: Paging
) -> Iterator[Item]:
    """Yield a patient's part of a list that each device numbers by itself."""
    for assignment in queries.read(assignments.of(patient).all):
        theirs = listing.where(
            table.c.device == assignment.device, table.c.wearing == assignment.wearing
        )
        yield from queries.every(theirs, period)


def devices_of(queries: Queries, patient: str) -> list[AnyDevice]:
    """Return each device that a patient has had, once."""
    ids = (one.device for one in queries.read(assignments.of(patient).all))
    return list(map(queries.any_registration, dict.fromkeys(ids)))


def shoes_of(queries: Queries, patient: str) -> list[Device]:
    """Return each shoe that a patient has had, once."""
    return [device for device in devices_of(queries, patient) if isinstance(device, Device)]


def sites_on(queries: Queries, device: str) -> list[Site]:
    """Return the sites of those who have worn a shoe, as far as the queries may see them."""
    worn = queries.read(assignments.ALL.where(schema.assignments.c.device == device).all)
    seen = [
        one.patient for one in worn if queries.patients is None or one.patient in queries.patients
    ]
    foot = queries.registration(device).foot
    wearers = queries.read(patients.listing(seen).all)
    return [site for wearer in wearers for site in wearer.sites if site.foot == foot]


def layouts_of(queries: Queries, summary: Summary) -> dict[Foot, Layout]:
    return {foot: queries.registration(part.device).layout for foot, part in summary.feet.items()}


def device_data(queries: Queries, patient: str) -> dict[str, Iterator[Any]]:
    """Return all that is kept under a patient's wearings, by part. Each is read as it is used."""
    theirs = partial(_of_each_device, queries, patient, period=Paging())
    devices = select(schema.assignments.c.device).filter_by(patient=patient, erased=False)
    scales = select(schema.scales).where(schema.scales.c.device.in_(devices))

    def as_stored(table: Table) -> Iterator[Any]:
        return theirs(Listing(select(table), table.c.number, table.c.number, _as_stored), table)

    return {
        "events": queries.every(patient_events(patient), Paging()),
        "strides": theirs(STRIDES, schema.strides),
        "windows": theirs(windows.ALL, schema.windows),
        "examples": as_stored(schema.examples),
        "wear": as_stored(schema.wear),
        "frames": theirs(FRAMES, schema.frames),
        "scales": map(_as_stored, queries.read(lambda db: db.execute(scales).all())),
        "plans": as_stored(schema.plans),
        "commands": as_stored(schema.commands),
        "models": as_stored(schema.knowledge),
        "packets": as_stored(schema.packets),
    }


def _as_stored(row: AnyRow) -> dict[str, Any]:
    fields = {name: value for name, value in row._asdict().items() if name != "cursor"}
    if "payload" in fields:
        del fields["month"]
        fields["payload"] = unpack_packet(fields["payload"])
    times = {name: utc(fields[name]) for name in _TIMES if fields.get(name) is not None}
    return fields | times | {name: msgspec.Raw(fields[name]) for name in _JSON if name in fields}
