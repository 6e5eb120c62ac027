"""The radio that all devices share."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import Meta, Struct, structs

from api.rest.bodies import as_json, read_json
from api.rest.dependencies import ADMIN_ROLE, READ_ROLES, QueriesDep, ServicesDep
from api.rest.openapi import openapi
from gateway.control.bandwidth_report import LinkReport

router = APIRouter(prefix="/v1/link", tags=["Link"], dependencies=READ_ROLES)


class Budget(Struct):
    """The most samples a second from all devices together, over a minute. Null lifts it."""

    samples_per_s: Annotated[float, Meta(gt=0, le=1e12)] | None


@router.get("", **openapi(LinkReport))
async def get_link(services: ServicesDep, queries: QueriesDep) -> Response:
    """Show each device's share, the error to expect of it, and the reason."""
    link = await services.link.report()
    if queries.patients is not None:
        seen = set(await run_in_threadpool(queries.active_devices))
        link = structs.replace(
            link,
            devices=[share for share in link.devices if share.id in seen],
            calibrating=[device for device in link.calibrating if device in seen],
            reason=link.reason.partition(" A calibration")[0],
        )
    return as_json(link)


@router.put(
    "", dependencies=ADMIN_ROLE, **openapi(LinkReport, body=Budget, example={"samples_per_s": 500})
)
async def set_budget(request: Request, services: ServicesDep) -> Response:
    """Set or lift the budget. Thinner or richer plans go out at once."""
    budget: Budget = await read_json(request, Budget)
    await services.link.set_budget(budget.samples_per_s)
    return as_json(await services.link.report())
