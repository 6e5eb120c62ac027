"""A device's strides, and the windows, events and raw packets that are stored beside them."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from api.rest.access import READ_ROLES, CurrentPrincipal
from api.rest.bodies import as_json
from api.rest.dependencies import Number, QueriesDep
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.present_wearer import DeviceQueriesDep
from gateway.control.outcome import EventKind
from gateway.views.paging import Page
from gateway.views.reconstruction import FieldView
from gateway.views.strides import EventView, StrideView
from gateway.views.windows import WindowView

router = APIRouter(prefix="/v1/devices/{device}", tags=["Results"], dependencies=READ_ROLES)

Derived = Annotated[bool, Query(description="False omits the nine regions, sites and force")]
Routine = Annotated[bool, Query(description="False omits suspected sensors and single outliers")]


@router.get("/strides", **openapi(Page[StrideView]))
def list_strides(
    device: str, queries: DeviceQueriesDep, paging: PagingDep, derived: Derived = True
) -> Response:
    """List a device's strides, each with its metrics and their 90 % intervals."""
    return as_json(queries.strides(device, paging, derived=derived))


@router.get("/strides/{stride}", **openapi(StrideView))
def get_stride(device: str, stride: Number, queries: QueriesDep) -> Response:
    """Show one stride, by its `id`."""
    return as_json(queries.stride(device, stride))


@router.get("/strides/{stride}/field", **openapi(FieldView))
def get_field(device: str, stride: Number, queries: QueriesDep) -> Response:
    """Rebuild every sensor's reading in every frame of a stride."""
    return as_json(queries.field(device, stride))


@router.get("/windows", **openapi(Page[WindowView]))
def list_windows(device: str, queries: DeviceQueriesDep, paging: PagingDep) -> Response:
    """List a motion or waveform sensor's windows, each with what it was found to be."""
    return as_json(queries.windows(device, paging))


@router.get("/events", **openapi(Page[EventView]))
def list_events(
    device: str,
    queries: DeviceQueriesDep,
    principal: CurrentPrincipal,
    paging: PagingDep,
    kind: EventKind | None = None,
    routine: Routine = True,
) -> Response:
    """List what an operator should know about a device."""
    admin = principal.role == "admin"
    return as_json(queries.events(device, paging, kind, routine=routine, admin=admin))


@router.get("/packets/{packet}", response_class=Response, **openapi())
def get_packet(device: str, packet: Number, queries: QueriesDep) -> Response:
    """Download a message as it came, by a stride's or window's `id`, or an event's `packet`."""
    return Response(queries.payload(device, packet), media_type="application/octet-stream")
