"""Steering a device: commands, plans, calibration, and a person's verdict on a sensor."""

import msgspec
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import Struct

from api.rest.access import READ_ROLES, WRITE_ROLES
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, DevicesDep, Number, QueriesDep, VisibleDevice
from api.rest.gateways import HomeGatewayDep, send_remote_command
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.present_wearer import DeviceQueriesDep
from gateway.clinic import patient_changes
from gateway.control.controller import CommandRequest
from gateway.errors import ConflictError
from gateway.ingest.database import Database
from gateway.protocol import upstream
from gateway.protocol.upstream import Cause
from gateway.services.devices import DeviceService
from gateway.views.commands import CommandView, PlanView
from gateway.views.devices import DeviceView, InsoleView, RecordingView
from gateway.views.gateways import RemoteCommandView
from gateway.views.paging import Page
from gateway.views.queries import Queries
from pipelines.errors import InputError

router = APIRouter(prefix="/v1/devices/{device}", tags=["Steering"], dependencies=READ_ROLES)
verdict_router = APIRouter(
    prefix="/v1/devices/{device}/sensors/{sensor}/verdict",
    tags=["Steering"],
    dependencies=WRITE_ROLES,
)

_EXAMPLE = {"type": "full", "strides": 5}


@router.post(
    "/commands",
    dependencies=WRITE_ROLES,
    **openapi(
        CommandView, body=CommandRequest, example=_EXAMPLE, status=201, accepted=RemoteCommandView
    ),
)
async def send_command(
    device: VisibleDevice,
    home: HomeGatewayDep,
    request: Request,
    database: DatabaseDep,
    devices: DevicesDep,
) -> Response:
    """Store a command. It is sent now, and again after each message until the device answers."""
    command = await read_json(request, CommandRequest)
    if home:
        action = upstream.CommandAction(device, msgspec.to_builtins(command))
        sent = await send_remote_command(database, home, action)
        number = sent.command or 0
        if not await run_in_threadpool(database.queries.has_command, device, number):
            return as_json(sent, 202)
    else:
        number = (await devices.command(device, command)).command
    view = await run_in_threadpool(database.queries.command, device, number, database.now())
    return as_json(view, 201, location=f"/v1/devices/{device}/commands/{number}")


@router.get("/commands", **openapi(Page[CommandView]))
def list_commands(
    device: str, database: DatabaseDep, queries: DeviceQueriesDep, paging: PagingDep
) -> Response:
    """List a device's commands, the gateway's own among them."""
    return as_json(queries.commands(device, paging, database.now()))


@router.get("/commands/{command}", **openapi(CommandView))
def get_command(
    device: str, command: Number, database: DatabaseDep, queries: QueriesDep
) -> Response:
    """Show what became of a command."""
    return as_json(queries.command(device, command, database.now()))


@router.get("/plans", **openapi(Page[PlanView]))
def list_plans(device: str, queries: DeviceQueriesDep, paging: PagingDep) -> Response:
    """List the plans that were made for a device."""
    return as_json(queries.plans(device, paging))


@router.get("/plans/{plan}", **openapi(PlanView))
def get_plan(device: str, plan: Number, queries: DeviceQueriesDep) -> Response:
    """Show one plan."""
    return as_json(queries.plan(device, plan))


@router.post(
    "/calibration", dependencies=WRITE_ROLES, **openapi((DeviceView, RemoteCommandView), status=202)
)
async def calibrate(
    device: VisibleDevice,
    home: HomeGatewayDep,
    database: DatabaseDep,
    devices: DevicesDep,
    forget_faults: bool = False,
) -> Response:
    """Calibrate anew, from the next full strides. After a repair, add `forget_faults`."""
    action = upstream.CalibrateAction(device, forget_faults)
    if not home:
        await devices.recalibrate(device, forget_faults=forget_faults)
    elif (sent := await send_remote_command(database, home, action)).state != "done":
        return as_json(sent, 202)
    return as_json(devices.as_of_now(await run_in_threadpool(database.queries.device, device)), 202)


class Verdict(Struct):
    """`foot` stands for the footwear too."""

    cause: Cause


@verdict_router.post(
    "", **openapi(InsoleView, body=Verdict, example={"cause": "foot"}, accepted=RemoteCommandView)
)
async def give_verdict(
    device: str,
    sensor: Number,
    request: Request,
    database: DatabaseDep,
    devices: DevicesDep,
    queries: QueriesDep,
) -> Response:
    """Say that a change is real, or that a sensor is faulty and must be estimated from the others.

    `foot` settles the whole change that holds the sensor, or overrules a fault that was found in
    it. `sensor` concerns that one sensor, and amends its strides since the change began.
    """
    await run_in_threadpool(queries.check, device)
    verdict: Verdict = await read_json(request, Verdict)
    return await _apply_verdict(database, devices, queries, device, sensor, verdict.cause)


@verdict_router.delete("", **openapi(InsoleView, accepted=RemoteCommandView))
async def take_back_verdict(
    device: str, sensor: Number, database: DatabaseDep, devices: DevicesDep, queries: QueriesDep
) -> Response:
    """Withdraw a verdict. The change is open again, and its strides are as they were measured."""
    return await _apply_verdict(database, devices, queries, device, sensor, None)


async def _apply_verdict(
    database: Database,
    devices: DeviceService,
    queries: Queries,
    device: str,
    sensor: int,
    cause: Cause | None,
) -> Response:
    """Check the request here, so that it is refused at once even if the home gateway is offline."""
    size = (await run_in_threadpool(queries.registration, device)).layout.size
    wearing = await run_in_threadpool(queries.wearing, device)
    view = await run_in_threadpool(queries.device, device)
    if isinstance(view, RecordingView):
        raise ConflictError(f"{device} is an uploaded recording, which is shown as it was read.")
    if view.retired:
        raise ConflictError(f"The device {device} is retired.")
    if sensor >= size:
        raise InputError(f"There is no sensor {sensor}. Those of {device} are 0 to {size - 1}.")
    action = upstream.VerdictAction(device, sensor, cause, wearing)
    if not view.gateway:
        await database.transact(lambda tx: patient_changes.give_verdict(tx, action))
    elif (sent := await send_remote_command(database, view.gateway, action)).state != "done":
        return as_json(sent, 202)
    return as_json(devices.as_of_now(await run_in_threadpool(database.queries.device, device)))
