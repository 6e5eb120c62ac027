"""The entry point: the list of commands, and how a user's mistake is reported."""

import io
import os
import sys
from functools import cache
from importlib import import_module
from typing import Annotated, Any

import typer

from pipelines.errors import InputError

_EPILOG = "Research software, not a certified medical device. It measures and never diagnoses."
_PANELS = {
    "Serve devices": ["demo", "serve", "connect", "replay", "scan"],
    "Analyse a recording": [
        *("analyze", "report", "contrast", "evaluate", "compare", "inspect", "convert"),
        "watermark",
    ],
    "Maintain a gateway": [
        *("doctor", "administrator", "backup", "restore", "check", "migrate-store"),
        "mosquitto",
    ],
    "Design a device": ["calibrate", "conform", "harvest", "rates"],
    "Other sensors": ["activity", "heart", "compress"],
}
_MODULES = {"report": "analyze"} | dict.fromkeys(
    ["doctor", "backup", "restore", "check", "migrate-store", "mosquitto"], "maintenance"
)
"""Of the commands that have no module of their own name."""


def app_of(wanted: str | None = None) -> typer.Typer:
    """Return the program with all commands, or with one, which spares importing the others."""
    app = typer.Typer(
        name="solebase",
        add_completion=False,
        pretty_exceptions_enable=False,
        epilog=_EPILOG,
    )
    app.callback(invoke_without_command=True)(_root)
    panels = {name: panel for panel, names in _PANELS.items() for name in names}
    for name in [wanted] if wanted in panels else panels:
        if isinstance(command := _command(name), typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panels[name])
        else:
            app.command(rich_help_panel=panels[name])(command)
    return app


@cache
def _command(name: str) -> Any:
    """Return a command's function, or the `app` of a group of commands."""
    module = import_module(f"api.cli.{_MODULES.get(name, name)}")
    if name in _PANELS["Other sensors"]:
        module.app.command("live")(getattr(import_module("api.cli.live"), name))
    return getattr(module, "app", None) or getattr(module, name.replace("-", "_"))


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
    arguments = sys.argv[1:] if arguments is None else arguments
    app = app_of(*arguments[:1])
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
