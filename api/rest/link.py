"""The link budget: how many samples a second all devices may send, and each one's share."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from msgspec import Meta, Struct, structs

from api.rest.access import ADMIN_ROLE, READ_ROLES
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import LinkDep, QueriesDep
from api.rest.openapi import openapi
from api.rest.preconditions import check_unchanged
from gateway.control.bandwidth_report import LinkReport

router = APIRouter(prefix="/v1/link", tags=["Link"], dependencies=READ_ROLES)


class Budget(Struct):
    """The most samples a second from all devices together, over a minute. Null lifts it.

    `if_unchanged` may hold the `samples_per_s` that you last saw.
    """

    samples_per_s: Annotated[float, Meta(gt=0, le=1e12)] | None
    if_unchanged: dict[str, float | None] | None = None


@router.get("", **openapi(LinkReport))
async def get_link(link: LinkDep, queries: QueriesDep) -> Response:
    """Show each device's share, the error to expect of it, and the reason."""
    report = await link.report()
    if queries.patients is not None:
        visible = set(await run_in_threadpool(queries.active_devices))
        report = structs.replace(
            report,
            devices=[share for share in report.devices if share.id in visible],
            calibrating=[device for device in report.calibrating if device in visible],
            reason=report.reason.partition(" A calibration")[0],
        )
    return as_json(report)


@router.put(
    "", dependencies=ADMIN_ROLE, **openapi(LinkReport, body=Budget, example={"samples_per_s": 500})
)
async def set_budget(request: Request, link: LinkDep) -> Response:
    """Set or lift the budget. Plans that fit it are sent at once."""
    budget: Budget = await read_json(request, Budget)

    def check(stored: float | None) -> None:
        check_unchanged(budget.if_unchanged, {"samples_per_s": stored})

    await link.set_budget(budget.samples_per_s, check)
    return as_json(await link.report())
