"""What routes are given: the parts of the gateway, and the devices and patients in their paths."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path, Request

from api.rest.access import CurrentPrincipal, check_patient
from gateway.clinic.worker import SummaryWorker
from gateway.daemon import Gateway
from gateway.errors import ConflictError
from gateway.ingest.database import Database
from gateway.ingest.service import IngestService
from gateway.services.bandwidth import BandwidthScheduler
from gateway.services.devices import DeviceService
from gateway.services.tokens import TokenService
from gateway.store.clinic import patients
from gateway.store.clinic.patients import Patient
from gateway.tokens import Keyring, Principal
from gateway.views.queries import Queries

_LARGEST_NUMBER = 2**62
_CATCH_UP_S = 3.0


def _part(of: Callable[[Gateway], object]) -> Any:
    async def part(request: Request) -> object:
        return of(request.app.state.gateway)

    return Depends(part)


GatewayDep = Annotated[Gateway, _part(lambda gateway: gateway)]
DatabaseDep = Annotated[Database, _part(lambda gateway: gateway.services.database)]
DevicesDep = Annotated[DeviceService, _part(lambda gateway: gateway.services.devices)]
TokensDep = Annotated[TokenService, _part(lambda gateway: gateway.services.tokens)]
KeyringDep = Annotated[Keyring, _part(lambda gateway: gateway.services.keyring)]
IngestDep = Annotated[IngestService, _part(lambda gateway: gateway.services.ingest)]
LinkDep = Annotated[BandwidthScheduler, _part(lambda gateway: gateway.services.link)]
SummariesDep = Annotated[SummaryWorker, _part(lambda gateway: gateway.summaries)]


async def device_only(device: str, principal: CurrentPrincipal, keyring: KeyringDep) -> None:
    """Refuse any token but that of the device in the path, or of a relay that is scoped to it."""
    if device not in principal.devices:
        raise HTTPException(403, "This takes the device's own token, or that of a relay for it.")
    if Principal(device) not in keyring:
        raise ConflictError(f"The device {device} is retired.")


async def _queries(database: DatabaseDep, principal: CurrentPrincipal) -> Queries:
    return database.queries.restricted_to(principal.patients)


QueriesDep = Annotated[Queries, Depends(_queries)]


def _visible_device(device: str, queries: QueriesDep) -> str:
    queries.check(device)
    return device


VisibleDevice = Annotated[str, Depends(_visible_device)]


def _patient(patient: str, principal: CurrentPrincipal, database: DatabaseDep) -> Patient:
    check_patient(principal, patient)
    return database.queries.read(lambda db: patients.get(db, patient))


PatientDep = Annotated[Patient, Depends(_patient)]


async def _summarised(patient: PatientDep, summary_worker: SummariesDep) -> Patient:
    await summary_worker.catch_up(patient.id, _CATCH_UP_S)
    return patient


SummarisedPatient = Annotated[Patient, Depends(_summarised)]
"""A patient whose summaries hold every acknowledged stride, unless a large backlog has come."""

Number = Annotated[int, Path(ge=0, le=_LARGEST_NUMBER)]
