"""Telling a client what was accepted but will have no effect, such as a mistyped field.

`read_json` notes each unknown field of a body, and a route may `warn` of more. The middleware adds
them to the answer as a list of sentences, `warnings`. An answer with none has no such field.
"""

from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice
from typing import Any

import msgspec
from fastapi import Request
from fastapi.routing import APIRoute
from msgspec import inspect
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.rest.openapi import query_parameters
from pipelines.spelling import did_you_mean

MOST_WARNINGS = 40
_NAME_SHOWN = 64

_type_of = cache(inspect.type_info)
_known_parameters: dict[str, list[str]] = {}


def warn(request: Request, sentence: str) -> None:
    noted: list[str] = request.scope.setdefault("state", {}).setdefault("warnings", [])
    if sentence not in noted and len(noted) < MOST_WARNINGS:
        noted.append(sentence)


def warn_of_unknown(
    request: Request, body: object, kind: Any, at: str = "", besides: Collection[str] = ()
) -> None:
    """Warn of each field of a body, however deep, that `kind` lacks and `besides` does not name."""
    if isinstance(body, dict) and besides:
        body = {name: value for name, value in body.items() if name not in besides}
    for sentence in islice(_unknown(body, _type_of(kind), at), MOST_WARNINGS):
        warn(request, sentence)


def _warn_of_unknown_parameters(request: Request) -> None:
    """A mistyped filter would give more than was asked for, and a mistyped option its default."""
    route = request.scope.get("route")
    if not (isinstance(route, APIRoute) and route.include_in_schema):
        return
    if (known := _known_parameters.get(route.unique_id)) is None:
        known = _known_parameters[route.unique_id] = query_parameters(route)
    for name in islice((one for one in request.query_params if one not in known), MOST_WARNINGS):
        hint = did_you_mean(name, known)
        warn(request, f"The unknown parameter {name[:_NAME_SHOWN]!r} was ignored.{hint}")


def _unknown(body: object, expected: inspect.Type, at: str) -> Iterator[str]:
    match expected, body:
        case inspect.Metadata(), _:
            yield from _unknown(body, expected.type, at)
        case inspect.UnionType(), dict() | list():
            for member in expected.types:
                yield from _unknown(body, member, at)
        case inspect.CollectionType(), list():
            for index, item in enumerate(body):
                yield from _unknown(item, expected.item_type, f"{at}[{index}]")
        case inspect.DictType(), dict():
            for name, value in body.items():
                yield from _unknown(value, expected.value_type, _path(at, name))
        case inspect.StructType(), dict():
            yield from _unknown_in_struct(body, expected, at)


def _unknown_in_struct(
    body: dict[str, object], expected: inspect.StructType, at: str
) -> Iterator[str]:
    if expected.tag_field and body.get(expected.tag_field, expected.tag) != expected.tag:
        return  # It is another member of a union.
    known = {field.encode_name: field.type for field in expected.fields}
    for name, value in body.items():
        if name in known:
            yield from _unknown(value, known[name], _path(at, name))
        elif name != expected.tag_field:
            yield f"The unknown field {_path(at, name)!r} was ignored.{did_you_mean(name, known)}"


def _path(at: str, name: str) -> str:
    return f"{at}.{name[:_NAME_SHOWN]}" if at else name[:_NAME_SHOWN]


class WarningsMiddleware:
    """Adds the request's warnings to an answer that is a JSON object and no error."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        state = scope.setdefault("state", {})
        held: list[Message] = []

        async def sending(message: Message) -> None:
            starts = message["type"] == "http.response.start"
            if starts and scope["query_string"]:
                _warn_of_unknown_parameters(Request(scope))
            if starts and state.get("warnings"):
                kind = MutableHeaders(scope=message).get("content-type")
                if kind == "application/json" and message["status"] < 300:
                    held.append(message)
                    return
            if held:
                start = held.pop()
                if not message.get("more_body") and message["body"].startswith(b"{"):
                    fields = msgspec.json.decode(message["body"], type=dict[str, msgspec.Raw])
                    message["body"] = msgspec.json.encode(fields | {"warnings": state["warnings"]})
                    MutableHeaders(scope=start)["content-length"] = str(len(message["body"]))
                await send(start)
            await send(message)

        await self._app(scope, receive, sending)
