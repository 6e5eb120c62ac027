"""Data made ready for the dashboard to draw. These routes are no part of the public API."""

from datetime import date

from fastapi import APIRouter, Response

from api.rest.bodies import as_json
from api.rest.dependencies import (
    READ_ROLES,
    DatabaseDep,
    Number,
    PatientDep,
    QueriesDep,
)
from gateway.store.clinic import summaries
from gateway.store.clinic.summaries import Day, Walk
from gateway.store.queries import Queries
from pipelines.gait.insoles import BUILT_IN, MOTICON_16
from pipelines.gait.metrics import MetricCalculator
from pipelines.walks.labels import label_of, unit_for
from pipelines.walks.report_view import sheet_of
from pipelines.walks.sole import COLOURS, sole_of
from pipelines.walks.summary import RHYTHM, TIMES, TOTALS

router = APIRouter(prefix="/dashboard", dependencies=READ_ROLES, include_in_schema=False)


@router.get("/terms")
async def _terms() -> Response:
    names = (
        *TOTALS,
        *RHYTHM,
        "stance_symmetry_pct",
        *TIMES,
        *MetricCalculator(MOTICON_16, 1).names,
    )
    metrics = {name: {"label": label_of(name), "unit": unit_for(name, "{}")} for name in names}
    return as_json({"metrics": metrics, "layouts": list(BUILT_IN), "colours": COLOURS})


@router.get("/devices/{device}/sole")
def _sole(device: str, queries: QueriesDep) -> Response:
    return as_json(sole_of(queries.registration(device).layout))


@router.get("/patients/{patient}/days/{day}")
def _day(patient: PatientDep, day: date, database: DatabaseDep) -> Response:
    return _sheet(
        database.queries.read(lambda db: summaries.day(db, patient.id, day)), database.queries
    )


@router.get("/patients/{patient}/walks/{walk}")
def _walk(patient: PatientDep, walk: Number, database: DatabaseDep) -> Response:
    return _sheet(
        database.queries.read(lambda db: summaries.walk(db, patient.id, walk)), database.queries
    )


def _sheet(summary: Walk | Day, queries: Queries) -> Response:
    layouts = {
        foot: queries.registration(part.device).layout for foot, part in summary.feet.items()
    }
    return as_json({"summary": summary, "sheet": sheet_of(summary, layouts)})
