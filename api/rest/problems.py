"""Every error leaves as an RFC 9457 problem document."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from http import HTTPStatus

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import DatabaseError, DBAPIError, IntegrityError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from api.rest.field_errors import FieldProblem, explain, explain_parameter
from api.rest.preconditions import ChangedMeanwhileError
from gateway.errors import ConflictError, NotFoundError, TooFastError, UnavailableError
from gateway.store.postgres import reason_of
from pipelines.errors import InputError

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class Problem(msgspec.Struct):
    """What went wrong. `detail` names the cause, and `errors` the fields at fault, if any."""

    title: str
    status: int
    detail: str
    type: str = "about:blank"
    errors: list[FieldProblem] | msgspec.UnsetType = msgspec.UNSET


def handle_problems(app: FastAPI) -> None:
    of_http = HTTPException, RequestValidationError, ClientDisconnect
    for kind in (*of_http, InputError, UnavailableError, TooFastError, DatabaseError):
        app.add_exception_handler(kind, _answer)
    app.add_exception_handler(Exception, _answer)  # Starlette logs this one as well.


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, IntegrityError):
        log.error("A request broke one of the database's rules.", exc_info=error)
    response = answer_to(error)
    if response.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
        response.headers["Allow"] = ", ".join(_allowed(request))
    return response


def _allowed(request: Request) -> Iterator[str]:
    """Starlette names only the methods of the first route with this path."""
    for method in ("GET", "POST", "PUT", "PATCH", "DELETE"):
        scope = dict(request.scope, method=method)
        if any(route.matches(scope)[0] is Match.FULL for route in request.app.routes):
            yield method


def answer_to(error: Exception) -> Response:
    match error:
        case ClientDisconnect():
            return _problem(400, "The client left before its body was whole.")
        case TooFastError():
            return _problem(429, str(error), {"Retry-After": str(error.wait_s)})
        case HTTPException():
            return _problem(error.status_code, error.detail, error.headers)
        case RequestValidationError():
            detail, fields = explain_parameter(error.errors()[0])
            return _problem(422, detail, fields=fields)
        case InputError():
            return _refusal(error)
        case UnavailableError():
            return _problem(503, str(error), {"Retry-After": "5"})
        case DBAPIError() if not isinstance(error, IntegrityError):
            return _problem(503, f"The database cannot be read: {reason_of(error)}.")
        case _:
            closing = {"Connection": "close"}  # As uvicorn will, after an exception.
            return _problem(500, "The gateway failed on this. Its log has the cause.", closing)


def _refusal(error: InputError) -> Response:
    match error:
        case NotFoundError():
            return _problem(404, str(error))
        case ChangedMeanwhileError():
            return _problem(409, str(error), fields=error.fields)
        case ConflictError():
            return _problem(409, str(error))
        case _:
            detail, fields = explain(_printable(str(error)))
            return _problem(422, detail, fields=fields)


def _problem(
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
    fields: Sequence[FieldProblem] = (),
) -> Response:
    errors = list(fields) or msgspec.UNSET
    problem = Problem(HTTPStatus(status).phrase, status, _printable(detail), errors=errors)
    return Response(msgspec.json.encode(problem), status, headers, MEDIA_TYPE)


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()
