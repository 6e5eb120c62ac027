"""solebase serve"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import settings as given

if TYPE_CHECKING:
    from api.rest.server import Service
    from gateway.config import Config


def serve(
    data_dir: given.DataDir = None,
    http_port: given.HttpPort = None,
    mqtt_port: given.MqttPort = None,
    host: given.Host = None,
    tls_cert: given.TlsCert = None,
    tls_key: given.TlsKey = None,
    insecure: given.Insecure = False,
    database_url: given.DatabaseUrl = None,
    broker_url: given.BrokerUrl = None,
    broker_ca: given.BrokerCa = None,
    upstream: given.Upstream = None,
    upstream_ca: given.UpstreamCa = None,
    raw_days: Annotated[
        float | None, typer.Option(help="Drop raw samples this old.", show_default="never")
    ] = None,
    ble: given.Ble = False,
    ble_adapter: given.BleAdapter = None,
    settings: given.File = None,
    new_admin_token: Annotated[
        bool, typer.Option("--new-admin-token", help="Replace a lost admin token, and print it.")
    ] = False,
) -> None:
    """Run the gateway. The admin token is SOLEBASE_ADMIN_TOKEN, or is made at first start."""
    import asyncio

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
        upstream=upstream,
        upstream_ca=upstream_ca,
        raw_days=raw_days,
        ble=ble or None,
        ble_adapter=ble_adapter,
    )
    asyncio.run(_serve(config, new_admin_token))


async def _serve(config: "Config", renew_admin_token: bool) -> None:
    import logging

    from api.cli.process import allow_many_files, start_log, stop_signal
    from gateway.maintenance import heap, systemd

    stop = stop_signal()
    start_log(logging.INFO)
    allow_many_files()
    heap.share()
    os.umask(0o077)
    from api.rest.server import serve

    async with serve(config, renew_admin_token=renew_admin_token) as service:
        if token := service.gateway.new_admin_token:
            _hand_over(token, config.data_dir / "admin-token")
        heap.settle()
        _introduce(service, config)
        systemd.notify("READY=1")
        await stop.wait()
        systemd.notify("STOPPING=1")


def _hand_over(token: str, file: Path) -> None:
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


def _introduce(service: "Service", config: "Config") -> None:
    gateway = service.gateway
    typer.echo(f"Open    {service.url}/")
    typer.echo(f"REST    {service.url} (try it at {service.url}/docs)")
    typer.echo(f"Broker  {gateway.broker}{' (embedded)' if gateway.embedded else ''}")
    if gateway.centrals and "bluetooth" not in gateway.problems():
        typer.echo("BLE     listening for registered shoes and straps")
    if config.upstream:
        typer.echo(f"Centre  {config.upstream}")
    typer.echo(f"Data    {gateway.store}")
    if not (config.on_loopback or gateway.certificate):
        typer.echo(f"Listening on {config.host} without TLS: use it on a network you trust.")
