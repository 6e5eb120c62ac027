"""The entry point: the list of commands, and how a user's mistake is reported."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from api.cli import activity, compress, heart, live, watermark
from api.cli.administrator import administrator
from api.cli.analyze import analyze, report
from api.cli.calibrate import calibrate
from api.cli.compare import compare
from api.cli.conform import conform
from api.cli.connect import connect
from api.cli.contrast import contrast
from api.cli.convert import convert
from api.cli.demo import demo
from api.cli.evaluate import evaluate
from api.cli.harvest import harvest
from api.cli.inspect import inspect
from api.cli.maintenance import backup, check, doctor, migrate_store, mosquitto, restore
from api.cli.rates import rates
from api.cli.replay import replay
from api.cli.scan import scan
from api.cli.serve import serve
from pipelines.errors import InputError

app = typer.Typer(
    name="solebase",
    add_completion=False,
    pretty_exceptions_enable=False,
    epilog="Research software, not a certified medical device. It measures and never diagnoses.",
)
_PANELS: dict[str, list[Callable[..., None]]] = {
    "Serve devices": [demo, serve, connect, replay, scan],
    "Analyse a recording": [analyze, report, contrast, evaluate, compare, inspect, convert],
    "Maintain a gateway": [doctor, administrator, backup, restore, check, migrate_store, mosquitto],
    "Design a device": [calibrate, conform, harvest, rates],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.add_typer(watermark.app, name="watermark", rich_help_panel="Analyse a recording")
for _name, _group, _live in (
    ("activity", activity.app, live.activity),
    ("heart", heart.app, live.heart),
    ("compress", compress.app, live.compress),
):
    _group.command("live")(_live)
    app.add_typer(_group, name=_name, rich_help_panel="Other sensors")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """The base station for sensing shoes: a few readings in, gait metrics out.

    Start with `solebase demo`.
    """
    if version:
        from importlib import metadata

        typer.echo(f"solebase {metadata.version('solebase')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake gets one line and status 2."""
    try:
        status = app(arguments, prog_name="solebase", standalone_mode=False)
    except InputError as error:
        return _report_mistake(str(error))
    except typer.TyperException as error:
        return _report_mistake(error.format_message())
    return status if isinstance(status, int) else 0


def _report_mistake(message: str) -> int:
    line = "".join(c if c.isprintable() else " " for c in message)
    print(f"solebase: {line}", file=sys.stderr)
    return 2


def main() -> None:
    # Our matrices are small: more threads only make them slower, and starve the event loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # An ASCII terminal has no ± sign.
    sys.exit(run())
