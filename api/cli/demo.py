"""`solebase demo`: a gateway and emulated shoes in one process."""

import asyncio
import tempfile
from pathlib import Path
from typing import Annotated, Literal

import typer

from api.cli import options


def demo(
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Stop after this long. Otherwise, Ctrl-C.")
    ] = None,
    k: options.K = 1,
    layout: Annotated[str, typer.Option(help="A built-in layout, or a JSON file.")] = "moticon-16",
    transport: Annotated[
        Literal["mqtt", "http", "ble"],
        typer.Option(help="The shoes' transport. ble needs no radio, unless you give a dongle."),
    ] = "mqtt",
    dongle: Annotated[
        list[str] | None,
        typer.Option(help="Run a shoe on this dongle, such as usb:0. Twice for a pair."),
    ] = None,
    gateway: Annotated[
        str | None,
        typer.Option(help="Use the gateway at this URL, with SOLEBASE_ADMIN_TOKEN."),
    ] = None,
    http_port: Annotated[int, typer.Option(help="The HTTP port; 0 takes a free one.")] = 0,
    mqtt_port: Annotated[int, typer.Option(help="The broker's port; 0 takes a free one.")] = 0,
    json: options.Json = False,
) -> None:
    """Run a gateway and a pair of emulated shoes, and watch the strides come in."""
    from api.cli.demo_runner import DemoEnvironment, DemoReporter
    from gateway.config import load_config
    from pipelines.recordings.files import read_layout

    environment = DemoEnvironment(transport, dongle or [], gateway)
    reporter = DemoReporter(read_layout(layout), k, environment, json=json)
    with tempfile.TemporaryDirectory(prefix="solebase-demo-") as folder:
        config = load_config(
            data_dir=Path(folder), host="127.0.0.1", http_port=http_port, mqtt_port=mqtt_port
        )
        asyncio.run(reporter.run(config, seconds))
