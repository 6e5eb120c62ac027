"""A walk's steps against the prescribed band, and calibrating an insole's force on one leg."""

from functools import partial
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Request, Response
from msgspec import Meta, Struct

from api.rest.access import READ_ROLES, WRITE_ROLES
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, SummariesDep
from api.rest.openapi import openapi
from api.rest.paging import parse_time
from api.rest.uploaded_files import ReadingOptionsDep, uploaded_recording
from gateway.clinic import force_calibration, patient_changes
from gateway.clinic.weight_bearing import WalkAgainstBand, against_band
from gateway.ingest.database import Database
from gateway.store.rows import utc
from pipelines.calibration.one_leg import ForceCalibration, StandingStretch, recorded_force
from pipelines.gait.body_weight import WeightKg
from pipelines.recordings.long_files import only, stretch_of
from pipelines.recordings.parts import RecordingParts

router = APIRouter(prefix="/v1/patients/{patient}", tags=["Patients"], dependencies=READ_ROLES)


class OneLegRequest(Struct, frozen=True):
    """The shoe that the patient stands in, with all their weight or with what a scale shows."""

    device: Annotated[str, Meta(max_length=64)]
    load_kg: WeightKg | None = None
    standing_s: Annotated[float, Meta(ge=0, le=3600, description="For how long so far")] = 30.0


@router.get("/walks/{walk}/weight-bearing", **openapi(WalkAgainstBand))
def get_weight_bearing(patient: PatientDep, walk: Number, database: DatabaseDep) -> Response:
    """List a walk's steps against the band that was prescribed for its day."""
    return as_json(database.queries.read(lambda db: against_band(db, patient, walk)))


@router.post(
    "/force-calibrations",
    dependencies=WRITE_ROLES,
    **openapi(ForceCalibration, body=OneLegRequest, example={"device": "shoe-1"}, status=201),
)
async def calibrate_force(patient: PatientDep, request: Request, database: DatabaseDep) -> Response:
    """Calibrate a shoe that the patient stands in on one leg. It is 409 until two frames came."""
    asked: OneLegRequest = await read_json(request, OneLegRequest)
    now = database.now()
    found = await database.read(
        lambda db: force_calibration.measure(
            db, patient, asked.device, asked.load_kg, now - asked.standing_s, now
        )
    )
    return await _added(database, patient.id, found)


@router.post(
    "/force-calibrations/recording",
    dependencies=WRITE_ROLES,
    **openapi(ForceCalibration, status=201, file=True),
)
async def calibrate_force_from_file(
    patient: PatientDep,
    request: Request,
    database: DatabaseDep,
    summary_worker: SummariesDep,
    options: ReadingOptionsDep,
    one_leg: Annotated[
        str, Query(max_length=64, description="Such as left:3-8, or left:3-8:20kg on a scale")
    ],
    start: Annotated[str | None, Query(description="When it began, if the file omits it")] = None,
) -> Response:
    """Calibrate the patient's uploads of one layout from a stretch of a file, which is not kept."""
    stretch = StandingStretch.parse(one_leg)
    given = parse_time("start", start) if start else None

    def measure(parts: RecordingParts) -> ForceCalibration:
        recording = stretch_of(only("The file", parts, options.foot), stretch.foot, stretch.from_s)
        began = given or parts.started or utc(database.now())
        return ForceCalibration(
            foot=stretch.foot,
            layout=recording.layout.name,
            time=began.replace(tzinfo=began.tzinfo or ZoneInfo(patient.timezone)),
            read_n=recorded_force(recording, stretch, patient.weight_kg),
            load_kg=stretch.load_kg,
        )

    async with uploaded_recording(request, options) as file, summary_worker.upload_lock:
        found = await file.read("The file", measure)
    return await _added(database, patient.id, found)


async def _added(database: Database, patient: str, calibration: ForceCalibration) -> Response:
    changed = partial(force_calibration.with_calibration, new=calibration)
    await database.transact(partial(patient_changes.change, patient=patient, changed=changed))
    return as_json(calibration, 201)
