"""Recordings that are uploaded to a patient."""

import asyncio
import re
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec import Meta, Struct

from api.rest.access import READ_ROLES, WRITE_ROLES, CurrentPrincipal, check_patient
from api.rest.bodies import as_json, read_chunks, read_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, SummariesDep
from api.rest.openapi import openapi
from api.rest.paging import PatientPagingDep, parse_time
from gateway.clinic import patient_changes, upload_changes
from gateway.clinic.uploads import ParsedUpload, Upload
from gateway.errors import TooFastError, UnavailableError
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import copies, recordings
from gateway.tokens import Name
from gateway.views.paging import Page
from pipelines.calibration import curve_file
from pipelines.errors import InputError
from pipelines.gait.curves import Curve
from pipelines.gait.insoles import built_in
from pipelines.gait.layout import Foot
from pipelines.recordings.files import only, read_feet
from pipelines.recordings.formats.contents import Hints
from pipelines.recordings.formats.selection import Selection
from pipelines.walks.footwear import cleaned

MAX_UPLOAD_BYTES = 256 << 20
MOST_UPLOADS = 8

router = APIRouter(
    prefix="/v1/patients/{patient}/recordings", tags=["Patients"], dependencies=READ_ROLES
)

_FLAG = re.compile(r"--(layout|rate-hz|foot|unit|columns|invert|curve)\b")


async def _hints(
    layout: Annotated[str | None, Query(description="A built-in one")] = None,
    rate_hz: float | None = None,
    foot: Foot | None = None,
    unit: str | None = None,
    columns: Annotated[
        str | None, Query(description="The sensors' columns in order: names, or numbers from 1")
    ] = None,
    invert: Annotated[bool | None, Query(description="Whether readings fall under load")] = None,
    curve: Annotated[
        str | None,
        Query(description="As JSON: [[count, value], ...] for all sensors, or a list for each"),
    ] = None,
) -> Hints:
    try:
        return Hints(
            unplaced=True,
            layout=built_in(layout) if layout else None,
            rate_hz=rate_hz,
            foot=foot,
            unit=unit,
            columns=None if columns is None else Selection.parse(columns),
            invert=invert,
            curve=None if curve is None else Curve.from_json(curve),
        )
    except InputError as error:
        raise InputError(flags_as_parameters(str(error))) from error


HintsDep = Annotated[Hints, Depends(_hints)]
"""The query parameters of every route that reads a recording."""


@router.post("", dependencies=WRITE_ROLES, **openapi(Upload, status=201, file=True))
async def upload_recording(
    patient: PatientDep,
    request: Request,
    database: DatabaseDep,
    summary_worker: SummariesDep,
    hints: HintsDep,
    name: Annotated[str, Query(min_length=1, max_length=200)] = "recording",
    start: Annotated[str | None, Query(description="When it began, if the file omits it")] = None,
    label: Annotated[str | None, Query(description="What was worn: its walks' label")] = None,
    curve_bytes: Annotated[
        int,
        Query(
            ge=0,
            le=curve_file.MAX_FILE_BYTES,
            description="For a curve too long for a URL: so many bytes of it precede the file",
        ),
    ] = 0,
) -> Response:
    """Add a file, which is the whole body. A second upload of it adds nothing, and gets 200."""
    began = parse_time("start", start) if start else None
    worn = cleaned(label)
    if curve_bytes and hints.curve:
        raise InputError("Give `curve` or `curve_bytes`, but not both.")
    head = bytearray()

    def parse(path: Path) -> ParsedUpload:
        try:
            given = replace(hints, curve=Curve.from_json(bytes(head))) if curve_bytes else hints
            recording = only(name, read_feet(path, given, name), hints.foot)
            return ParsedUpload.of(name, recording, patient.id)
        except InputError as error:
            raise InputError(flags_as_parameters(str(error))) from error

    async with uploaded_file(request, head, curve_bytes) as path, summary_worker.upload_lock:
        parsed = await asyncio.to_thread(parse, path)
        upload, new = await database.transact(lambda tx: parsed.store(tx, patient.id, began, worn))
    await summary_worker.catch_up(patient.id, within_s=10)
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


@asynccontextmanager
async def uploaded_file(
    request: Request, head: bytearray | None = None, head_bytes: int = 0
) -> AsyncIterator[Path]:
    """Yield the body as a private file, which is gone afterwards. Its first bytes go to `head`."""
    head = bytearray() if head is None else head
    slots: asyncio.Semaphore = request.app.state.uploads
    if slots.locked():
        raise TooFastError(f"{MOST_UPLOADS} uploads are under way already.")
    async with slots:
        try:
            with tempfile.TemporaryDirectory(
                prefix="solebase-upload-", ignore_cleanup_errors=True
            ) as folder:
                # It is closed before it is read: Windows may refuse to open a file twice.
                with (path := Path(folder, "body")).open("wb") as file:
                    async for chunk in read_chunks(request, MAX_UPLOAD_BYTES):
                        wanted = head_bytes - len(head)
                        head += chunk[:wanted]
                        await asyncio.to_thread(file.write, chunk[wanted:])
                yield path
        except OSError as error:
            raise UnavailableError(f"The upload cannot be kept: {error.strerror}.") from error


def flags_as_parameters(message: str) -> str:
    """Reword a file reader's error, which names the command line's flags."""
    message = message.replace("--no-invert", "`invert=false`")
    return _FLAG.sub(lambda flag: f"`{flag[1].replace('-', '_')}`", message)
