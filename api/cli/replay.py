"""solebase replay"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from api.cli import options
from api.cli.output import console, print_json, progress_bars, remark, table
from pipelines.errors import InputError

if TYPE_CHECKING:
    from gateway.emulator.fitting import Transport
    from gateway.emulator.replay import Rehearsal, Report
    from gateway.protocol.codec import Encoding

_ADVANCED = "The shoe and its mishaps"


def replay(
    file: options.File,
    gateway: Annotated[str, typer.Option(help="The gateway's URL.")] = "http://127.0.0.1:8080",
    token: Annotated[
        str | None, typer.Option(envvar="SOLEBASE_ADMIN_TOKEN", help="The admin token.")
    ] = None,
    transport: Annotated[
        Literal["mqtt", "http"], typer.Option(help="How the shoes talk.")
    ] = "mqtt",
    speed: Annotated[
        float, typer.Option(min=0, help="Times real time; 0 is as fast as it goes.")
    ] = 1.0,
    k: options.K = 1,
    calibration_strides: Annotated[
        int, typer.Option(min=3, max=1000, help="Full strides to learn the plan from.")
    ] = 20,
    planner: options.Planner = "field",
    layout: options.Layout = None,
    rate_hz: options.RateHz = None,
    foot: options.Foot = None,
    encoding: Annotated[
        Literal["json", "msgpack"], typer.Option(help="Of messages.", rich_help_panel=_ADVANCED)
    ] = "json",
    buffer: Annotated[
        int, typer.Option(min=1, help="Stances that a shoe can hold.", rich_help_panel=_ADVANCED)
    ] = 4096,
    reboot: Annotated[
        list[float] | None, typer.Option(help="Restart at this second.", rich_help_panel=_ADVANCED)
    ] = None,
    offline: Annotated[
        list[str] | None,
        typer.Option(help="Lose the link for these seconds: 30-50.", rich_help_panel=_ADVANCED),
    ] = None,
    json: options.Json = False,
) -> None:
    """Register a shoe for each foot of a recording, and walk it through a running gateway."""
    import asyncio

    recording = options.open_recording(file, layout, rate_hz, foot)
    from gateway.control.device import Settings
    from gateway.emulator.replay import Rehearsal
    from gateway.emulator.wearer import Script
    from gateway.protocol.codec import Encoding

    if not token:
        raise InputError("The admin token is missing. Set SOLEBASE_ADMIN_TOKEN, or give --token.")
    script = Script(
        speed=speed,
        reboots_s=tuple(reboot or ()),
        offline_s=tuple(_span(text) for text in offline or ()),
    )
    settings = Settings(k, calibration_strides, planner)
    rehearsal = Rehearsal(recording, file.stem, settings, script, buffer)
    for side, steps in rehearsal.steps.items():
        if len(steps) <= calibration_strides:
            remark(
                f"The {side} foot has {len(steps)} strides, so none will be sparse. "
                f"Give --calibration-strides below {len(steps)}."
            )
    reports = asyncio.run(_replay(rehearsal, gateway, token, transport, Encoding(encoding)))
    _print(reports, file, json)
    if waiting := sum(report.sent - report.acked - report.dropped for report in reports):
        remark(f"solebase: the gateway never acknowledged {waiting} stances.")
        raise typer.Exit(1)


def _span(text: str) -> tuple[float, float]:
    try:
        first, last = map(float, text.split("-"))
    except ValueError as error:
        raise InputError(
            f"--offline takes seconds as FROM-TO, such as 30-50, not {text!r}."
        ) from error
    if not first < last:
        raise InputError(f"--offline {text}: the end must come after the start.")
    return first, last


async def _replay(
    rehearsal: "Rehearsal", url: str, token: str, transport: "Transport", encoding: "Encoding"
) -> "list[Report]":
    import asyncio

    from gateway.emulator.fitting import admin_of
    from gateway.tasks import running

    async def show_progress() -> None:
        with progress_bars() as bars:
            bar = bars.add_task("Replaying", total=sum(map(len, rehearsal.steps.values())))
            while True:
                bars.update(bar, completed=sum(report.acked for report in rehearsal.reports()))
                await asyncio.sleep(0.1)

    async with admin_of(url, token) as admin, running(show_progress()):
        await rehearsal.run(admin, transport, encoding)
    return rehearsal.reports()


def _print(reports: "list[Report]", file: Path, json: bool) -> None:
    if json:
        print_json({"devices": reports})
        return
    rows = ([r.id, r.foot, *map(str, (r.sent, r.acked, r.sparse, r.dropped))] for r in reports)
    columns = ["device", "foot", "sent", "acked", "sparse", "dropped"]
    console().print(table(f"Stances of {file.name}", columns, rows))
    console().print(f"Read them with GET /v1/devices/{reports[0].id}/strides", soft_wrap=True)
