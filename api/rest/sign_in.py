"""Signing in, by password, by link or through an OpenID provider. These routes need no token."""

import logging
from base64 import urlsafe_b64decode, urlsafe_b64encode
from functools import partial
from typing import Annotated

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from msgspec import Meta, Struct

from api.rest import cookies
from api.rest.audit import act_of
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, GatewayDep
from api.rest.openapi import openapi
from gateway.daemon import Gateway
from gateway.services.accounts.guessing import TooManyGuessesError
from gateway.services.accounts.management import administrators
from gateway.services.accounts.oidc import OIDC_PATH, Attempt, OpenIdProvider, ProviderError
from gateway.services.accounts.sign_in import SignedIn, SignInError
from gateway.store import accounts
from gateway.store.accounts import Account, PersonName
from gateway.store.audit import Act
from gateway.tokens import Person

log = logging.getLogger("gateway.sign_in")

router = APIRouter(tags=["People"])

Secret = Annotated[str, Meta(max_length=1024)]

_OWN_PAGE = [Depends(cookies.check_own)]
_ATTEMPT_S = 600


class SignInOptions(Struct):
    """The ways to sign in, besides a token. `single_sign_on` is the address that begins it."""

    has_administrator: bool
    passwords: bool
    single_sign_on: str | None
    public_url: str | None


class SignInRequest(Struct):
    name: PersonName
    password: Secret


class LinkRequest(Struct):
    """`secret` is what follows `#password=` in the link."""

    secret: Secret


class LinkPasswordRequest(LinkRequest):
    password: Secret


class LinkHolder(Struct):
    name: str


@router.get("/v1/sign-in", **openapi(SignInOptions))
def get_sign_in_options(gateway: GatewayDep, database: DatabaseDep) -> Response:
    """Say how people sign in here. It needs no token."""
    public_url, found = gateway.config.public_url, database.queries.read(accounts.ACCOUNTS.all)
    options = SignInOptions(
        has_administrator=bool(database.queries.read(administrators)),
        passwords=any(one.signs_in_with != "oidc" for one in found),
        single_sign_on=f"{public_url}{OIDC_PATH}" if gateway.people.provider else None,
        public_url=public_url,
    )
    return as_json(options)


@router.post("/v1/sign-in", dependencies=_OWN_PAGE, **openapi(body=SignInRequest, status=204))
async def sign_in(request: Request, gateway: GatewayDep, database: DatabaseDep) -> Response:
    """Start a browser's session, by name and password."""
    given: SignInRequest = await read_json(request, SignInRequest)
    address = request.client.host if request.client else ""
    claimed = await database.read(partial(accounts.named, name=given.name))
    try:
        signed_in = await gateway.people.sign_in.with_password(
            given.name, given.password, address, cookies.proofs(request)
        )
    except SignInError as error:
        await gateway.audit_log.begin(_act(request, claimed, 401))
        raise HTTPException(401, str(error), {"WWW-Authenticate": "Bearer"}) from None
    except TooManyGuessesError:
        await gateway.audit_log.note(_act(request, claimed, 429), request.url.path)
        raise
    return await _welcome(request, gateway, signed_in, Response(status_code=204))


@router.post(
    "/v1/sign-in/link/holder", dependencies=_OWN_PAGE, **openapi(LinkHolder, body=LinkRequest)
)
async def get_link_holder(request: Request, gateway: GatewayDep) -> Response:
    """Say whose password a link would set."""
    given: LinkRequest = await read_json(request, LinkRequest)
    return as_json(LinkHolder((await gateway.people.sign_in.account_of_link(given.secret)).name))


@router.post(
    "/v1/sign-in/link", dependencies=_OWN_PAGE, **openapi(body=LinkPasswordRequest, status=204)
)
async def use_link(request: Request, gateway: GatewayDep) -> Response:
    """Choose a password with a link, which then ends, and start a session."""
    given: LinkPasswordRequest = await read_json(request, LinkPasswordRequest)
    signed_in = await gateway.people.sign_in.with_link(given.secret, given.password)
    return await _welcome(request, gateway, signed_in, Response(status_code=204))


async def _provider(gateway: GatewayDep) -> OpenIdProvider:
    if gateway.people.provider is None:
        raise HTTPException(404, "This gateway has no single sign-on.")
    return gateway.people.provider


_Provider = Annotated[OpenIdProvider, Depends(_provider)]


@router.get(OIDC_PATH, include_in_schema=False)
async def _go_to_provider(
    request: Request, gateway: GatewayDep, provider: _Provider, again: bool = False
) -> Response:
    try:
        url, attempt = await provider.begin(ask_again=again)
    except ProviderError as error:
        log.warning("Single sign-on cannot begin. %s", error)
        return _to_dashboard(request, gateway, refusal="unreachable")
    response = RedirectResponse(url, 303)
    packed = urlsafe_b64encode(msgspec.json.encode(attempt)).decode().rstrip("=")
    cookies.write(request, response, "attempt", packed, _ATTEMPT_S)
    return response


@router.get(f"{OIDC_PATH}/callback", include_in_schema=False)
async def _back_from_provider(
    request: Request, gateway: GatewayDep, provider: _Provider
) -> Response:
    try:
        packed = urlsafe_b64decode(cookies.read(request, "attempt") + "==")
        attempt = msgspec.json.decode(packed, type=Attempt)
    except (ValueError, msgspec.DecodeError):
        return _to_dashboard(request, gateway, refusal="late")
    try:
        vouched = await provider.finish(attempt, request.query_params)
    except ProviderError as error:
        log.warning("A single sign-on failed. %s", error)
        await gateway.audit_log.note(_act(request, None, 401), request.url.path)
        return _to_dashboard(request, gateway, refusal="failed")
    try:
        signed_in = await gateway.people.sign_in.with_provider(vouched)
    except SignInError as error:
        shown = vouched.identity, error, vouched.groups
        log.warning("Single sign-on refused %.300r. %s The groups are %.1000r.", *shown)
        known = partial(accounts.identified, identity=vouched.identity)
        await gateway.audit_log.begin(
            _act(request, await gateway.services.database.read(known), 403)
        )
        return _to_dashboard(request, gateway, refusal="no-access")
    return await _welcome(request, gateway, signed_in, _to_dashboard(request, gateway))


def _to_dashboard(request: Request, gateway: Gateway, refusal: str | None = None) -> Response:
    """The dashboard has the words for each refusal, so that no address can put text on its page."""
    fragment = f"refused={refusal}" if refusal else "/"
    response = RedirectResponse(f"{gateway.config.public_url}/#{fragment}", 303)
    cookies.write(request, response, "attempt", "")
    return response


async def _welcome(
    request: Request, gateway: Gateway, signed_in: SignedIn, response: Response
) -> Response:
    """Hand the session over, once it is in the audit log, and end the one that it replaces."""
    await gateway.audit_log.begin(_act(request, signed_in.person, response.status_code))
    if request.state.session:
        await gateway.people.sign_in.sign_out(request.state.session)
    cookies.keep(request, response, signed_in)
    return response


def _act(request: Request, who: Account | Person | None, status: int) -> Act:
    """A name that has no account is not recorded, since it may be a password in the wrong field."""
    return act_of(
        request, who.name if who else accounts.UNKNOWN, who.role if who else "none", status
    )
