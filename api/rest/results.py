"""What a device sent, and what came of it."""

from fastapi import APIRouter, Depends, Response

from api.rest.bodies import as_json, spec
from api.rest.needs import Number, TheHub, ThePaging, admin_only
from gateway.control.outcome import EventKind
from gateway.store.views import EventView, FieldView, Page, StrideView

router = APIRouter(
    prefix="/v1/devices/{device}", tags=["Results"], dependencies=[Depends(admin_only)]
)


@router.get("/strides", **spec(Page[StrideView]))
def list_strides(device: str, hub: TheHub, paging: ThePaging) -> Response:
    """List a device's strides, each with its metrics and their 90 % intervals."""
    return as_json(hub.queries.strides(device, paging))


@router.get("/strides/{stride}", **spec(StrideView))
def get_stride(device: str, stride: Number, hub: TheHub) -> Response:
    """Show one stride, by its `id`."""
    return as_json(hub.queries.stride(device, stride))


@router.get("/strides/{stride}/field", **spec(FieldView))
def get_field(device: str, stride: Number, hub: TheHub) -> Response:
    """Rebuild every sensor's reading at every epoch of a stride."""
    return as_json(hub.queries.field(device, stride))


@router.get("/events", **spec(Page[EventView]))
def list_events(
    device: str, hub: TheHub, paging: ThePaging, kind: EventKind | None = None
) -> Response:
    """List what an operator should know about a device."""
    return as_json(hub.queries.events(device, paging, kind))


@router.get("/packets/{packet}", response_class=Response, **spec())
def get_packet(device: str, packet: Number, hub: TheHub) -> Response:
    """Download a message as it came, by a stride's `id` or an event's `packet`."""
    headers = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
    payload = hub.queries.payload(device, packet)
    return Response(payload, headers=headers, media_type="application/octet-stream")
