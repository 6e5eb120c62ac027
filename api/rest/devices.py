"""Registering, changing and retiring devices."""

from dataclasses import replace
from typing import Any

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import UNSET, Struct, UnsetType, structs

from api.rest.audit import concerns
from api.rest.bodies import as_json, convert, read_json
from api.rest.dependencies import (
    ADMIN_ROLE,
    READ_ROLES,
    WRITE_ROLES,
    CurrentPrincipal,
    DatabaseDep,
    GatewayDep,
    QueriesDep,
    SeenDevice,
    ServicesDep,
    check_patient,
)
from api.rest.gateways import ItsHome, send_home
from api.rest.openapi import openapi
from api.rest.paging import ThePaging
from api.rest.registrations import BY_KIND, registration_of
from gateway.clinic import patient_changes
from gateway.control.changes import changed
from gateway.control.device import Scale
from gateway.daemon import Gateway
from gateway.ingest.transaction import Transaction
from gateway.protocol import upstream
from gateway.store.clinic import assignments
from gateway.store.devices import DeviceView
from gateway.store.paging import Page
from gateway.store.sensors import straps
from gateway.store.upstream.gateways import OrderView
from gateway.tokens import Name, Principal
from pipelines.gait.layout import Layout

router = APIRouter(prefix="/v1/devices", tags=["Devices"], dependencies=READ_ROLES)


class DeviceCreated(Struct):
    """All that the device's own route shows, and what it needs to connect, shown only this once."""

    id: str
    kind: str
    token: str
    broker: str


class DevicePatch(Struct):
    """What to change. Settings that are left out keep their values."""

    scale: Scale | UnsetType = UNSET
    settings: dict[str, Any] | UnsetType = UNSET
    patient: Name | UnsetType | None = UNSET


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
    request: Request, gateway: GatewayDep, bearer: CurrentPrincipal
) -> Response:
    """Register a device, and get its token and the broker's address."""
    new = registration_of(await read_json(request, dict[str, Any]))
    concerns(request, patient=new.patient, device=new.id)
    device = new.device()
    if new.patient is not None:
        check_patient(bearer, new.patient)
    elif bearer.patients is not None:
        raise HTTPException(403, "This token is held to some patients. Give one as `patient`.")

    def also(at: Transaction) -> None:
        straps.check_unclaimed(at.db, device)
        _give(at, device.id, new.patient)

    token = await gateway.services.devices.register(device, also)
    admission = await _admission(request, gateway, device.id, token)
    return as_json(admission, 201, location=f"{router.prefix}/{device.id}")


@router.get("", **openapi(Page[DeviceView]))
def list_devices(
    services: ServicesDep, queries: QueriesDep, paging: ThePaging, retired: bool = False
) -> Response:
    """List the devices in use and, with `retired=true`, the retired ones too."""
    page = queries.devices(paging, retired=retired)
    return as_json(
        structs.replace(page, items=[services.devices.with_radio(view) for view in page.items])
    )


@router.get("/{device}", **openapi(DeviceView))
def get_device(device: str, services: ServicesDep, queries: QueriesDep) -> Response:
    """Show a device, and where it is in the loop."""
    return as_json(services.devices.with_radio(queries.device(device)))


@router.get("/{device}/layout", **openapi(Layout))
def get_layout(device: str, queries: QueriesDep) -> Response:
    """Show where a device's sensors are."""
    return as_json(queries.registration(device).layout)


@router.patch(
    "/{device}",
    dependencies=WRITE_ROLES,
    **openapi(DeviceView, body=DevicePatch, example={"settings": {"k": 2}}, accepted=OrderView),
)
async def change_device(
    device: SeenDevice,
    home: ItsHome,
    request: Request,
    database: DatabaseDep,
    bearer: CurrentPrincipal,
) -> Response:
    """Change settings, which replans, or the scale or the patient, which calibrates anew."""
    change = await read_json(request, dict[str, Any])
    patient = convert({"patient": change.get("patient")}, DevicePatch).patient
    if patient:
        check_patient(bearer, patient)

    def apply(at: Transaction) -> None:
        at.decide(device, lambda one: one.configure(changed(one.device, change), at.now))
        if "patient" in change:
            _give(at, device, patient)

    if not home or "patient" in change:
        await database.transact(apply)
    else:
        changed(await run_in_threadpool(database.queries.any_registration, device), change).check()
        if (
            sent := await send_home(database, home, upstream.ChangeAction(device, change))
        ).state != "done":
            return as_json(sent, 202)
    return as_json(await run_in_threadpool(database.queries.device, device))


@router.delete("/{device}", dependencies=ADMIN_ROLE, **openapi(status=204))
async def retire_device(device: str, services: ServicesDep) -> None:
    """End a device's token and take no more from it. Its data can still be read."""
    await services.devices.retire(device)


@router.post("/{device}/token", dependencies=ADMIN_ROLE, **openapi(DeviceCreated))
async def renew_token(device: str, request: Request, gateway: GatewayDep) -> Response:
    """Replace a token that was lost or leaked."""
    token = await gateway.services.tokens.renew(Principal(device))
    return as_json(await _admission(request, gateway, device, token))


def _give(at: Transaction, device: str, patient: str | None) -> None:
    held = assignments.present(at.db, device)
    if patient is None:
        patient_changes.release(at, device)
    elif held is None or held.patient != patient:
        patient_changes.assign(at, device, patient)


async def _admission(request: Request, gateway: Gateway, device: str, token: str) -> object:
    view = await run_in_threadpool(gateway.services.database.queries.device, device)
    broker = gateway.broker
    if gateway.embedded and broker.tls and request.url.hostname:
        broker = replace(broker, host=request.url.hostname)  # The name that the certificate has.
    elif gateway.embedded and (server := request.scope.get("server")):
        broker = replace(broker, host=server[0])  # The address at which this caller reached us.
    return msgspec.to_builtins(view) | {"token": token, "broker": str(broker)}
