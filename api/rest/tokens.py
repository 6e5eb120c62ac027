"""Named tokens, for people, relays and home gateways."""

from datetime import datetime

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import Struct, structs

from api.rest.access import ADMIN_ROLE, CurrentPrincipal
from api.rest.audit import concerns
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, TokensDep
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from gateway.tokens import Principal, Role, TokenScope
from gateway.views.paging import Page
from gateway.views.tokens import TOKENS, TokenView

router = APIRouter(prefix="/v1", tags=["Tokens"])

_EXAMPLE = {"name": "ward-phone", "role": "relay", "devices": ["shoe-1"]}


class TokenInfo(Struct):
    """A token's name, role and scope. Null `patients` stands for all."""

    name: str
    role: Role
    devices: tuple[str, ...]
    patients: tuple[str, ...] | None
    expires: datetime | None
    account: int | None = None
    """The account's id, if a signed-in person asked, and no token."""


class TokenCreated(TokenView, kw_only=True):
    """A named token, which is never shown again."""

    token: str


@router.get("/token", **openapi(TokenInfo))
async def get_own_token(principal: CurrentPrincipal) -> Response:
    """Say whose token this is. Any token may ask."""
    expires = principal.scope.expires if principal.scope else None
    devices = principal.scope.devices if principal.scope else principal.devices
    info = TokenInfo(
        name=principal.name,
        role=principal.role,
        devices=devices,
        patients=principal.patients,
        expires=expires,
        account=principal.person.id if principal.person else None,
    )
    return as_json(info)


@router.post(
    "/tokens",
    dependencies=ADMIN_ROLE,
    **openapi(TokenCreated, body=TokenScope, example=_EXAMPLE, status=201),
)
async def make_token(request: Request, database: DatabaseDep, tokens: TokensDep) -> Response:
    """Make a token with a name and a role."""
    scope: TokenScope = await read_json(request, TokenScope)
    concerns(request, subject=scope.name)
    token = await tokens.grant(scope)
    view = await run_in_threadpool(database.queries.token, scope.name)
    return as_json(TokenCreated(**structs.asdict(view), token=token), 201)


@router.get("/tokens", dependencies=ADMIN_ROLE, **openapi(Page[TokenView]))
def list_tokens(database: DatabaseDep, paging: PagingDep) -> Response:
    """List the named tokens."""
    return as_json(database.queries.page(TOKENS, paging))


@router.post("/tokens/{name}/rotation", dependencies=ADMIN_ROLE, **openapi(TokenCreated))
async def rotate_token(name: str, database: DatabaseDep, tokens: TokensDep) -> Response:
    """Replace a token by one with the same scope. The old one ends at once."""
    view = await run_in_threadpool(database.queries.token, name)
    token = await tokens.renew(Principal(scope=view.scope))
    return as_json(TokenCreated(**structs.asdict(view), token=token))


@router.delete("/tokens/{name}", dependencies=ADMIN_ROLE, **openapi(status=204))
async def revoke_token(name: str, database: DatabaseDep, tokens: TokensDep) -> None:
    """End a token, and whatever it has open."""
    view = await run_in_threadpool(database.queries.token, name)
    await tokens.revoke(view.scope)
