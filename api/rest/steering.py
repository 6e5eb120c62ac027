"""What a device is told: commands, plans and calibration."""

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool

from api.rest.bodies import as_json, read_json, spec
from api.rest.needs import Number, TheHub, ThePaging, admin_only
from gateway.control.controller import Order
from gateway.store.views import CommandView, DeviceView, Page, PlanView

router = APIRouter(
    prefix="/v1/devices/{device}", tags=["Steering"], dependencies=[Depends(admin_only)]
)

_EXAMPLE = {"type": "full", "strides": 5}


@router.post("/commands", **spec(CommandView, takes=Order, example=_EXAMPLE, status=201))
async def send_command(device: str, request: Request, hub: TheHub) -> Response:
    """Store a command. It is sent now, and again after each message until the device answers."""
    number = (await hub.order(device, await read_json(request, Order))).command
    view = await run_in_threadpool(hub.queries.command, device, number, hub.now())
    return as_json(view, 201, location=f"/v1/devices/{device}/commands/{number}")


@router.get("/commands", **spec(Page[CommandView]))
def list_commands(device: str, hub: TheHub, paging: ThePaging) -> Response:
    """List a device's commands, the gateway's own among them."""
    return as_json(hub.queries.commands(device, paging, hub.now()))


@router.get("/commands/{command}", **spec(CommandView))
def get_command(device: str, command: Number, hub: TheHub) -> Response:
    """Show what became of a command."""
    return as_json(hub.queries.command(device, command, hub.now()))


@router.get("/plans", **spec(Page[PlanView]))
def list_plans(device: str, hub: TheHub, paging: ThePaging) -> Response:
    """List the plans that were made for a device."""
    return as_json(hub.queries.plans(device, paging))


@router.get("/plans/{plan}", **spec(PlanView))
def get_plan(device: str, plan: Number, hub: TheHub) -> Response:
    """Show one plan."""
    return as_json(hub.queries.plan(device, plan))


@router.post("/calibration", **spec(DeviceView, status=202))
async def calibrate(device: str, hub: TheHub, forget_faults: bool = False) -> Response:
    """Learn the wearer anew, from the next full strides. After a repair, add `forget_faults`."""
    await hub.recalibrate(device, forget_faults=forget_faults)
    return as_json(await run_in_threadpool(hub.queries.device, device), 202)
