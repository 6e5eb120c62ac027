"""Files to download: CSV, a patient's whole record, and the report of a walk."""

from collections.abc import Iterator
from datetime import date
from functools import partial

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from api.exports import record, report, tables
from api.exports.report_findings import alerts_for
from api.exports.sustained import sustained_notes_on
from api.rest.access import READ_ROLES, CurrentPrincipal
from api.rest.alerts import FilteredAlerts
from api.rest.dependencies import DatabaseDep, Number, PatientDep, QueriesDep, SummarisedPatient
from api.rest.openapi import openapi
from api.rest.paging import PatientPeriodDep, PeriodDep
from gateway.clinic.limit_checks import checks_of
from gateway.clinic.overview import views_of
from gateway.store.clinic import patients, summaries
from gateway.views import notes
from gateway.views.paging import every
from gateway.views.patient_data import layouts_of, patient_strides, shoes_of, sites_on
from gateway.views.steadiness import with_reasons

router = APIRouter(
    prefix="/v1", tags=["Exports"], dependencies=READ_ROLES, default_response_class=Response
)

CSV = "text/csv; charset=utf-8"


@router.get("/patients.csv", **openapi())
def export_patients(
    database: DatabaseDep, principal: CurrentPrincipal, period: PeriodDep
) -> Response:
    """Download the patients as CSV."""
    people = list(database.queries.every(patients.listing(principal.patients), period))
    views = database.queries.read(lambda db: views_of(db, people, database.now()))
    return download(tables.of_patients(views), "patients.csv")


@router.get("/alerts.csv", **openapi())
def export_alerts(
    chosen: FilteredAlerts, database: DatabaseDep, period: PeriodDep, principal: CurrentPrincipal
) -> Response:
    """Download alerts as CSV."""
    found = (notes.for_reader(one, principal) for one in database.queries.every(chosen, period))
    return download(tables.of_alerts(found), "alerts.csv")


@router.get("/devices/{device}/strides.csv", **openapi())
def export_device_strides(device: str, queries: QueriesDep, period: PeriodDep) -> Response:
    """Download a device's strides as CSV."""
    metrics = tables.MetricColumns.of([queries.registration(device)], sites_on(queries, device))
    strides = with_reasons(queries, every(partial(queries.strides, device), period))
    return download(tables.of_strides(strides, metrics), f"{device}-strides.csv")


@router.get("/patients/{patient}/strides.csv", **openapi())
def export_strides(
    patient: PatientDep, database: DatabaseDep, period: PatientPeriodDep
) -> Response:
    """Download a patient's strides as CSV, device by device."""
    metrics = tables.MetricColumns.of(shoes_of(database.queries, patient.id), patient.sites)
    strides = with_reasons(database.queries, patient_strides(database.queries, patient.id, period))
    return download(tables.of_strides(strides, metrics), f"{patient.id}-strides.csv")


@router.get("/patients/{patient}/walks.csv", **openapi())
def export_walks(
    patient: SummarisedPatient, database: DatabaseDep, period: PatientPeriodDep
) -> Response:
    """Download a patient's walks as CSV."""
    metrics = tables.MetricColumns.of(shoes_of(database.queries, patient.id), patient.sites)
    walks = database.queries.every(summaries.walks(patient.id), period)
    return download(
        tables.of_summaries(tables.WALK, walks, metrics, patient), f"{patient.id}-walks.csv"
    )


@router.get("/patients/{patient}/days.csv", **openapi())
def export_days(
    patient: SummarisedPatient, database: DatabaseDep, period: PatientPeriodDep
) -> Response:
    """Download a patient's days as CSV."""
    metrics = tables.MetricColumns.of(shoes_of(database.queries, patient.id), patient.sites)
    days = database.queries.every(summaries.days(patient.id), period)
    ordered = sorted(days, key=lambda day: day.day)
    return download(
        tables.of_summaries(tables.DAY, ordered, metrics, patient), f"{patient.id}-days.csv"
    )


@router.get("/patients/{patient}/export", **openapi())
def export_patient(
    patient: SummarisedPatient, database: DatabaseDep, principal: CurrentPrincipal
) -> Response:
    """Download all that is kept of a patient, down to the raw packets, as one JSON document."""
    document = record.whole(
        database.queries, patient, database.now(), notes.may_be_patient(principal)
    )
    return download(document, f"{patient.id}.json", "application/json")


@router.get("/patients/{patient}/walks/{walk}/report", **openapi())
def get_report(patient: PatientDep, walk: Number, database: DatabaseDep) -> Response:
    """Give a walk's report: one printable page of HTML, which needs nothing else."""
    found = database.queries.read(lambda db: summaries.walk(db, patient.id, walk))
    layouts = layouts_of(database.queries, found)
    checks = database.queries.read(lambda db: checks_of(db, [patient], database.now()))
    day = patient.day_of(found.start.timestamp())
    sustained = sustained_notes_on(database.queries, patient, day)
    alerts = alerts_for(database.queries, patient, found)
    return _page(report.of_walk(patient, found, layouts, checks[patient.id], sustained, alerts))


@router.get("/patients/{patient}/days/{day}/report", **openapi())
def get_day_report(patient: SummarisedPatient, day: date, database: DatabaseDep) -> Response:
    """Give a day's report, with its steps, time worn and cumulative loads."""
    found = database.queries.read(lambda db: summaries.day(db, patient.id, day))
    layouts = layouts_of(database.queries, found)
    checks = database.queries.read(lambda db: checks_of(db, [patient], database.now()))
    sustained = sustained_notes_on(database.queries, patient, day)
    alerts = alerts_for(database.queries, patient, found)
    return _page(report.of_day(patient, found, layouts, checks[patient.id], sustained, alerts))


def _page(html: str) -> Response:
    return Response(html, 200, {"Content-Security-Policy": report.POLICY}, "text/html")


def download(pieces: Iterator[bytes], name: str, media_type: str = CSV) -> Response:
    """Return a file. Its name needs no escaping, since ids hold no quote or backslash."""
    disposition = {"Content-Disposition": f'attachment; filename="{name.replace(":", "-")}"'}
    return StreamingResponse(pieces, headers=disposition, media_type=media_type)
