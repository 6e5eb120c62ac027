"""solebase backup, restore, check, migrate-store and mosquitto"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options
from api.cli import settings as given
from api.cli.output import print_json, printable, remark, working
from pipelines.errors import InputError

if TYPE_CHECKING:
    from gateway.config import Config


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, or a folder to write it in.")],
    data_dir: given.DataDir = None,
    database_url: given.DatabaseUrl = None,
    settings: given.File = None,
) -> None:
    """Copy the database to one file, while the gateway runs or not."""
    import time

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
    data_dir: given.DataDir = None,
    database_url: given.DatabaseUrl = None,
    settings: given.File = None,
) -> None:
    """Bring a backup into a stopped gateway, whose file is set aside, or an empty PostgreSQL."""
    from gateway.maintenance import backups

    config = _config(settings, data_dir, database_url)
    with working("Checking and restoring"):
        if config.postgres:
            verdict, aside = backups.restore_postgres(file, config.postgres), None
        else:
            verdict, aside = backups.restore(file, config.data_dir)
    _say(f"Restored to {_place(config)}: {_counted(verdict.counts)}.")
    if aside:
        _say(f"The database that was there is in {aside}.")
    _say("Tokens that were ended since the backup work again, and patients erased since are back.")


def check(
    file: Annotated[Path | None, typer.Argument(help="A backup, if not the gateway's own.")] = None,
    data_dir: given.DataDir = None,
    database_url: given.DatabaseUrl = None,
    settings: given.File = None,
    json: options.Json = False,
) -> None:
    """Read all of a database, while the gateway runs or not. Exit 1 if any of it is damaged."""
    from gateway.maintenance.backups import check_postgres
    from gateway.store import verify
    from gateway.store.files import FILE_NAME, RESTORE

    config = _config(settings, data_dir, database_url)
    path = file or config.data_dir
    path = path / FILE_NAME if path.is_dir() or file is None else path
    served = None if file else config.postgres
    with working("Checking"):
        verdict = check_postgres(served) if served else verify.check(path)
    if json:
        print_json(verdict)
    elif verdict.problems:
        _say("\n".join([*verdict.problems, *([] if file else [RESTORE])]))
    else:
        _say(f"{_place(config) if served else path} is sound: {_counted(verdict.counts)}.")
    raise typer.Exit(1 if verdict.problems else 0)


def migrate_store(
    database_url: Annotated[
        str | None, typer.Option(help="An empty database: postgresql://user:password@host/name.")
    ] = None,
    data_dir: given.DataDir = None,
    settings: given.File = None,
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
    counts = {name: rows[name] for name in ("patients", "devices", "packets", "strides")}
    _say(f"Moved to {_place(config)}: {_counted(counts)}. All {sum(rows.values()):,} rows match.")
    if unsent := rows["outbox"]:
        _say(f"Workers forward to no centre, so it will not get the backlog of {unsent:,}.")
    _say("Serve with --database-url from now on.")
    _say(f"{config.data_dir} keeps its copy, which no erasure reaches. Delete it when content.")


def mosquitto(
    out: Annotated[Path, typer.Option(help="The folder to write them in.")],
    data_dir: given.DataDir = None,
    database_url: given.DatabaseUrl = None,
    broker_url: given.BrokerUrl = None,
    settings: given.File = None,
) -> None:
    """Write the password and ACL files for an outside Mosquitto."""
    from gateway.config import load_config
    from gateway.maintenance.mosquitto import ACL, PASSWORDS, VERIFIERS, write_files
    from gateway.store import files, postgres

    config = load_config(
        settings, data_dir=data_dir, database_url=database_url, broker_url=broker_url
    )
    if config.postgres:
        with postgres.open_postgres(config.postgres) as engine, engine.connect() as served:
            verifiers = {row.device: row.verifier for row in served.exec_driver_sql(VERIFIERS)}
    else:
        with files.reading(config.data_dir / files.FILE_NAME) as db:
            verifiers = dict(db.execute(VERIFIERS))
    for line in write_files(out, config.broker, verifiers):
        remark(line)
    _say("Let Mosquitto's user read the files, put these lines in its settings, and reload it:\n")
    _say(f"password_file {(out / PASSWORDS).absolute()}\nacl_file {(out / ACL).absolute()}")


def _config(settings: Path | None, data_dir: Path | None, database_url: str | None) -> "Config":
    from gateway.config import load_config

    return load_config(settings, data_dir=data_dir, database_url=database_url)


def _place(config: "Config") -> str:
    from gateway.store.postgres import parse_url, shown

    return shown(parse_url(config.postgres)) if config.postgres else str(config.data_dir)


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {name[:-1] if n == 1 else name}" for name, n in counts.items())


def _say(text: str) -> None:
    typer.echo(printable(text))
