"""Watermarked copies of walks: handing one out, listing them, and tracing a file to its copy."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from msgspec import Meta, Struct
from pydantic import SecretStr

from api.exports.copies import file_of, table_of
from api.exports.spool import Spool
from api.rest.audit import concerns
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import (
    READ_ROLES,
    WRITE_ROLES,
    CurrentPrincipal,
    DatabaseDep,
    Number,
    PatientDep,
    SummariesDep,
)
from api.rest.exports import download
from api.rest.openapi import openapi
from api.rest.paging import TheirPaging, TheirPeriod, ThePaging, ThePeriod
from api.rest.recordings import FILE, for_the_uploader, received
from gateway.clinic.excerpt import ExcerptRequest
from gateway.clinic.fingerprint import Fingerprint
from gateway.clinic.sharing import Marked
from gateway.clinic.tracing import Provenance, Tracer
from gateway.errors import TooFastError
from gateway.store.clinic import copies
from gateway.store.clinic.copies import Copy
from gateway.store.paging import Listing, Page, every
from pipelines.errors import InputError
from pipelines.gait.insoles import built_in
from pipelines.gait.layout import Foot, Layout
from pipelines.recordings.files import read_feet
from pipelines.recordings.formats.contents import Hints
from pipelines.watermark.keys import recipient_name

MOST_UNDER_WAY = 8

router = APIRouter(prefix="/v1", tags=["Sharing"], dependencies=READ_ROLES)

_CSV = "text/csv; charset=utf-8"


class CopyRequest(Struct, forbid_unknown_fields=True):
    """Whom a copy is for."""

    recipient: Annotated[str, Meta(min_length=1, max_length=200)]


class Sharing:
    """The operator's key, if there is one, and the turns in which copies are marked."""

    def __init__(self, key: SecretStr | None) -> None:
        text = key.get_secret_value() if key else ""
        self.key = text.strip().encode(errors="surrogateescape") or None
        self._places, self._working = asyncio.Semaphore(MOST_UNDER_WAY), asyncio.Lock()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """One at a time, so that packets keep a core and only one copy is in memory."""
        if self._places.locked():
            raise TooFastError(f"{MOST_UNDER_WAY} copies are under way already.")
        async with self._places, self._working:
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
    bearer: CurrentPrincipal,
    period: TheirPeriod,
    foot: Annotated[Foot | None, Query(description="Only this one")] = None,
) -> Response:
    """Download a walk as CSV with a recipient's watermark. It is listed before it is sent."""
    recipient = recipient_name((await read_json(request, CopyRequest)).recipient)
    order = ExcerptRequest(patient.id, walk, period, foot, recipient, bearer.name)
    sharing: Sharing = request.app.state.sharing
    async with sharing.turn():
        key = await database.transact(lambda at: copies.key_in_force(at.db, sharing.key, at.now))
        marked = await asyncio.to_thread(Marked.of, order, key, database.queries)
        spool = await asyncio.to_thread(Spool, file_of(marked))
        copy = await database.transact(lambda at: marked.store(at.db, spool.sha256, at.now))
    headers = {
        "Content-Disposition": f'attachment; filename="copy-{copy.id}.csv"',
        "Content-Length": str(spool.size),
        "Location": f"/v1/patients/{patient.id}/copies/{copy.id}",
    }
    return StreamingResponse(spool.pieces(), 201, headers, _CSV)


@router.get("/patients/{patient}/copies", **openapi(Page[Copy]))
def list_patient_copies(
    patient: PatientDep, database: DatabaseDep, paging: TheirPaging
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
    kept = database.queries.read(lambda db: copies.outline(db, copies.get(db, patient.id, copy)))
    return as_json(Fingerprint.unpack(kept).layout)


async def _chosen(bearer: CurrentPrincipal, recipient: str | None = None) -> Listing[Copy]:
    return copies.listing(bearer.patients, recipient_name(recipient) if recipient else None)


_Chosen = Annotated[Listing[Copy], Depends(_chosen)]


@router.get("/copies", **openapi(Page[Copy]))
def list_copies(chosen: _Chosen, database: DatabaseDep, paging: ThePaging) -> Response:
    """List the copies of all patients."""
    return as_json(database.queries.page(chosen, paging))


@router.get("/copies.csv", response_class=Response, **openapi())
def export_copies(chosen: _Chosen, database: DatabaseDep, period: ThePeriod) -> Response:
    """Download the list of copies as CSV."""
    return download(table_of(every(partial(database.queries.page, chosen), period)), "copies.csv")


@router.post(
    "/copies/trace", dependencies=WRITE_ROLES, **openapi(Provenance) | {"openapi_extra": FILE}
)
async def trace_file(
    request: Request,
    database: DatabaseDep,
    clinic: SummariesDep,
    bearer: CurrentPrincipal,
    layout: Annotated[str | None, Query(description="A built-in one")] = None,
    rate_hz: float | None = None,
    foot: Foot | None = None,
) -> Response:
    """Find the copy that a file comes from, and what was altered. The file is the whole body."""
    hints = Hints(built_in(layout) if layout else None, rate_hz, foot, unplaced=True)

    def trace_of(path: Path) -> Provenance:
        try:
            recording = read_feet(path, hints, "The file")
        except InputError as error:
            raise InputError(for_the_uploader(str(error))) from error
        with path.open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        return Tracer(database.queries, bearer.patients, recording, sha256).trace()

    async with received(request) as path, clinic.measuring:
        trace = await asyncio.to_thread(trace_of, path)
    concerns(request, patient=next((one.copy.patient for one in trace.matches if one.copy), None))
    return as_json(trace)
