"""FHIR: a patient's Bundles, our CodeSystem, and the push to a server."""

from dataclasses import replace
from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Query, Request, Response
from msgspec import Struct

from api.rest.access import ADMIN_ROLE, READ_ROLES
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, GatewayDep, SummarisedPatient
from api.rest.openapi import openapi
from api.rest.paging import PatientPeriodDep
from gateway.errors import ConflictError
from gateway.fhir import bundles, codes
from gateway.fhir.push import PushStatus, status_of
from gateway.fhir.server import MEDIA_TYPE
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import deliveries, fhir_pushes
from pipelines.errors import InputError

router = APIRouter(prefix="/v1", tags=["Exports"], dependencies=READ_ROLES)


@router.get("/patients/{patient}/fhir", response_class=Response, **openapi())
def export_fhir(
    patient: SummarisedPatient,
    request: Request,
    gateway: GatewayDep,
    period: PatientPeriodDep,
    per: Literal["day", "walk"] = "day",
    kind: Annotated[Literal["collection", "transaction"], Query(alias="type")] = "collection",
    limit: Annotated[int, Query(ge=1, le=bundles.MOST_ENTRIES)] = bundles.MOST_ENTRIES,
    after: Annotated[str | None, Query(description="From the previous page's Link header")] = None,
) -> Response:
    """Give a FHIR R4 Bundle of the Patient, the Devices, and Observations for each day or walk.

    Transactions come in pages of at most `limit` entries, to be imported in order. Each but the
    last has a `Link` header with `rel="next"`.
    """
    database, headers = gateway.services.database, {}
    with database.queries.snapshot() as db:
        if kind == "transaction":
            bundle, cursor = bundles.transaction_page(
                db, patient.id, per, replace(period, limit=limit), after, database.now()
            )
            if cursor:
                following = _with_cursor(request, cursor, gateway.config.public_url)
                headers["Link"] = f'<{following}>; rel="next"'
        elif after:
            raise InputError("`after` is for the pages of type=transaction.")
        else:
            bundle = bundles.collection(db, patient.id, per, period, database.now())
    return Response(msgspec.json.encode(bundle), headers=headers, media_type=MEDIA_TYPE)


def _with_cursor(request: Request, cursor: str, public_url: str | None) -> str:
    """Only the public URL knows of a path that a proxy has taken off."""
    url = request.url.include_query_params(after=cursor)
    return f"{public_url}{url.path}?{url.query}" if public_url else str(url)


@router.get("/fhir/CodeSystem/gait", response_class=Response, **openapi())
async def get_code_system() -> Response:
    """Give the CodeSystem of the figures that have no LOINC or SNOMED code."""
    return Response(msgspec.json.encode(codes.code_system()), media_type=MEDIA_TYPE)


class PushRequest(Struct):
    """With `everything`, the days that the server has taken are sent again too."""

    everything: bool = False


@router.get("/fhir/push", dependencies=ADMIN_ROLE, **openapi(PushStatus))
def get_fhir_push(gateway: GatewayDep, database: DatabaseDep) -> Response:
    """Show this installation's namespace, and how the push to the FHIR server fares."""
    server = gateway.fhir_push.server.base if gateway.fhir_push else None
    return as_json(database.queries.read(lambda db: status_of(db, server)))


@router.post(
    "/fhir/push",
    dependencies=ADMIN_ROLE,
    **openapi(body=PushRequest, example={"everything": False}, status=204),
)
async def hasten_fhir_push(request: Request, gateway: GatewayDep, database: DatabaseDep) -> None:
    """Try now what waits for the FHIR server. The body may be empty."""
    asked: PushRequest = await read_json(request, PushRequest, empty=b"{}")
    if gateway.fhir_push is None:
        raise ConflictError("No FHIR server is set up. Name one in SOLEBASE_FHIR_URL.")

    def hasten(tx: Transaction) -> None:
        if asked.everything:
            fhir_pushes.begin_generation(tx.db)
        deliveries.hasten(tx.db, fhir_pushes.SERVER, tx.now)

    await database.transact(hasten)
