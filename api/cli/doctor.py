"""solebase doctor"""

import typer

from api.cli import options
from api.cli import settings as given
from api.cli.output import console, print_json, printable, working

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red"}


def doctor(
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
    ble: given.Ble = False,
    ble_adapter: given.BleAdapter = None,
    settings: given.File = None,
    json: options.Json = False,
) -> None:
    """Check all that `serve` needs, from ports to its centre. Exit 1 if it would not work."""
    import asyncio

    from gateway.config import load_config
    from gateway.maintenance.doctor import examine

    switches = {"insecure": insecure or None, "ble": ble or None, "ble_adapter": ble_adapter}
    ports = {"host": host, "http_port": http_port, "mqtt_port": mqtt_port}
    files = {"data_dir": data_dir, "tls_cert": tls_cert, "tls_key": tls_key, "broker_ca": broker_ca}
    others = {"broker_url": broker_url, "database_url": database_url, "upstream": upstream}
    config = load_config(settings, upstream_ca=upstream_ca, **others, **switches, **ports, **files)
    with working("Checking"):
        checks = asyncio.run(examine(config))
    if json:
        print_json({"checks": checks})
    for one in () if json else checks:
        console().print(f"{one.status:<9}", style=_STYLES[one.status], end="")
        console().print(printable(f"{one.part:<13}{one.detail}"), soft_wrap=True)
    raise typer.Exit(1 if any(one.status == "failed" for one in checks) else 0)
