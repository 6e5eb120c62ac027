"""solebase evaluate"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options, planning
from api.cli.energy import Hardware, PlatformFile
from api.cli.output import console, number, print_json, table, tracked, working
from pipelines.errors import InputError

if TYPE_CHECKING:
    from pipelines.recordings.recording import Stance
    from pipelines.sampling.evaluation import Evaluation
    from pipelines.sampling.schedule import Schedule

Train = Annotated[
    float, typer.Option(help="Strides to learn from: a share below 1, or a number of them.")
]
Escalate = Annotated[
    bool,
    typer.Option(
        "--escalate", help="Run the shoe's checks, which read the rest of an unusual step in full."
    ),
]


def evaluate(
    files: options.Pair,
    foot: options.Foot = None,
    planner: options.Planner = "field",
    k: options.K = 1,
    train: Train = 0.8,
    metric: planning.Metrics = None,
    tolerate: planning.Tolerate = 0,
    escalate: Escalate = False,
    platform: PlatformFile = None,
    layout: options.Layout = None,
    rate_hz: options.RateHz = None,
    unit: options.Unit = None,
    json: options.Json = False,
) -> None:
    """Learn a plan on one foot's first strides, and score it on the rest."""
    hardware = Hardware.read(platform)
    recording = options.open_recording(files, layout, rate_hz, foot, unit)
    name = options.name_of(files)
    from pipelines.sampling.evaluation import (
        apply,
        learn_escalation,
        score,
        share_with_audits,
        split,
    )
    from pipelines.sampling.planners import check_task, learn

    task = planning.task_of(recording, k, tolerate, metric)
    check_task(planner, task)
    (foot, stances), *others = planning.stepping(recording).items()
    if others:
        raise InputError(f"{name} holds both feet. Give --foot left or --foot right.")
    taught, scored = split(stances, train)
    with working(f"Learning from {len(taught)} strides"):
        plan = learn(planner, [stance.field for stance in taught], task)
        escalation = learn_escalation(plan, task, taught) if escalate else None
    result = apply(plan, tracked(scored, "Scoring"), escalation)
    followed = _followed(result, scored) if result.escalated_share else [plan.schedule]
    energy = hardware.energy(task, result.sample_share, followed)
    cost = share_with_audits(result.sample_share, plan.schedule, task.layout.size)
    if json:
        print_json(
            {
                "planner": planner,
                "k": k,
                "schedule": plan.schedule,
                "sample_share": result.sample_share,
                "share_with_audits": cost,
                "escalated_share": result.escalated_share,
                "energy": energy,
                "scores": {one: score(result.strides, one) for one in task.meter.names},
                "strides": result.strides,
            }
        )
    else:
        _print_scores(result, f"{name}, {foot} foot: {planner} at k = {k}")
        console().print(
            f"Learned from {len(taught)} strides and scored on the next {len(scored)}, "
            f"reading {result.sample_share:.1%} of their samples, "
            f"or {cost:.1%} with a gateway's audits."
        )
        if escalate:
            console().print(f"The checks escalated {result.escalated_share:.1%} of those strides.")
        console().print()
        hardware.show({f"{planner}, k = {k}": energy})


def _followed(result: "Evaluation", scored: Sequence["Stance"]) -> Iterator["Schedule"]:
    """Yield what was read of each stance, as escalation brings in sensors of other costs."""
    from pipelines.sampling.schedule import mask_of, schedule_of

    for stance, full_from in zip(scored, result.full_from, strict=True):
        frames, sensors = stance.field.shape
        yield schedule_of(mask_of(result.plan.schedule, frames, sensors, full_from))


def _print_scores(result: "Evaluation", title: str) -> None:
    from pipelines.gait.metrics import unit_of
    from pipelines.sampling.evaluation import score

    def row(name: str) -> list[str]:
        unit = unit_of(name, result.plan.model.layout.unit)
        if (found := score(result.strides, name)) is None:
            return [name, unit, "-", "-", "-"]
        errors = (number(found.mean, unit), number(found.rmse, unit))
        return [name, unit, *errors, f"{found.coverage:.0%}"]

    columns = ["metric", "unit", "true mean", "RMSE", "inside the 90 % interval"]
    console().print(table(title, columns, map(row, result.plan.model.meter.names)))
