"""Watermarked copies of walks: handing one out, listing them, and tracing a file to its copy."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from msgspec import Meta, Struct
from pydantic import SecretStr

from api.exports.copies import Spool, file_of, table_of
from api.rest.access import READ_ROLES, WRITE_ROLES, CurrentPrincipal
from api.rest.audit import concerns
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, SummariesDep
from api.rest.exports import CSV, download
from api.rest.openapi import openapi
from api.rest.paging import PagingDep, PatientPagingDep, PatientPeriodDep, PeriodDep
from api.rest.uploaded_files import ReadingOptionsDep, uploaded_recording
from gateway.clinic.fingerprint import Fingerprint
from gateway.clinic.sharing import ExcerptRequest, MarkedCopy
from gateway.clinic.tracing import WHOLE_VALUES, Provenance, trace_parts
from gateway.errors import TooFastError
from gateway.store.clinic import copies
from gateway.store.clinic.copies import Copy
from gateway.store.selects import Listing
from gateway.views.paging import Page
from pipelines.gait.layout import Foot, Layout
from pipelines.recordings.parts import RecordingParts
from pipelines.watermark.keys import recipient_name

MOST_UNDER_WAY = 8

router = APIRouter(prefix="/v1", tags=["Sharing"], dependencies=READ_ROLES)


class CopyRequest(Struct, forbid_unknown_fields=True):
    """Whom a copy is for."""

    recipient: Annotated[str, Meta(min_length=1, max_length=200)]


class Sharing:
    """The operator's watermark key, if there is one, and the queue of copies to be marked."""

    def __init__(self, key: SecretStr | None) -> None:
        text = key.get_secret_value() if key else ""
        self.key = text.strip().encode(errors="surrogateescape") or None
        self._waiting = asyncio.Semaphore(MOST_UNDER_WAY)
        self._working = asyncio.Lock()

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """Mark one at a time, so that ingest keeps a core and only one copy is in memory."""
        if self._waiting.locked():
            raise TooFastError(f"{MOST_UNDER_WAY} copies are under way already.")
        async with self._waiting, self._working:
            yield


@router.post(
    "/patients/{patient}/walks/{walk}/copies",
    dependencies=WRITE_ROLES,
    response_class=Response,
    **openapi(body=CopyRequest, example={"recipient": "Gait lab"}, status=201),
)
async def share_walk(
    patient: PatientDep,
    walk: Number,
    request: Request,
    database: DatabaseDep,
    principal: CurrentPrincipal,
    period: PatientPeriodDep,
    foot: Annotated[Foot | None, Query(description="Only this one")] = None,
) -> Response:
    """Download a walk as CSV with a recipient's watermark. It is listed before it is sent."""
    recipient = recipient_name((await read_json(request, CopyRequest)).recipient)
    excerpt = ExcerptRequest(patient.id, walk, period, foot, recipient, principal.name)
    sharing: Sharing = request.app.state.sharing
    async with sharing.slot():
        key = await database.transact(lambda tx: copies.key_in_force(tx.db, sharing.key, tx.now))
        marked = await asyncio.to_thread(MarkedCopy.of, excerpt, key, database.queries)
        spool = await asyncio.to_thread(Spool, file_of(marked))
        copy = await database.transact(lambda tx: marked.store(tx.db, spool.sha256, tx.now))
    headers = {
        "Content-Disposition": f'attachment; filename="copy-{copy.id}.csv"',
        "Content-Length": str(spool.size),
        "Location": f"/v1/patients/{patient.id}/copies/{copy.id}",
    }
    return StreamingResponse(spool.pieces(), 201, headers, CSV)


@router.get("/patients/{patient}/copies", **openapi(Page[Copy]))
def list_patient_copies(
    patient: PatientDep, database: DatabaseDep, paging: PatientPagingDep
) -> Response:
    """List the copies that were made of a patient's walks."""
    return as_json(database.queries.page(copies.listing([patient.id]), paging))


@router.get("/patients/{patient}/copies/{copy}", **openapi(Copy))
def get_copy(patient: PatientDep, copy: Number, database: DatabaseDep) -> Response:
    """Show one copy's entry. The file itself is not kept."""
    return as_json(database.queries.read(lambda db: copies.get(db, patient.id, copy)))


@router.get("/patients/{patient}/copies/{copy}/layout", **openapi(Layout))
def get_copy_layout(patient: PatientDep, copy: Number, database: DatabaseDep) -> Response:
    """Give a copy's layout. Saved beside its FILE as FILE.layout.json, it is found there."""
    packed = database.queries.read(
        lambda db: copies.fingerprint(db, copies.get(db, patient.id, copy))
    )
    return as_json(Fingerprint.unpack(packed).layout)


async def _filtered(principal: CurrentPrincipal, recipient: str | None = None) -> Listing[Copy]:
    return copies.listing(principal.patients, recipient_name(recipient) if recipient else None)


_FilteredCopies = Annotated[Listing[Copy], Depends(_filtered)]


@router.get("/copies", **openapi(Page[Copy]))
def list_copies(chosen: _FilteredCopies, database: DatabaseDep, paging: PagingDep) -> Response:
    """List the copies of all patients."""
    return as_json(database.queries.page(chosen, paging))


@router.get("/copies.csv", response_class=Response, **openapi())
def export_copies(chosen: _FilteredCopies, database: DatabaseDep, period: PeriodDep) -> Response:
    """Download the list of copies as CSV."""
    return download(table_of(database.queries.every(chosen, period)), "copies.csv")


@router.post("/copies/trace", dependencies=WRITE_ROLES, **openapi(Provenance, file=True))
async def trace_file(
    request: Request,
    database: DatabaseDep,
    summary_worker: SummariesDep,
    principal: CurrentPrincipal,
    options: ReadingOptionsDep,
) -> Response:
    """Find the copy that a file comes from, and what was altered. The file is the whole body."""

    def trace_of(parts: RecordingParts) -> Provenance:
        with file.path.open("rb") as opened:
            sha256 = hashlib.file_digest(opened, "sha256").hexdigest()
        return trace_parts(database.queries, principal.patients, parts, sha256)

    async with uploaded_recording(request, options) as file, summary_worker.upload_lock:
        trace = await file.read("The file", trace_of, WHOLE_VALUES)
    concerns(request, patient=next((one.copy.patient for one in trace.matches if one.copy), None))
    return as_json(trace)
