"""Recordings that are uploaded to a patient."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from msgspec import Meta, Struct
from starlette.requests import ClientDisconnect

from api.rest.access import READ_ROLES, WRITE_ROLES, CurrentPrincipal, check_patient
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, SummariesDep
from api.rest.openapi import openapi
from api.rest.paging import PatientPagingDep, parse_time
from api.rest.uploaded_files import ReadingOptionsDep, uploaded_recording
from api.rest.warnings import warn
from gateway.clinic import patient_changes, upload_changes, upload_times
from gateway.clinic.upload_encoding import encode
from gateway.clinic.uploads import ParsedUpload, Upload
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import copies, recordings
from gateway.tokens import Name
from gateway.views.paging import Page
from pipelines.recordings.long_files import only
from pipelines.recordings.parts import RecordingParts
from pipelines.walks.footwear import cleaned

router = APIRouter(
    prefix="/v1/patients/{patient}/recordings", tags=["Patients"], dependencies=READ_ROLES
)


@router.post("", dependencies=WRITE_ROLES, **openapi(Upload, status=201, file=True))
async def upload_recording(
    patient: PatientDep,
    request: Request,
    database: DatabaseDep,
    summary_worker: SummariesDep,
    options: ReadingOptionsDep,
    name: Annotated[str, Query(min_length=1, max_length=200)] = "recording",
    start: Annotated[str | None, Query(description="When it began, if the file omits it")] = None,
    label: Annotated[str | None, Query(description="What was worn: its walks' label")] = None,
) -> Response:
    """Add a file, which is the whole body. A second upload of it adds nothing, and gets 200.

    If the client leaves before the answer, nothing is added.
    """
    began = parse_time("start", start) if start else None
    worn = cleaned(label)
    if began:
        upload_times.check_start(began, patient, database.now())

    async with uploaded_recording(request, options) as file:

        def parse(parts: RecordingParts) -> ParsedUpload:
            chosen = only(name, parts, options.foot)
            return ParsedUpload(name, encode(name, chosen, patient.id, file.checkpoint))

        def store(tx: Transaction) -> tuple[Upload, bool, bool]:
            before = {one.id for one in recordings.listing(patient.id).all(tx.db)}
            upload, new = parsed.store(tx, patient.id, began, worn)
            file.checkpoint()
            return upload, new, upload.id in before

        async with summary_worker.upload_lock:
            parsed = await file.read(name, parse)
            upload, new, known = await database.transact(store)
        await summary_worker.catch_up(patient.id, within_s=10)
        if file.abandoned.is_set() and not known:
            await erase_recording(patient, upload.id, summary_worker)
            raise ClientDisconnect
    if upload.time_uncertain and parsed.encoded.started and new:
        stated = f"{parsed.encoded.started:%Y-%m-%d %H:%M}"
        warn(
            request, f"The file says that it began on {stated}, which cannot be. Correct its date."
        )
    return as_json(upload, 201 if new else 200)


@router.get("", **openapi(Page[Upload]))
def list_recordings(
    patient: PatientDep, database: DatabaseDep, paging: PatientPagingDep
) -> Response:
    """List a patient's recordings."""
    return as_json(database.queries.page(recordings.listing(patient.id), paging))


@router.get("/{recording}", **openapi(Upload))
def get_recording(patient: PatientDep, recording: Number, database: DatabaseDep) -> Response:
    """Show a recording, with the notes on how it was read."""
    return as_json(database.queries.read(lambda db: recordings.get(db, patient.id, recording)))


class RecordingPatch(Struct, forbid_unknown_fields=True):
    """Whose a recording is, and when it began. Without an offset, that is in their time zone."""

    patient: Name | None = None
    start: Annotated[str, Meta(max_length=64)] | None = None


@router.patch(
    "/{recording}",
    dependencies=WRITE_ROLES,
    **openapi(Upload, body=RecordingPatch, example={"start": "2026-03-01T08:30"}),
)
async def change_recording(
    patient: PatientDep,
    recording: Number,
    request: Request,
    database: DatabaseDep,
    principal: CurrentPrincipal,
    summary_worker: SummariesDep,
) -> Response:
    """Move a recording to another patient, or correct its date. All that is derived follows."""
    change: RecordingPatch = await read_json(request, RecordingPatch)
    start = None if change.start is None else parse_time("start", change.start)
    check_patient(principal, owner := change.patient or patient.id)

    def changed(tx: Transaction) -> Upload:
        upload = upload_changes.move(tx, patient.id, recording, owner)
        return upload_changes.redate(tx, owner, recording, start) if start else upload

    upload = await database.transact(changed)
    for one in dict.fromkeys([patient.id, owner]):
        await summary_worker.catch_up(one, within_s=10)
    await database.write(partial(copies.find_walks_again, patient=owner))
    return as_json(upload, location=f"/v1/patients/{owner}/recordings/{recording}")


@router.delete("/{recording}", dependencies=WRITE_ROLES, **openapi(status=204))
async def erase_recording(
    patient: PatientDep, recording: Number, summary_worker: SummariesDep
) -> None:
    """Erase a recording, such as one that went to the wrong patient."""
    await summary_worker.erase(
        partial(patient_changes.erase_recording, patient=patient.id, recording=recording)
    )
    await summary_worker.catch_up(patient.id, within_s=10)
