"""What routes depend on: the gateway, a token that may do this, and what that token may see."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from gateway.clinic.worker import SummaryWorker
from gateway.daemon import Gateway
from gateway.errors import ConflictError, NotFoundError
from gateway.ingest.database import Database
from gateway.services.wiring import Services
from gateway.store.clinic import patients
from gateway.store.clinic.patients import Patient
from gateway.store.queries import Queries
from gateway.tokens import Principal, Role

_LARGEST_NUMBER = 2**62
_CATCH_UP_S = 3.0


async def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


GatewayDep = Annotated[Gateway, Depends(_gateway)]


async def _services(gateway: GatewayDep) -> Services:
    return gateway.services


ServicesDep = Annotated[Services, Depends(_services)]


async def _database(gateway: GatewayDep) -> Database:
    return gateway.services.database


DatabaseDep = Annotated[Database, Depends(_database)]


async def _clinic(gateway: GatewayDep) -> SummaryWorker:
    return gateway.summaries


SummariesDep = Annotated[SummaryWorker, Depends(_clinic)]
_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _bearer(request: Request, credentials: _Credentials) -> Principal:
    bearer: Principal | None = request.state.bearer
    if bearer:
        return bearer
    detail = "The token is not valid." if credentials else "Send `Authorization: Bearer TOKEN`."
    raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


CurrentPrincipal = Annotated[Principal, Depends(_bearer)]


def _only(*roles: Role) -> Callable[[Principal], Awaitable[None]]:
    async def check(bearer: CurrentPrincipal) -> None:
        if bearer.role not in roles:
            takes = " or ".join(roles)
            raise HTTPException(403, f"This takes a token of the role {takes}, not {bearer.role}.")

    return check


ADMIN_ROLE = [Depends(_only("admin"))]
WRITE_ROLES = [Depends(_only("admin", "clinician"))]
GATEWAY_ROLE = [Depends(_only("gateway"))]
READ_ROLES = [Depends(_only("admin", "clinician", "read-only"))]


async def device_only(device: str, bearer: CurrentPrincipal, services: ServicesDep) -> None:
    """Refuse any token but that of the device in the path, or of a relay that is held to it."""
    if device not in bearer.devices:
        raise HTTPException(403, "This takes the device's own token, or that of a relay for it.")
    if Principal(device) not in services.keyring:
        raise ConflictError(f"The device {device} is retired.")


async def _queries(services: ServicesDep, bearer: CurrentPrincipal) -> Queries:
    return services.database.queries.held_to(bearer.patients)


QueriesDep = Annotated[Queries, Depends(_queries)]


def _seen_device(device: str, queries: QueriesDep) -> str:
    queries.check(device)
    return device


SeenDevice = Annotated[str, Depends(_seen_device)]


def check_patient(bearer: Principal, patient: str) -> None:
    """A token that is held to other patients is not told whether this one exists."""
    if bearer.patients is not None and patient not in bearer.patients:
        raise NotFoundError(f"There is no patient {patient!r} for this token.")


def _patient(patient: str, bearer: CurrentPrincipal, services: ServicesDep) -> Patient:
    check_patient(bearer, patient)
    return services.database.queries.read(lambda db: patients.get(db, patient))


PatientDep = Annotated[Patient, Depends(_patient)]


async def _summarised(patient: PatientDep, clinic: SummariesDep) -> Patient:
    await clinic.catch_up(patient.id, _CATCH_UP_S)
    return patient


SummarisedPatient = Annotated[Patient, Depends(_summarised)]
"""One whose summaries hold all that has been acknowledged, unless a large backlog has just come."""

Number = Annotated[int, Path(ge=0, le=_LARGEST_NUMBER)]
