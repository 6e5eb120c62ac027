"""Every error leaves as an RFC 9457 problem document."""

import logging
from collections.abc import Iterator, Mapping
from http import HTTPStatus

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import DatabaseError, DBAPIError, IntegrityError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from gateway.errors import ConflictError, NotFoundError, TooFastError, UnavailableError
from gateway.store.postgres import reason_of
from pipelines.errors import InputError

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class Problem(msgspec.Struct):
    """What went wrong. `detail` names the cause."""

    title: str
    status: int
    detail: str
    type: str = "about:blank"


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
            return _problem(429, str(error), {"Retry-After": "1"})
        case HTTPException():
            return _problem(error.status_code, error.detail, error.headers)
        case RequestValidationError():
            first = error.errors()[0]
            return _problem(422, f"{first['loc'][-1]}: {first['msg']}.")
        case NotFoundError():
            return _problem(404, str(error))
        case ConflictError():
            return _problem(409, str(error))
        case InputError():
            return _problem(422, str(error))
        case UnavailableError():
            return _problem(503, str(error), {"Retry-After": "5"})
        case DBAPIError() if not isinstance(error, IntegrityError):
            return _problem(503, f"The database cannot be read: {reason_of(error)}.")
        case _:
            closing = {"Connection": "close"}  # As uvicorn will, after an exception.
            return _problem(500, "The gateway failed on this. Its log has the cause.", closing)


def _problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    printable = detail.encode(errors="replace").decode()
    body = msgspec.json.encode(Problem(HTTPStatus(status).phrase, status, printable))
    return Response(body, status, headers, MEDIA_TYPE)
