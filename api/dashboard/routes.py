"""The dashboard's files, which need no token, and the data that only it uses, which does."""

from collections.abc import Callable
from datetime import date
from functools import cache, partial
from hashlib import sha256
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from api.dashboard import device_settings, sites, walks
from api.dashboard.choices import choices_of
from api.exports import limits
from api.exports.report import STYLE_SOURCE
from api.rest.access import READ_ROLES
from api.rest.bodies import as_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, QueriesDep
from gateway.store.clinic import summaries
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from gateway.views.patient_data import layouts_of, shoes_of
from gateway.views.queries import Queries
from pipelines.gait.insoles import BUILT_IN, MOTICON_16, SIZED
from pipelines.gait.metrics import full_calculator_for
from pipelines.walks.labels import label_of, unit_for
from pipelines.walks.report_view import report_view_of
from pipelines.walks.sole import COLOURS, sole_of
from pipelines.walks.summary import RHYTHM, TIMES, TOTALS

router = APIRouter(include_in_schema=False)
_data = APIRouter(prefix="/dashboard", dependencies=READ_ROLES)

_FOLDER = Path(__file__).parent / "static"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {STYLE_SOURCE}; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}


@cache
def _files() -> dict[str, bytes]:
    found = (path for path in _FOLDER.rglob("*") if path.suffix in _TYPES)
    return {path.relative_to(_FOLDER).as_posix(): path.read_bytes() for path in found}


@router.get("/")
async def _home(request: Request) -> Response:
    return await _file("index.html", request)


@router.get("/static/{name:path}")
async def _file(name: str, request: Request) -> Response:
    if (content := _files().get(name)) is None:
        raise HTTPException(404, "The dashboard has no such file.")
    headers = _HEADERS | {"ETag": f'"{sha256(content).hexdigest()[:16]}"'}
    if request.headers.get("If-None-Match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[Path(name).suffix])


@_data.get("/terms")
async def _terms() -> Response:
    of_a_foot = *TIMES, *full_calculator_for(MOTICON_16, 1).names
    names = *TOTALS, *RHYTHM, "stance_symmetry_pct", *of_a_foot
    metrics = {name: {"label": label_of(name), "unit": unit_for(name, "{}")} for name in names}
    layouts = {"layouts": list(BUILT_IN), "sized_layouts": list(SIZED)}
    return as_json({"metrics": metrics, **layouts, "colours": COLOURS})


@_data.get("/devices/{device}/sole")
def _sole(device: str, queries: QueriesDep) -> Response:
    return as_json(sole_of(queries.registration(device).layout))


@_data.get("/patients/{patient}/metrics")
def _metrics(patient: PatientDep, database: DatabaseDep) -> Response:
    return as_json(choices_of(shoes_of(database.queries, patient.id), patient.sites))


@_data.get("/patients/{patient}/days/{day}")
def _day(patient: PatientDep, day: date, database: DatabaseDep) -> Response:
    return _sheet(database.queries, patient, partial(summaries.day, which=day))


@_data.get("/patients/{patient}/walks/{walk}")
def _walk(patient: PatientDep, walk: Number, database: DatabaseDep) -> Response:
    return _sheet(database.queries, patient, partial(summaries.walk, number=walk))


def _sheet(queries: Queries, patient: Patient, find: Callable[..., Walk | Day]) -> Response:
    summary = queries.read(partial(find, patient=patient.id))
    sheet = report_view_of(summary, layouts_of(queries, summary), patient.sites)
    return as_json(
        {"summary": summary, "sheet": sheet, "limits": limits.overview_of(patient, summary)}
    )


_data.include_router(sites.router)
_data.include_router(walks.router)
_data.include_router(device_settings.router)
router.include_router(_data)
