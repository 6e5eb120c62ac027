"""The audit log: putting every person's request in it, and reading it."""

from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.rest.access import ADMIN_ROLE
from api.rest.bodies import as_json
from api.rest.dependencies import DatabaseDep
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.problems import answer_to
from gateway.errors import UnavailableError
from gateway.maintenance.audit_log import AuditLog
from gateway.store import audit
from gateway.store.audit import Act, AuditEntry
from gateway.tokens import Principal
from gateway.views.paging import Page

router = APIRouter(tags=["Tokens"], dependencies=ADMIN_ROLE)

_AUDITED = ("/v1/", "/dashboard/")
_WITHOUT_DATA = {
    ("GET", "/v1/token"),
    ("GET", "/v1/session"),
    ("POST", "/v1/session/activity"),
    ("GET", "/dashboard/terms"),
    ("GET", "/v1/fhir/CodeSystem/gait"),
}
_SELF_AUDITED = "/v1/sign-in"
"""Only those routes know who is asking."""
_LONGEST = 200


def concerns(
    request: Request,
    *,
    patient: str | None = None,
    device: str | None = None,
    subject: str | None = None,
) -> None:
    """Tell the audit log whom a request is about, where its path does not say."""
    request.state.concerns = {"patient": patient, "device": device, "subject": subject}


class AuditMiddleware:
    """Logs people's requests to any route, and a device's only if they are forbidden."""

    def __init__(self, app: ASGIApp, audit_log: AuditLog) -> None:
        self._app = app
        self._audit_log = audit_log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        principal: Principal | None = scope["state"]["principal"]
        if (
            not principal
            or not scope["path"].startswith(_AUDITED)
            or scope["path"].startswith(_SELF_AUDITED)
            or (scope["method"], scope["path"]) in _WITHOUT_DATA
        ):
            return await self._app(scope, receive, send)
        act, number = partial(act_of, Request(scope), principal.name, principal.role), None
        try:
            if principal.is_person:
                self._audit_log.check_room()
                number = None if scope["method"] == "GET" else await self._audit_log.begin(act())
        except UnavailableError as error:
            return await answer_to(error)(scope, receive, send)

        async def sending(message: Message) -> None:
            if status := message.get("status"):
                if number is not None:
                    self._audit_log.conclude(number, act(status))
                elif principal.is_person or status == 403:
                    await self._audit_log.note(act(status), getattr(scope.get("route"), "path", ""))
            await send(message)

        return await self._app(scope, receive, sending)


def act_of(request: Request, by: str, role: str, status: int | None = None) -> Act:
    """Return a request's entry, without the query: a file's name in it may be a person's."""
    concerned = getattr(request.state, "concerns", {})
    named = {**request.query_params, **request.path_params, **concerned}
    patient, device = (str(named.get(one) or "")[:_LONGEST] for one in ("patient", "device"))
    return Act(
        by=by,
        role=role,
        address=request.client.host if request.client else None,
        method=request.method[:_LONGEST],
        path=request.scope["path"][:_LONGEST],
        status=status,
        patient=patient or None,
        device=device or None,
        subject=concerned.get("subject"),
    )


@router.get("/v1/audit", **openapi(Page[AuditEntry]))
async def list_audit(
    request: Request,
    database: DatabaseDep,
    paging: PagingDep,
    patient: str | None = None,
    device: str | None = None,
    by: str | None = None,
) -> Response:
    """List who read or changed what. `by` is an account's or a token's name."""
    await request.app.state.gateway.audit_log.flush()
    listing = audit.listing(patient, device, by)
    return as_json(await run_in_threadpool(database.queries.page, listing, paging))
