"""`solebase backup`, `restore`, `check`, `migrate-store`, `mosquitto` and `doctor`."""

import asyncio
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options
from api.cli.output import console, print_json, printable, remark, working
from pipelines.errors import InputError

if TYPE_CHECKING:
    from gateway.config import Config

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red"}


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, or a folder to write it in.")],
    data_dir: options.DataDir = None,
    database_url: options.DatabaseUrl = None,
    settings: options.SettingsFile = None,
) -> None:
    """Copy the database to one file. The gateway may be running."""
    from gateway.maintenance.backups import back_up, back_up_postgres

    if file.is_dir():
        file /= time.strftime("solebase-%Y%m%d-%H%M%S.db", time.gmtime())
    with working("Copying"):
        if (config := _config(settings, data_dir, database_url)).postgres:
            back_up_postgres(config.postgres, file)
        else:
            back_up(config.data_dir, file)
    _say(f"Wrote {file}: {file.stat().st_size / 1e6:,.1f} MB. It holds patients' data and keys.")


def restore(
    file: Annotated[Path, typer.Argument(help="A backup.")],
    data_dir: options.DataDir = None,
    database_url: options.DatabaseUrl = None,
    settings: options.SettingsFile = None,
) -> None:
    """Restore a backup into a stopped gateway or an empty PostgreSQL, and replay the ledger."""
    from gateway.maintenance import backups

    config = _config(settings, data_dir, database_url)
    with working("Checking and restoring"):
        if config.postgres:
            result = backups.restore_postgres(file, config.postgres, config.ledger_folder)
        else:
            result = backups.restore(file, config.data_dir, config.ledger_folder)
    _say(f"Restored to {_store_name(config)}: {_counted(result.counts)}.")
    if result.aside:
        _say(f"The database that was there is in {result.aside}.")
    _say("\n".join(result.recovery.sentences()))


def check(
    file: Annotated[Path | None, typer.Argument(help="A backup, if not the gateway's own.")] = None,
    data_dir: options.DataDir = None,
    database_url: options.DatabaseUrl = None,
    settings: options.SettingsFile = None,
    json: options.Json = False,
) -> None:
    """Check a database's integrity, and exit 1 if it is damaged. The gateway may be running."""
    from gateway.maintenance.backups import check_postgres
    from gateway.store import verify
    from gateway.store.files import FILE_NAME, RESTORE

    config = _config(settings, data_dir, database_url)
    path = file or config.data_dir
    path = path / FILE_NAME if path.is_dir() or file is None else path
    url = None if file else config.postgres
    with working("Checking"):
        result = check_postgres(url) if url else verify.check(path)
    if json:
        print_json(result)
    elif result.problems:
        _say("\n".join([*result.problems, *([] if file else [RESTORE])]))
    else:
        _say(f"{_store_name(config) if url else path} is sound: {_counted(result.counts)}.")
    raise typer.Exit(1 if result.problems else 0)


def migrate_store(
    database_url: Annotated[
        str | None, typer.Option(help="An empty database: postgresql://user:password@host/name.")
    ] = None,
    data_dir: options.DataDir = None,
    settings: options.SettingsFile = None,
    json: options.Json = False,
) -> None:
    """Move a stopped gateway's data into PostgreSQL, and verify every row."""
    from gateway.maintenance.backups import move

    config = _config(settings, data_dir, database_url)
    if not config.postgres:
        raise InputError("Give --database-url, or set SOLEBASE_DATABASE_URL.")
    with working("Moving") as progress:
        rows = move(config.data_dir, config.postgres, progress)
    if json:
        print_json({"verified": True, "rows": rows})
        return
    total = sum(rows.values())
    counts = {name: rows[name] for name in ("patients", "devices", "packets", "strides")}
    _say(f"Moved to {_store_name(config)}: {_counted(counts)}. All {total:,} rows match.")
    if unsent := rows["outbox"]:
        _say(f"Workers do not sync upstream, so they leave behind a backlog of {unsent:,}.")
    _say("Serve with --database-url from now on.")
    _say(f"{config.data_dir} keeps its copy, which erasures miss. Delete it when done.")


def mosquitto(
    out: Annotated[Path, typer.Option(help="The folder to write them in.")],
    data_dir: options.DataDir = None,
    database_url: options.DatabaseUrl = None,
    broker_url: options.BrokerUrl = None,
    settings: options.SettingsFile = None,
) -> None:
    """Write the password and ACL files for an outside Mosquitto."""
    from gateway.config import load_config
    from gateway.maintenance.mosquitto import ACL, PASSWORDS, read_verifiers, write_files

    config = load_config(
        settings, data_dir=data_dir, database_url=database_url, broker_url=broker_url
    )
    for line in write_files(out, config.broker, read_verifiers(config)):
        remark(line)
    _say("Let Mosquitto's user read the files, put these lines in its settings, and reload it:\n")
    _say(f"password_file {(out / PASSWORDS).absolute()}\nacl_file {(out / ACL).absolute()}")


def _config(settings: Path | None, data_dir: Path | None, database_url: str | None) -> "Config":
    from gateway.config import load_config

    return load_config(settings, data_dir=data_dir, database_url=database_url)


def _store_name(config: "Config") -> str:
    from gateway.store.postgres import parse_url, shown

    return shown(parse_url(config.postgres)) if config.postgres else str(config.data_dir)


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {name[:-1] if n == 1 else name}" for name, n in counts.items())


def _say(text: str) -> None:
    typer.echo(printable(text))


def doctor(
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
    upstream: options.Upstream = None,
    upstream_ca: options.UpstreamCa = None,
    ble: options.Ble = False,
    ble_adapter: options.BleAdapter = None,
    settings: options.SettingsFile = None,
    json: options.Json = False,
) -> None:
    """Check all that `serve` needs, from ports to the central gateway. Exit 1 if it would fail."""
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
