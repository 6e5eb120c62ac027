"""Training a motion sensor on labelled examples, and the activities that it then reports."""

import asyncio
from datetime import datetime, time
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Request, Response
from msgspec import Meta, Struct

from api.rest.access import READ_ROLES, WRITE_ROLES
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, QueriesDep, SummariesDep
from api.rest.openapi import openapi
from api.rest.paging import PagingDep, PatientPeriodDep, PeriodDep, bounds, in_utc
from api.rest.present_wearer import DeviceQueriesDep
from api.rest.uploaded_files import uploaded_file
from gateway.clinic import training_data
from gateway.control.motion.device import MotionDevice
from gateway.control.motion.training import Labelled
from gateway.store import examples
from gateway.store.examples import Example
from gateway.store.rows import utc
from gateway.views import timeline
from gateway.views.paging import Page, Paging
from gateway.views.timeline import ActivityDays, Timeline
from gateway.views.training_data import labelled_period
from pipelines.errors import InputError
from pipelines.recordings.motion import read_motion

DAY_S = 86400.0
LONGEST_TIMELINE_S, LONGEST_DAYS_S = 32 * DAY_S, 367 * DAY_S

router = APIRouter(prefix="/v1", tags=["Activity"], dependencies=READ_ROLES)


class Label(Struct):
    """What the wearer did in a period. A time without an offset is UTC."""

    activity: Annotated[str, Meta(min_length=1, max_length=64)]
    since: datetime
    until: datetime


def _motion(queries: QueriesDep, device: str) -> MotionDevice:
    return queries.registered_as(device, MotionDevice, "a motion sensor")


_LABEL = {"activity": "stairs", "since": "2026-03-01T08:30:00Z", "until": "2026-03-01T08:32:00Z"}


@router.post(
    "/devices/{device}/examples",
    dependencies=WRITE_ROLES,
    **openapi(Example, body=Label, example=_LABEL, status=201),
)
async def label_period(
    device: str, request: Request, database: DatabaseDep, queries: QueriesDep
) -> Response:
    """Label a period's full windows as one activity. Training starts with two activities."""
    sensor = await asyncio.to_thread(_motion, queries, device)
    label: Label = await read_json(request, Label)
    activity = training_data.activity_named(label.activity)
    since, until = in_utc(label.since), in_utc(label.until)
    if not 0 < until - since <= DAY_S or not 0 < since < database.now() + DAY_S:
        raise InputError("`until` must follow `since`, by a day at most, and not lie far ahead.")
    wearing = await asyncio.to_thread(queries.wearing, device)
    found = await database.read(
        lambda db: labelled_period(db, sensor, wearing, activity, since, until)
    )
    new = Example(source="period", since=utc(since), until=utc(until))
    stored = await database.transact(lambda tx: training_data.add(tx, device, wearing, new, found))
    return as_json(stored, 201)


@router.post(
    "/devices/{device}/examples/file",
    dependencies=WRITE_ROLES,
    **openapi(Example, status=201, file=True),
)
async def upload_examples(
    device: str,
    request: Request,
    database: DatabaseDep,
    queries: QueriesDep,
    summary_worker: SummariesDep,
    name: Annotated[str, Query(min_length=1, max_length=200)] = "The file",
) -> Response:
    """Add examples from a labelled table, which is the whole body, in the sensors' own units."""
    sensor = await asyncio.to_thread(_motion, queries, device)
    wearing = await asyncio.to_thread(queries.wearing, device)

    def labelled(path: Path) -> Labelled:
        windows, labels = read_motion(path, name).labelled_windows(sensor.body)
        names = {label: training_data.activity_named(label) for label in set(labels)}
        return Labelled(windows, tuple(names[label] for label in labels))

    async with uploaded_file(request) as path, summary_worker.upload_lock:
        found, new = await asyncio.to_thread(labelled, path), Example(source="file", name=name)
        stored = await database.transact(
            lambda tx: training_data.add(tx, device, wearing, new, found)
        )
    return as_json(stored, 201)


@router.get("/devices/{device}/examples", **openapi(Page[Example]))
def list_examples(device: str, queries: QueriesDep, paging: PagingDep) -> Response:
    """List a motion sensor's labelled examples of its present wearer."""
    _motion(queries, device)
    return as_json(queries.page(examples.of(device, queries.wearing(device)), paging))


@router.delete(
    "/devices/{device}/examples/{example}", dependencies=WRITE_ROLES, **openapi(status=204)
)
async def remove_example(
    device: str, example: Number, database: DatabaseDep, queries: QueriesDep
) -> None:
    """Remove an example. The model is trained again without it."""
    await asyncio.to_thread(_motion, queries, device)
    await database.transact(lambda tx: training_data.remove(tx, device, example))


@router.get("/devices/{device}/activity", **openapi(Timeline))
def get_device_timeline(
    device: str, database: DatabaseDep, queries: DeviceQueriesDep, period: PeriodDep
) -> Response:
    """Give a motion sensor's bouts, whoever wore it."""
    span = bounds(period, database.now(), DAY_S, LONGEST_TIMELINE_S)
    chosen = timeline.of_device(queries, device)
    return as_json(queries.read(lambda db: timeline.timeline(db, chosen, *span)))


@router.get("/devices/{device}/activity/days", **openapi(ActivityDays))
def get_device_activity_days(
    device: str, database: DatabaseDep, queries: DeviceQueriesDep, period: PeriodDep
) -> Response:
    """Give the minutes of each activity on each day of UTC."""
    span = _whole_days(period, database.now(), "UTC")
    chosen = timeline.of_device(queries, device)
    return as_json(queries.read(lambda db: timeline.days(db, chosen, *span, "UTC")))


@router.get("/patients/{patient}/activity", **openapi(Timeline))
def get_timeline(patient: PatientDep, database: DatabaseDep, period: PatientPeriodDep) -> Response:
    """Give what a patient did when: by default in the last 24 hours, and for at most 32 days."""
    span = bounds(period, database.now(), DAY_S, LONGEST_TIMELINE_S)
    chosen = timeline.of_patient(patient.id)
    return as_json(database.queries.read(lambda db: timeline.timeline(db, chosen, *span)))


@router.get("/patients/{patient}/activity/days", **openapi(ActivityDays))
def get_activity_days(
    patient: PatientDep, database: DatabaseDep, period: PatientPeriodDep
) -> Response:
    """Give the minutes of each activity on each day: by default of 31, and at most of a year."""
    span = _whole_days(period, database.now(), patient.timezone)
    chosen = timeline.of_patient(patient.id)
    return as_json(
        database.queries.read(lambda db: timeline.days(db, chosen, *span, patient.timezone))
    )


def _whole_days(period: Paging, now: float, timezone: str) -> tuple[float, float]:
    """A period that was given no start begins at a midnight."""
    since, until = bounds(period, now, 30 * DAY_S, LONGEST_DAYS_S)
    if period.since is None:
        zone = ZoneInfo(timezone)
        since = datetime.combine(utc(since).astimezone(zone).date(), time(), zone).timestamp()
    return since, until
