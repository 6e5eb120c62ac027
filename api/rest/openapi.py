"""Describing msgspec bodies in FastAPI's OpenAPI document."""

import json
import re
from typing import Any

import msgspec
from fastapi import FastAPI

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
_documented: list[Any] = [Problem]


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


def add_schemas(app: FastAPI) -> None:
    """Define, in the app's OpenAPI document, each type that a route refers to."""
    _, schemas = msgspec.json.schema_components(_documented, ref_template=_REF)
    document = app.openapi()
    components = document.setdefault("components", {})
    components["schemas"] = components.get("schemas", {}) | {
        _published(name): schema | {"title": _published(schema["title"])}
        for name, schema in schemas.items()
    }
    text = _REFERENCE.sub(lambda found: _published(found[0]), json.dumps(document))
    document.update(json.loads(text))


def _published(name: str) -> str:
    return _RENAMED.sub(lambda found: PUBLISHED_NAMES[found[0]], name)


def _content(kind: Any, media_type: str = "application/json", example: Any = None) -> Any:
    """A tuple of kinds stands for any of them, where no field tells them apart."""
    _documented.extend(kinds := kind if isinstance(kind, tuple) else [kind])
    schemas, _ = msgspec.json.schema_components(kinds, ref_template=_REF)
    schema = schemas[0] if len(schemas) == 1 else {"anyOf": list(schemas)}
    return {media_type: {"schema": schema} | ({"example": example} if example else {})}
