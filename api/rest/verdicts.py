"""A person's word on whether what a sensor reads is the foot's or the sensor's own."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import Struct

from api.rest.bodies import as_json, read_json
from api.rest.dependencies import WRITE_ROLES, Number, QueriesDep, ServicesDep
from api.rest.gateways import send_home
from api.rest.openapi import openapi
from gateway.clinic import patient_changes
from gateway.errors import ConflictError
from gateway.protocol import upstream
from gateway.protocol.upstream import Cause
from gateway.services.wiring import Services
from gateway.store.devices import InsoleView, RecordingView
from gateway.store.queries import Queries
from gateway.store.upstream.gateways import OrderView
from pipelines.errors import InputError

router = APIRouter(
    prefix="/v1/devices/{device}/sensors/{sensor}/verdict",
    tags=["Steering"],
    dependencies=WRITE_ROLES,
)


class Verdict(Struct):
    """`foot` stands for the footwear too."""

    cause: Cause


@router.post("", **openapi(InsoleView, body=Verdict, example={"cause": "foot"}, accepted=OrderView))
async def give_verdict(
    device: str, sensor: Number, request: Request, services: ServicesDep, queries: QueriesDep
) -> Response:
    """Say that a change is real, or that a sensor is faulty and must be estimated from the others.

    `foot` settles the whole change that holds the sensor, or overrules a fault that was found in
    it. `sensor` concerns that one sensor, and amends its strides since the change began.
    """
    await run_in_threadpool(queries.check, device)
    verdict: Verdict = await read_json(request, Verdict)
    return await _pass_on(services, queries, device, sensor, verdict.cause)


@router.delete("", **openapi(InsoleView, accepted=OrderView))
async def take_back_verdict(
    device: str, sensor: Number, services: ServicesDep, queries: QueriesDep
) -> Response:
    """Take a verdict back. The change is open again, and its strides are as they were measured."""
    return await _pass_on(services, queries, device, sensor, None)


async def _pass_on(
    services: Services, queries: Queries, device: str, sensor: int, cause: Cause | None
) -> Response:
    """What is wrong with the request is told at once, also where the shoe's home is away."""
    size = (await run_in_threadpool(queries.registration, device)).layout.size
    wearing = await run_in_threadpool(queries.wearing, device)
    view = await run_in_threadpool(queries.device, device)
    if isinstance(view, RecordingView):
        raise ConflictError(f"{device} is an uploaded recording, which is shown as it was read.")
    if view.retired:
        raise ConflictError(f"The device {device} is retired.")
    if sensor >= size:
        raise InputError(f"There is no sensor {sensor}. Those of {device} are 0 to {size - 1}.")
    wish = upstream.VerdictAction(device, sensor, cause, wearing)
    if not view.gateway:
        await services.database.transact(lambda at: patient_changes.give_verdict(at, wish))
    elif (sent := await send_home(services.database, view.gateway, wish)).state != "done":
        return as_json(sent, 202)
    return as_json(
        services.devices.with_radio(
            await run_in_threadpool(services.database.queries.device, device)
        )
    )
