"""A device's commands and a shoe's plans, as REST shows them."""

from datetime import datetime
from functools import partial
from typing import Literal

import msgspec
from msgspec import Struct
from sqlalchemy import select

from gateway.control.outcome import CommandState
from gateway.store import schema
from gateway.store.rows import AnyRow, unpack_plan, utc, utc_or_none
from gateway.store.selects import Listing, same
from pipelines.gait.stride import DECIMALS
from pipelines.harvesting.table import Table
from pipelines.outliers.checks import Checks
from pipelines.sampling.detection.rule import Detection
from pipelines.sampling.schedule import Schedule


class CommandView(Struct, kw_only=True):
    """A down message, and what became of it."""

    device: str
    command: int
    type: Literal["plan", "full", "record", "allocation", "tree", "sleep", "measure"]
    state: CommandState
    error: str | None
    created: datetime
    expires: datetime | None
    closed: datetime | None
    strides: int | None = None
    plan: int | None = None
    schedule: Schedule | None = None
    windows: int | None = None
    counts: tuple[int, ...] | None = None
    omega: float | None = None
    measurements: int | None = None


def command_view(row: AnyRow, now: float) -> CommandView:
    lapsed = row.state == "pending" and row.expires_at is not None and row.expires_at <= now
    fields = msgspec.json.decode(row.message) | {
        "state": "expired" if lapsed else row.state,
        "device": row.device,
        "error": row.error,
        "created": utc(row.created_at),
        "expires": utc_or_none(row.expires_at),
        "closed": utc_or_none(row.expires_at if lapsed else row.closed_at),
    }
    return msgspec.convert(fields, CommandView)


def command_listing(now: float) -> Listing[CommandView]:
    return Listing.of(schema.commands, partial(command_view, now=now))


class PlanView(Struct):
    """A numbered schedule. Plan 0 reads everything, and has no planner.

    `activity` is the one whose strides it was trained on, if a motion sensor reported that.
    It reads one stance in `every`, and `sample_share` counts the unread ones too.
    """

    plan: int
    planner: str | None
    schedule: Schedule
    k: int
    sample_share: float
    learned_from: int
    created: datetime
    checks: Checks | None = None
    timing: Table | None = None
    activity: str | None = None
    every: int = 1
    detect: Detection | None = None


def plan_view(row: AnyRow, sensors: int) -> PlanView:
    """Show a row of `plans`, joined with its model's."""
    plan = unpack_plan(row)
    counts = [len(frame) for frame in plan.schedule]
    return PlanView(
        plan=plan.number,
        planner=row.planner,
        schedule=plan.schedule,
        k=max(counts),
        sample_share=round(sum(counts) / (len(counts) * sensors * plan.every), DECIMALS),
        learned_from=row.learned_from,
        created=utc(row.created_at),
        checks=plan.checks,
        timing=plan.timing,
        activity=row.activity,
        every=plan.every,
        detect=plan.detect,
    )


def plan_listing(sensors: int) -> Listing[PlanView]:
    table, models = schema.plans, schema.knowledge
    its_model = same(models, table, "device") & (models.c.number == table.c.knowledge)
    trained = models.c.planner, models.c.learned_from, models.c.activity
    query = select(table, *trained).join(models, its_model)
    view = partial(plan_view, sensors=sensors)
    return Listing(query, table.c.number, table.c.created_at, view)
