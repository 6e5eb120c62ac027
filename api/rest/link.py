"""The radio that all devices share."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from msgspec import Meta, Struct

from api.rest.bodies import as_json, read_json, spec
from api.rest.needs import TheHub, admin_only
from gateway.control.link_report import LinkReport

router = APIRouter(prefix="/v1/link", tags=["Link"], dependencies=[Depends(admin_only)])


class Budget(Struct):
    """The most samples a second from all devices together, over a minute. Null lifts it."""

    samples_per_s: Annotated[float, Meta(gt=0, le=1e12)] | None


@router.get("", **spec(LinkReport))
async def get_link(hub: TheHub) -> Response:
    """Show each device's share, the error to expect of it, and the reason."""
    return as_json(await hub.link_report())


@router.put("", **spec(LinkReport, takes=Budget, example={"samples_per_s": 500}))
async def set_budget(request: Request, hub: TheHub) -> Response:
    """Set or lift the budget. Thinner or richer plans go out at once."""
    budget: Budget = await read_json(request, Budget)
    await hub.set_budget(budget.samples_per_s)
    return as_json(await hub.link_report())
