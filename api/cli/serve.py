"""`solebase serve`, and the set-up of a long-running process: log, file limit and signals."""

import asyncio
import logging
import os
import signal
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options
from api.cli.output import printable

if TYPE_CHECKING:
    from api.cli.connect import BridgeFlags
    from api.rest.server import Service
    from gateway.config import Config
    from gateway.daemon import Gateway

_OPEN_FILES = 8192


def serve(
    data_dir: options.DataDir = None,
    http_port: options.HttpPort = None,
    mqtt_port: options.MqttPort = None,
    host: options.Host = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    insecure: options.Insecure = False,
    database_url: options.DatabaseUrl = None,
    broker_url: options.BrokerUrl = None,
    broker_ca: options.BrokerCa = None,
    broker_public_url: Annotated[
        str | None,
        typer.Option(help="Tell devices this URL of the broker, such as mqtts://clinic.example."),
    ] = None,
    upstream: options.Upstream = None,
    upstream_ca: options.UpstreamCa = None,
    raw_days: Annotated[
        float | None, typer.Option(help="Drop raw samples this old.", show_default="never")
    ] = None,
    stride_days: Annotated[
        float | None,
        typer.Option(help="Drop strides this old, and keep their walks.", show_default="never"),
    ] = None,
    ble: options.Ble = False,
    ble_adapter: options.BleAdapter = None,
    connect: Annotated[
        list[str] | None,
        typer.Option(help="Run a bridge: 'SOURCE --foot left …', as for `solebase connect`."),
    ] = None,
    settings: options.SettingsFile = None,
    new_admin_token: Annotated[
        bool, typer.Option("--new-admin-token", help="Replace a lost admin token, and print it.")
    ] = False,
) -> None:
    """Run the gateway. The admin token is SOLEBASE_ADMIN_TOKEN, or is made at first start."""
    from gateway.config import load_config

    config = load_config(
        settings,
        data_dir=data_dir,
        http_port=http_port,
        mqtt_port=mqtt_port,
        host=host,
        tls_cert=tls_cert,
        tls_key=tls_key,
        insecure=insecure or None,
        database_url=database_url,
        broker_url=broker_url,
        broker_ca=broker_ca,
        broker_public_url=broker_public_url,
        upstream=upstream,
        upstream_ca=upstream_ca,
        raw_days=raw_days,
        stride_days=stride_days,
        ble=ble or None,
        ble_adapter=ble_adapter,
        connect=";".join(connect) if connect else None,
    )
    asyncio.run(_serve(config, new_admin_token))


async def _serve(config: "Config", renew_admin_token: bool) -> None:
    from api.cli.connect import bridges_in
    from gateway.maintenance import process

    stop = stop_signal()
    start_log(logging.INFO)
    allow_many_files()
    process.limit_arenas()
    os.umask(0o077)
    from api.rest.server import serve

    bridges = bridges_in(config.connect.get_secret_value()) if config.connect else []
    async with serve(config, renew_admin_token=renew_admin_token) as service:
        if token := service.gateway.new_admin_token:
            _show_admin_token(token, config.data_dir / "admin-token")
        async with _hosting(bridges, service.gateway, config) if bridges else nullcontext():
            process.tune_gc()
            _print_addresses(service, config)
            process.notify_systemd("READY=1")
            await stop.wait()
            process.notify_systemd("STOPPING=1")


def _hosting(
    bridges: "list[BridgeFlags]", gateway: "Gateway", config: "Config"
) -> AbstractAsyncContextManager[None]:
    from api.cli.connect import make_bridge
    from gateway.bridge.access import LocalGateway
    from gateway.bridge.hosted import hosting, log

    access = LocalGateway(gateway.services, config.data_dir / "bridges")

    def say(sentence: str) -> None:
        log.info("%s", printable(sentence))

    return hosting(
        [partial(make_bridge, one, access, lambda: gateway.adapter, say) for one in bridges]
    )


def _show_admin_token(token: str, file: Path) -> None:
    """Under systemd, what is printed goes into the journal, which is no place for a secret."""
    if _prints_to_the_journal():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"{token}\n")
        typer.echo(f"The admin token is in {file.absolute()}. Note it, and delete that file.")
    else:
        typer.echo(f"Admin token, shown only this once: {token}")


def _prints_to_the_journal() -> bool:
    output = os.fstat(1)
    return os.environ.get("JOURNAL_STREAM") == f"{output.st_dev}:{output.st_ino}"


def _print_addresses(service: "Service", config: "Config") -> None:
    from gateway.services.accounts.management import administrators

    gateway = service.gateway
    typer.echo(f"Open    {config.public_url or service.url}/")
    if not (gateway.people.provider or gateway.services.database.queries.read(administrators)):
        typer.echo("        and sign in with the admin token, to make the first administrator")
    typer.echo(f"REST    {service.url} (try it at {service.url}/docs)")
    typer.echo(f"Broker  {gateway.broker}{' (embedded)' if gateway.embedded else ''}")
    if gateway.broker_public_url:
        typer.echo(f"        devices are told {gateway.broker_public_url}")
    if gateway.centrals and "bluetooth" not in gateway.problems():
        typer.echo("BLE     listening for registered shoes and straps")
    if config.upstream:
        typer.echo(f"Central {config.upstream}")
    typer.echo(f"Data    {gateway.store}")
    if not (config.on_loopback or gateway.certificate):
        typer.echo(f"Listening on {config.host} without TLS: use it on a network you trust.")


def start_log(level: int) -> None:
    """Log to standard error: the gateway at `level`, and libraries only their errors."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.ERROR)
    logging.getLogger("gateway").setLevel(level)


def allow_many_files() -> None:
    """Each connection is an open file, and the usual limit of 1,024 is below ours."""
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit.
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def stop_signal() -> asyncio.Event:
    """Return an event that SIGINT or SIGTERM sets."""
    stop = asyncio.Event()
    with suppress(NotImplementedError):  # On Windows, Ctrl-C cancels the main task instead.
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
