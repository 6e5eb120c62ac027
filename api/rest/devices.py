"""Registering, changing and retiring devices."""

from typing import Any

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import UNSET, Struct, UnsetType, structs

from api.rest.access import ADMIN_ROLE, READ_ROLES, WRITE_ROLES, CurrentPrincipal, check_patient
from api.rest.audit import concerns
from api.rest.bodies import as_json, convert, read_json
from api.rest.dependencies import DatabaseDep, DevicesDep, GatewayDep, QueriesDep, VisibleDevice
from api.rest.device_warnings import checked_view, with_warnings
from api.rest.gateways import HomeGatewayDep, send_remote_command
from api.rest.openapi import openapi
from api.rest.own_device import broker_url
from api.rest.paging import PagingDep
from api.rest.preconditions import check_unchanged
from api.rest.registrations import BY_KIND, registration_of
from api.rest.warnings import warn_of_unknown
from gateway.clinic import patient_changes
from gateway.control.kinds import changed, fixed_fields
from gateway.control.registration import Scale
from gateway.daemon import Gateway
from gateway.ingest.transaction import Transaction
from gateway.protocol import upstream
from gateway.store.clinic import assignments
from gateway.store.registrations import check_strap_unclaimed
from gateway.tokens import Name, Principal
from gateway.views.devices import DeviceView
from gateway.views.gateways import RemoteCommandView
from gateway.views.paging import Page
from pipelines.gait.curves import Points
from pipelines.gait.layout import Layout

router = APIRouter(prefix="/v1/devices", tags=["Devices"], dependencies=READ_ROLES)


class DeviceCreated(Struct):
    """All that the device's own route shows, and what it needs to connect, shown only this once."""

    id: str
    kind: str
    token: str
    broker: str


class DevicePatch(Struct):
    """What to change. Settings that are left out keep their values. A null `curve` removes it.

    The change is refused with 409 unless the device still has the values in `if_unchanged`.
    """

    scale: Scale | UnsetType = UNSET
    curve: Points | UnsetType | None = UNSET
    settings: dict[str, Any] | UnsetType = UNSET
    patient: Name | UnsetType | None = UNSET
    if_unchanged: dict[str, Any] | UnsetType = UNSET


_NEW = tuple(BY_KIND.values())
_EXAMPLE = {
    "id": "shoe-1",
    "foot": "left",
    "layout": "ultraflex-8",
    "rate_hz": 100,
    "scale": 0.1,
    "settings": {"k": 1, "calibration_strides": 20},
}


@router.post(
    "", dependencies=WRITE_ROLES, **openapi(DeviceCreated, body=_NEW, example=_EXAMPLE, status=201)
)
async def register_device(
    request: Request, gateway: GatewayDep, principal: CurrentPrincipal
) -> Response:
    """Register a device, and get its token and the broker's address."""
    new = registration_of(body := await read_json(request, dict[str, Any]))
    warn_of_unknown(request, body, type(new))
    concerns(request, patient=new.patient, device=new.id)
    device = new.device()
    if new.patient is not None:
        check_patient(principal, new.patient)
    elif principal.patients is not None:
        raise HTTPException(403, "This token's scope is some patients only. Give one as `patient`.")

    def also(tx: Transaction) -> None:
        check_strap_unclaimed(tx.db, device)
        _set_patient(tx, device.id, new.patient)

    token = await gateway.services.devices.register(device, also)
    created = await _device_created(request, gateway, device.id, token)
    return as_json(created, 201, location=f"{router.prefix}/{device.id}")


@router.get("", **openapi(Page[DeviceView]))
def list_devices(
    devices: DevicesDep, queries: QueriesDep, paging: PagingDep, retired: bool = False
) -> Response:
    """List the devices in use and, with `retired=true`, the retired ones too."""
    page = queries.devices(paging, retired=retired)
    return as_json(structs.replace(page, items=list(map(devices.as_of_now, page.items))))


@router.get("/{device}", **openapi(DeviceView))
def get_device(device: str, request: Request, gateway: GatewayDep, queries: QueriesDep) -> Response:
    """Show a device, with its state and the plan that it follows."""
    return as_json(with_warnings(request, gateway, queries.device(device)))


@router.get("/{device}/layout", **openapi(Layout))
def get_layout(device: str, queries: QueriesDep) -> Response:
    """Show where a device's sensors are."""
    return as_json(queries.registration(device).layout)


@router.patch(
    "/{device}",
    dependencies=WRITE_ROLES,
    **openapi(
        DeviceView, body=DevicePatch, example={"settings": {"k": 2}}, accepted=RemoteCommandView
    ),
)
async def change_device(
    device: VisibleDevice,
    home: HomeGatewayDep,
    request: Request,
    gateway: GatewayDep,
    database: DatabaseDep,
    principal: CurrentPrincipal,
) -> Response:
    """Change the settings, for a new plan, or the scale, curve or patient, to calibrate anew."""
    change = await read_json(request, dict[str, Any])
    seen = change.pop("if_unchanged", None)
    patient = convert({"patient": change.get("patient")}, DevicePatch).patient
    if patient:
        check_patient(principal, patient)
    current = await run_in_threadpool(database.queries.any_registration, device)
    warn_of_unknown(request, change, DevicePatch, besides=fixed_fields(current))
    warn_of_unknown(request, change.get("settings"), type(current.settings), "settings")

    def apply(tx: Transaction) -> None:
        wearer = assignments.present(tx.db, device)
        stored = msgspec.to_builtins(tx.controllers.active(device, tx.now).device)
        check_unchanged(seen, stored | {"patient": wearer and wearer.patient})
        tx.decide(device, lambda one: one.configure(changed(one.device, change), tx.now))
        if "patient" in change:
            _set_patient(tx, device, patient)

    if not home or "patient" in change:
        await database.transact(apply)
    else:
        check_unchanged(seen, current)
        changed(current, change).check()
        sent = await send_remote_command(database, home, upstream.ChangeAction(device, change))
        if sent.state != "done":
            return as_json(sent, 202)
    return as_json(await checked_view(request, gateway, device))


@router.delete("/{device}", dependencies=ADMIN_ROLE, **openapi(status=204))
async def retire_device(device: str, devices: DevicesDep) -> None:
    """End a device's token and take no more from it. Its data can still be read."""
    await devices.retire(device)


@router.post("/{device}/token", dependencies=ADMIN_ROLE, **openapi(DeviceCreated))
async def renew_token(device: str, request: Request, gateway: GatewayDep) -> Response:
    """Replace a token that was lost or leaked."""
    token = await gateway.services.tokens.renew(Principal(device))
    return as_json(await _device_created(request, gateway, device, token))


def _set_patient(tx: Transaction, device: str, patient: str | None) -> None:
    assignment = assignments.present(tx.db, device)
    if patient is None:
        patient_changes.release(tx, device)
    elif assignment is None or assignment.patient != patient:
        patient_changes.assign(tx, device, patient)


async def _device_created(request: Request, gateway: Gateway, device: str, token: str) -> object:
    view = await checked_view(request, gateway, device)
    return msgspec.to_builtins(view) | {"token": token, "broker": broker_url(request, gateway)}
