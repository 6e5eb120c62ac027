"""Named tokens, for people, relays and home gateways."""

from datetime import datetime

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import Struct, structs

from api.rest.bodies import as_json, read_json
from api.rest.dependencies import ADMIN_ROLE, CurrentPrincipal, DatabaseDep, ServicesDep
from api.rest.openapi import openapi
from api.rest.paging import ThePaging
from gateway.store import lists
from gateway.store.paging import Page
from gateway.store.views import TokenView
from gateway.tokens import Principal, Role, TokenScope

router = APIRouter(prefix="/v1", tags=["Tokens"])

_EXAMPLE = {"name": "ward-phone", "role": "relay", "devices": ["shoe-1"]}


class TokenInfo(Struct):
    """Whose a token is, and what it is held to. Null `patients` stands for all."""

    name: str
    role: Role
    devices: tuple[str, ...]
    patients: tuple[str, ...] | None
    expires: datetime | None


class TokenCreated(TokenView, kw_only=True):
    """A named token, which is never shown again."""

    token: str


@router.get("/token", **openapi(TokenInfo))
async def get_own_token(bearer: CurrentPrincipal) -> Response:
    """Say whose token this is. Any token may ask."""
    expires = bearer.terms.expires if bearer.terms else None
    devices = bearer.terms.devices if bearer.terms else bearer.devices
    return as_json(TokenInfo(bearer.name, bearer.role, devices, bearer.patients, expires))


@router.post(
    "/tokens",
    dependencies=ADMIN_ROLE,
    **openapi(TokenCreated, body=TokenScope, example=_EXAMPLE, status=201),
)
async def make_token(request: Request, services: ServicesDep) -> Response:
    """Make a token with a name and a role."""
    terms: TokenScope = await read_json(request, TokenScope)
    token = await services.tokens.grant(terms)
    view = await run_in_threadpool(services.database.queries.token, terms.name)
    return as_json(TokenCreated(**structs.asdict(view), token=token), 201)


@router.get("/tokens", dependencies=ADMIN_ROLE, **openapi(Page[TokenView]))
def list_tokens(database: DatabaseDep, paging: ThePaging) -> Response:
    """List the named tokens."""
    return as_json(database.queries.page(lists.TOKENS, paging))


@router.post("/tokens/{name}/rotation", dependencies=ADMIN_ROLE, **openapi(TokenCreated))
async def rotate_token(name: str, services: ServicesDep) -> Response:
    """Replace a token by one on the same terms. The old one ends at once."""
    view = await run_in_threadpool(services.database.queries.token, name)
    token = await services.tokens.renew(Principal(terms=view.terms))
    return as_json(TokenCreated(**structs.asdict(view), token=token))


@router.delete("/tokens/{name}", dependencies=ADMIN_ROLE, **openapi(status=204))
async def revoke_token(name: str, services: ServicesDep) -> None:
    """End a token, and whatever it has open."""
    view = await run_in_threadpool(services.database.queries.token, name)
    await services.tokens.revoke(view.terms)
