"""Who may call a route: the principal of a token or session, its role and its patients."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from gateway.errors import NotFoundError
from gateway.store.sessions import PersonSession
from gateway.tokens import Principal, Role

_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _principal(request: Request, credentials: _Credentials) -> Principal:
    principal: Principal | None = request.state.principal
    if principal:
        return principal
    detail = "The token is not valid." if credentials else "Send `Authorization: Bearer TOKEN`."
    raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


CurrentPrincipal = Annotated[Principal, Depends(_principal)]


async def _session(request: Request, _: CurrentPrincipal) -> PersonSession:
    session: PersonSession | None = request.state.session
    if session:
        return session
    raise HTTPException(403, "This is for a person who has signed in to an account, not a token.")


CurrentSession = Annotated[PersonSession, Depends(_session)]


def _only(*roles: Role) -> Callable[[Principal], Awaitable[None]]:
    async def check(principal: CurrentPrincipal) -> None:
        if principal.role not in roles:
            takes = " or ".join(roles)
            holder = "an account" if principal.person else "a token"
            raise HTTPException(
                403, f"This takes {holder} of the role {takes}, not {principal.role}."
            )

    return check


ADMIN_ROLE = [Depends(_only("admin"))]
WRITE_ROLES = [Depends(_only("admin", "clinician"))]
GATEWAY_ROLE = [Depends(_only("gateway"))]
READ_ROLES = [Depends(_only("admin", "clinician", "read-only"))]


def check_patient(principal: Principal, patient: str) -> None:
    """Refuse a patient outside a token's scope, without saying whether they exist."""
    if principal.patients is not None and patient not in principal.patients:
        holder = "account" if principal.person else "token"
        raise NotFoundError(f"There is no patient {patient!r} for this {holder}.")
