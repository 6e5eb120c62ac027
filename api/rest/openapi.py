"""Describing msgspec bodies in FastAPI's OpenAPI document."""

import json
import re
from itertools import islice
from typing import Any

import msgspec
from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute

from api.rest.problems import MEDIA_TYPE, Problem

PUBLISHED_NAMES = {
    "AcknowledgementRequest": "Note",
    "AssignmentRequest": "Handover",
    "AuditEntry": "Entry",
    "CopyRequest": "Addressee",
    "DeviceCreated": "Admission",
    "DevicePatch": "Change",
    "FullRequest": "FullOrder",
    "PlanRequest": "PlanOrder",
    "RecordRequest": "RecordOrder",
    "RemoteCommandView": "OrderView",
    "SessionRequest": "Greeting",
    "Split": "Question",
    "Statistic": "Figure",
    "TokenCreated": "Granted",
    "TokenInfo": "Holder",
    "TokenScope": "Terms",
    "TraceMark": "Mark",
    "Trigger": "Watch",
    "WebhookDelivery": "Delivery",
} | {  # The name of a page of a union holds each member's module.
    f"gateway.views.{module}.{kind}View": f"gateway.store.devices.{kind}View"
    for module, kinds in (("insoles", "Insole Recording"), ("sensors", "Motion Waveform"))
    for kind in kinds.split()
}
"""A class, and the schema name that it was released under. Generated clients depend on that."""

_RENAMED = re.compile(
    rf"(?<![A-Za-z.])(?:{'|'.join(map(re.escape, PUBLISHED_NAMES))})(?![A-Za-z.])"
)
_REF = "#/components/schemas/{name}"
_REFERENCE = re.compile(r"(?<=#/components/schemas/)[\w.]+")
_BODY = "x-body"
"""Stands for a body's schema, by its place in `_bodies`, until the document is made."""
_bodies: list[tuple[Any, ...]] = []


def openapi(
    response: Any = None,
    *,
    body: Any = None,
    example: Any = None,
    status: int = 200,
    accepted: Any = None,
    file: bool = False,
) -> Any:
    """Return the arguments that put a route's bodies into the OpenAPI document.

    `accepted` is what comes with 202, when the work is left to another gateway. With `file`, the
    request's body is raw bytes.
    """
    failure = {"description": "A problem", "content": _content(Problem, MEDIA_TYPE)}
    success = {"content": _content(response)} if response else {}
    content = {"application/octet-stream": {}} if file else body and _content(body, example=example)
    extra = {"requestBody": {"required": True, "content": content}} if content else {}
    responses = {status: success, "default": failure}
    responses |= {202: {"content": _content(accepted)}} if accepted else {}
    return {"status_code": status, "responses": responses, "openapi_extra": extra}


def document(app: FastAPI) -> dict[str, Any]:
    """Return the app's OpenAPI document, with each type that a route refers to defined.

    It takes several MB, so it is made only when it is asked for.
    """
    kinds = [kind for body in _bodies for kind in body]
    references, schemas = msgspec.json.schema_components(kinds, ref_template=_REF)
    each = iter(references)
    of_bodies = [list(islice(each, len(body))) for body in _bodies]

    def with_body(found: dict[str, Any]) -> Any:
        if _BODY not in found:
            return found
        choices = of_bodies[found.pop(_BODY)]
        return found | (choices[0] if len(choices) == 1 else {"anyOf": choices})

    whole = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    components = whole.setdefault("components", {})
    components["schemas"] = components.get("schemas", {}) | {
        _published(name): schema | {"title": _published(schema["title"])}
        for name, schema in schemas.items()
    }
    text = json.dumps(json.loads(json.dumps(whole), object_hook=with_body))
    published: dict[str, Any] = json.loads(_REFERENCE.sub(lambda one: _published(one[0]), text))
    return published


def query_parameters(route: APIRoute) -> list[str]:
    """Return the names of the query parameters that a route documents."""
    [operations] = get_openapi(title="-", version="-", routes=[route])["paths"].values()
    parameters = (one for its in operations.values() for one in its.get("parameters", ()))
    return [one["name"] for one in parameters if one["in"] == "query"]


def _published(name: str) -> str:
    return _RENAMED.sub(lambda found: PUBLISHED_NAMES[found[0]], name)


def _content(kind: Any, media_type: str = "application/json", example: Any = None) -> Any:
    """A tuple of kinds stands for any of them, where no field tells them apart."""
    _bodies.append(kind if isinstance(kind, tuple) else (kind,))
    schema = {_BODY: len(_bodies) - 1}
    return {media_type: {"schema": schema} | ({"example": example} if example else {})}
