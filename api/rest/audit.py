"""The audit log: putting every person's request in it, and reading it."""

from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.rest.bodies import as_json
from api.rest.dependencies import ADMIN_ROLE, DatabaseDep
from api.rest.openapi import openapi
from api.rest.paging import ThePaging
from api.rest.problems import answer_to
from gateway.errors import UnavailableError
from gateway.maintenance.audit_log import AuditLog
from gateway.store import audit, schema
from gateway.store.audit import Act, AuditEntry
from gateway.store.paging import Page
from gateway.tokens import Principal

router = APIRouter(tags=["Tokens"], dependencies=ADMIN_ROLE)

_AUDITED = ("/v1/", "/dashboard/")
_NOBODYS = ("/v1/token", "/dashboard/terms", "/v1/fhir/CodeSystem/gait")
_LONGEST = 200


def concerns(request: Request, *, patient: str | None, device: str | None = None) -> None:
    """Tell the audit log whom a request is about, where its path does not say."""
    request.state.concerns = {"patient": patient, "device": device}


class Audited:
    """Middleware, so that no route can be forgotten. A device's own messages are its record."""

    def __init__(self, app: ASGIApp, auditor: AuditLog) -> None:
        self._app, self._auditor = app, auditor

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        bearer: Principal | None = scope["state"]["bearer"]
        if not bearer or not scope["path"].startswith(_AUDITED) or scope["path"] in _NOBODYS:
            return await self._app(scope, receive, send)
        act, number = partial(_act, Request(scope), bearer), None
        try:
            if bearer.is_person:
                self._auditor.check_room()
                number = None if scope["method"] == "GET" else await self._auditor.begin(act())
        except UnavailableError as error:
            return await answer_to(error)(scope, receive, send)

        async def sending(message: Message) -> None:
            if status := message.get("status"):
                if number is not None:
                    self._auditor.conclude(number, act(status))
                elif bearer.is_person or status == 403:
                    await self._auditor.note(act(status), getattr(scope.get("route"), "path", ""))
            await send(message)

        return await self._app(scope, receive, sending)


def _act(request: Request, bearer: Principal, status: int | None = None) -> Act:
    """The query is left out, since a file's name in it may be a person's."""
    named = {
        **request.query_params,
        **request.path_params,
        **getattr(request.state, "concerns", {}),
    }
    patient, device = (str(named.get(one) or "")[:_LONGEST] for one in ("patient", "device"))
    return Act(
        by=bearer.name,
        role=bearer.role,
        address=request.client.host if request.client else None,
        method=request.method[:_LONGEST],
        path=request.scope["path"][:_LONGEST],
        status=status,
        patient=patient or None,
        device=device or None,
    )


@router.get("/v1/audit", **openapi(Page[AuditEntry]))
async def list_audit(
    request: Request,
    database: DatabaseDep,
    paging: ThePaging,
    patient: str | None = None,
    device: str | None = None,
    by: str | None = None,
) -> Response:
    """List who read or changed what. `by` is a token's name."""
    await request.app.state.gateway.audit_log.flush()
    wanted = [schema.audit.c[name] == one for name, one in (("device", device), ("by", by)) if one]
    listing = audit.ALL.where(*wanted, *([audit.concerning(patient)] if patient else []))
    return as_json(await run_in_threadpool(database.queries.page, listing, paging))
