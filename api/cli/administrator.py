"""`solebase administrator`."""

from typing import Annotated

import typer

from api.cli import options
from api.cli.output import printable


def administrator(
    name: Annotated[str, typer.Argument(help="The name that they sign in with.")],
    data_dir: options.DataDir = None,
    database_url: options.DatabaseUrl = None,
    settings: options.SettingsFile = None,
) -> None:
    """Make someone an administrator, and print a link that sets their password."""
    from gateway.config import load_config
    from gateway.maintenance.administrator import make_administrator
    from gateway.services.accounts.management import LINK_DAYS

    config = load_config(settings, data_dir=data_dir, database_url=database_url)
    made = make_administrator(config, name)
    if made.before is None:
        standing = "is a new administrator"
    elif made.before.role == "admin" and not made.before.suspended:
        standing = "is an administrator already"
    else:
        standing = "is an administrator now"
    typer.echo(printable(f"{made.name} {standing}."))
    typer.echo(f"This link sets their password. It works once, within {LINK_DAYS} days:\n")
    typer.echo(made.link)
    if not config.public_url:
        typer.echo("\nIf the dashboard has another address, put the part from # on after that.")
