"""A patient's walks, days, trends and events."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from api.exports.limits import with_every_limit
from api.rest.access import READ_ROLES
from api.rest.bodies import as_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, SummarisedPatient
from api.rest.openapi import openapi
from api.rest.paging import PatientPagingDep, PatientPeriodDep
from api.rest.strides import Routine
from api.rest.warnings import warn
from gateway.clinic.overview import TRENDS, Trend, trend_of, unknown_metrics
from gateway.control.outcome import EventKind
from gateway.store.clinic import assignments, summaries
from gateway.store.clinic.assignments import Assignment
from gateway.store.clinic.summaries import Day, Walk
from gateway.views.paging import Page
from gateway.views.patient_data import patient_events, shoes_of
from gateway.views.strides import EventView, events_of

router = APIRouter(prefix="/v1/patients/{patient}", tags=["Summaries"], dependencies=READ_ROLES)


@router.get("/walks", **openapi(Page[Walk]))
def list_walks(
    patient: SummarisedPatient,
    database: DatabaseDep,
    paging: PatientPagingDep,
    recording: Annotated[
        int | None, Query(ge=1, lt=2**63, description="Only those of this uploaded recording")
    ] = None,
) -> Response:
    """List a patient's walks. One that is under way grows, and keeps its `id`."""
    listing = summaries.walks(patient.id)
    if recording is not None:
        listing = database.queries.read(
            lambda db: summaries.walks_of_recording(db, patient.id, recording)
        )
    page = database.queries.page(listing, paging)
    page.items = [with_every_limit(patient, one) for one in page.items]
    return as_json(page)


@router.get("/walks/{walk}", **openapi(Walk))
def get_walk(patient: PatientDep, walk: Number, database: DatabaseDep) -> Response:
    """Show one walk, with what came of each limit."""
    found = database.queries.read(lambda db: summaries.walk(db, patient.id, walk))
    return as_json(with_every_limit(patient, found))


@router.get("/days", **openapi(Page[Day]))
def list_days(
    patient: SummarisedPatient, database: DatabaseDep, paging: PatientPagingDep
) -> Response:
    """List a patient's days, by their own calendar."""
    return as_json(database.queries.page(summaries.days(patient.id), paging))


@router.get("/days/{day}", **openapi(Day))
def get_day(patient: SummarisedPatient, day: date, database: DatabaseDep) -> Response:
    """Show one day."""
    return as_json(database.queries.read(lambda db: summaries.day(db, patient.id, day)))


@router.get("/trend", **openapi(Trend))
def get_trend(
    request: Request,
    patient: PatientDep,
    database: DatabaseDep,
    period: PatientPeriodDep,
    metric: Annotated[list[str] | None, Query(max_length=16, description="Repeat for more")] = None,
) -> Response:
    """Give metrics day by day, each with its interval."""
    trend = database.queries.read(lambda db: trend_of(db, patient, metric or TRENDS, period))
    layouts = [shoe.layout for shoe in shoes_of(database.queries, patient.id)]
    for sentence in unknown_metrics(trend, patient, layouts):
        warn(request, sentence)
    return as_json(trend)


@router.get("/events", **openapi(Page[EventView]))
def list_patient_events(
    patient: PatientDep,
    database: DatabaseDep,
    paging: PatientPagingDep,
    kind: Annotated[list[EventKind] | None, Query(description="Repeat for more")] = None,
    routine: Routine = True,
) -> Response:
    """List the events of a patient's devices, from the time that they had them."""
    wanted = events_of(kind or [], routine=routine)
    return as_json(database.queries.page(patient_events(patient.id).where(*wanted), paging))


@router.get("/assignments", **openapi(Page[Assignment]))
def list_patient_assignments(
    patient: PatientDep, database: DatabaseDep, paging: PatientPagingDep
) -> Response:
    """List the devices that a patient has had."""
    return as_json(database.queries.page(assignments.of(patient.id), paging))
