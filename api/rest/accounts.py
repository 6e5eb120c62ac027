"""People's accounts, which administrators manage, and a signed-in person's own session."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from msgspec import UNSET, Meta, Struct, UnsetType, structs

from api.rest import cookies
from api.rest.access import ADMIN_ROLE, CurrentSession
from api.rest.audit import concerns
from api.rest.bodies import as_json, convert, read_json
from api.rest.dependencies import DatabaseDep, GatewayDep, Number
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.preconditions import check_unchanged
from api.rest.sign_in import Secret
from gateway.daemon import Gateway
from gateway.services.accounts.management import link_to
from gateway.store import accounts
from gateway.store.accounts import Account, AccountRecord, PatientIds, PersonName
from gateway.tokens import PersonRole
from gateway.views.paging import Page

router = APIRouter(prefix="/v1", tags=["People"])

_EXAMPLE = {"name": "podiatrist-1", "role": "clinician"}


class AccountRequest(Struct, forbid_unknown_fields=True):
    """A new account. A misspelt limit is refused, lest it give more than was meant."""

    name: PersonName
    role: PersonRole
    patients: PatientIds | None = None
    password: Annotated[Secret, Meta(description="Without it, you get a link")] | None = None


class AccountPatch(Struct, forbid_unknown_fields=True):
    """What to change. Null `patients` stands for all."""

    role: PersonRole | UnsetType = UNSET
    patients: PatientIds | UnsetType | None = UNSET
    suspended: bool | UnsetType = UNSET
    if_unchanged: dict[str, Any] | None = None


class AccountWithLink(Account, frozen=True, kw_only=True):
    """An account, and the link with which its person chooses a password. That is shown once."""

    link: str | None


class SessionView(Struct):
    """Who is signed in, and the seconds until that ends without activity, and in any case."""

    account: Account
    idle_in_s: float
    ends_in_s: float


class PasswordChange(Struct):
    current: Secret
    new: Secret


def _account(request: Request, account: Number, database: DatabaseDep) -> Account:
    found = database.queries.read(partial(accounts.get, account=account))
    concerns(request, subject=found.name)
    return found


_Account = Annotated[Account, Depends(_account)]


def _with_link(
    request: Request, gateway: Gateway, account: Account, secret: str | None
) -> AccountWithLink:
    address = gateway.config.public_url or str(request.base_url).rstrip("/")
    return AccountWithLink(**structs.asdict(account), link=secret and link_to(address, secret))


@router.post(
    "/accounts",
    dependencies=ADMIN_ROLE,
    **openapi(AccountWithLink, body=AccountRequest, example=_EXAMPLE, status=201),
)
async def add_account(request: Request, gateway: GatewayDep) -> Response:
    """Give a person an account."""
    given: AccountRequest = await read_json(request, AccountRequest)
    fields = {"name": " ".join(given.name.split()), "role": given.role, "patients": given.patients}
    added = await gateway.people.accounts.add(convert(fields, AccountRecord), given.password)
    concerns(request, subject=added[0].name)
    return as_json(_with_link(request, gateway, *added), 201, f"/v1/accounts/{added[0].id}")


@router.get("/accounts", dependencies=ADMIN_ROLE, **openapi(Page[Account]))
def list_accounts(database: DatabaseDep, paging: PagingDep) -> Response:
    """List the accounts."""
    return as_json(database.queries.page(accounts.ACCOUNTS, paging))


@router.get("/accounts/{account}", dependencies=ADMIN_ROLE, **openapi(Account))
async def get_account(found: _Account) -> Response:
    """Show an account."""
    return as_json(found)


@router.patch("/accounts/{account}", dependencies=ADMIN_ROLE, **openapi(Account, body=AccountPatch))
async def change_account(request: Request, found: _Account, gateway: GatewayDep) -> Response:
    """Change a person's role or patients, or suspend them."""
    given: AccountPatch = await read_json(request, AccountPatch)
    change = {name: value for name, value in structs.asdict(given).items() if value is not UNSET}
    seen = change.pop("if_unchanged")

    def edit(stored: AccountRecord) -> AccountRecord:
        check_unchanged(seen, stored)
        changed: AccountRecord = convert(structs.asdict(stored) | change, AccountRecord)
        return changed

    return as_json(await gateway.people.accounts.change(found.id, edit))


@router.post("/accounts/{account}/reset", dependencies=ADMIN_ROLE, **openapi(AccountWithLink))
async def reset_password(request: Request, found: _Account, gateway: GatewayDep) -> Response:
    """End a person's password and sessions, and make a link with which they choose another."""
    return as_json(_with_link(request, gateway, *await gateway.people.accounts.reset(found.id)))


@router.delete("/accounts/{account}", dependencies=ADMIN_ROLE, **openapi(status=204))
async def remove_account(found: _Account, gateway: GatewayDep) -> None:
    """Remove an account, and end whatever it has open. The last administrator stays."""
    await gateway.people.accounts.remove(found.id)


@router.get("/session", **openapi(SessionView))
def get_session(session: CurrentSession, database: DatabaseDep) -> Response:
    """Say who is signed in, and for how much longer."""
    account, now = (
        database.queries.read(partial(accounts.get, account=session.person.id)),
        database.now(),
    )
    return as_json(SessionView(account, session.idle_at - now, session.ends_at - now))


@router.post("/session/activity", **openapi(status=204))
async def note_activity(session: CurrentSession, gateway: GatewayDep) -> None:
    """Say that the person is still there. Nothing else prolongs a session."""
    await gateway.people.sign_in.note_activity(session)


@router.put("/session/password", **openapi(body=PasswordChange, status=204))
async def change_password(
    request: Request, session: CurrentSession, gateway: GatewayDep
) -> Response:
    """Change one's own password. All one's sessions end, and this browser gets a new one."""
    given: PasswordChange = await read_json(request, PasswordChange)
    signed_in = await gateway.people.sign_in.change_password(
        session.person, given.current, given.new
    )
    cookies.keep(request, response := Response(status_code=204), signed_in)
    return response


@router.delete("/session", **openapi(status=204))
async def sign_out(request: Request, session: CurrentSession, gateway: GatewayDep) -> Response:
    """End this session, and its event streams."""
    await gateway.people.sign_in.sign_out(session)
    cookies.write(request, response := Response(status_code=204), "session", "")
    return response
