"""What a device is told: commands, plans and calibration."""

import msgspec
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from api.rest.bodies import as_json, read_json
from api.rest.dependencies import (
    READ_ROLES,
    WRITE_ROLES,
    DatabaseDep,
    Number,
    QueriesDep,
    SeenDevice,
    ServicesDep,
)
from api.rest.gateways import ItsHome, send_home
from api.rest.openapi import openapi
from api.rest.paging import ThePaging
from gateway.control.controller import CommandRequest
from gateway.protocol import upstream
from gateway.store import lists, schema
from gateway.store.devices import DeviceView
from gateway.store.paging import Page
from gateway.store.upstream.gateways import OrderView
from gateway.store.views import CommandView, PlanView

router = APIRouter(prefix="/v1/devices/{device}", tags=["Steering"], dependencies=READ_ROLES)

_EXAMPLE = {"type": "full", "strides": 5}


@router.post(
    "/commands",
    dependencies=WRITE_ROLES,
    **openapi(CommandView, body=CommandRequest, example=_EXAMPLE, status=201, accepted=OrderView),
)
async def send_command(
    device: SeenDevice, home: ItsHome, request: Request, services: ServicesDep
) -> Response:
    """Store a command. It is sent now, and again after each message until the device answers."""
    order = await read_json(request, CommandRequest)
    if home:
        sent = await send_home(
            services.database, home, upstream.CommandAction(device, msgspec.to_builtins(order))
        )
        ours = lists.commands(services.database.now()).where(schema.commands.c.device == device)
        number = sent.command or 0
        if await services.database.read(lambda db: ours.find(db, number)) is None:
            return as_json(sent, 202)
    else:
        number = (await services.devices.command(device, order)).command
    view = await run_in_threadpool(
        services.database.queries.command, device, number, services.database.now()
    )
    return as_json(view, 201, location=f"/v1/devices/{device}/commands/{number}")


@router.get("/commands", **openapi(Page[CommandView]))
def list_commands(
    device: str, database: DatabaseDep, queries: QueriesDep, paging: ThePaging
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
def list_plans(device: str, queries: QueriesDep, paging: ThePaging) -> Response:
    """List the plans that were made for a device."""
    return as_json(queries.plans(device, paging))


@router.get("/plans/{plan}", **openapi(PlanView))
def get_plan(device: str, plan: Number, queries: QueriesDep) -> Response:
    """Show one plan."""
    return as_json(queries.plan(device, plan))


@router.post(
    "/calibration", dependencies=WRITE_ROLES, **openapi((DeviceView, OrderView), status=202)
)
async def calibrate(
    device: SeenDevice, home: ItsHome, services: ServicesDep, forget_faults: bool = False
) -> Response:
    """Learn the wearer anew, from the next full strides. After a repair, add `forget_faults`."""
    if not home:
        await services.devices.recalibrate(device, forget_faults=forget_faults)
    elif (
        sent := await send_home(
            services.database, home, upstream.CalibrateAction(device, forget_faults)
        )
    ).state != "done":
        return as_json(sent, 202)
    return as_json(await run_in_threadpool(services.database.queries.device, device), 202)
