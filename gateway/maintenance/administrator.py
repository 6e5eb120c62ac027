"""The way back in, for whoever can open the database: a link to an administrator's account."""

import time
from typing import NamedTuple

import msgspec
from msgspec import structs
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from gateway.config import Config
from gateway.services.accounts.management import issue_link, link_to
from gateway.store import accounts, audit, postgres
from gateway.store.accounts import COMMAND_LINE, Account, AccountRecord
from gateway.store.audit import Act
from gateway.store.database import open_unlocked, writing
from gateway.transports.address import reachable, url_of
from pipelines.errors import InputError


class AdministratorLink(NamedTuple):
    """`before` is the account as it was, or None if it is new."""

    name: str
    before: Account | None
    link: str


def make_administrator(config: Config, name: str) -> AdministratorLink:
    """Make a person an administrator, with a new account if need be. The gateway may be running.

    Their password, if they have one, works until the link is used.
    """
    try:
        new = msgspec.convert({"name": " ".join(name.split()), "role": "admin"}, AccountRecord)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"That name cannot be used. {error}.") from error
    own = url_of("https" if config.tls_cert else "http", reachable(config.host), config.http_port)
    url = config.postgres
    try:
        with (
            postgres.open_postgres(url) if url else open_unlocked(config.data_dir) as engine,
            writing(engine) as db,
        ):
            if url:
                postgres.acquire_sequence_lock(db, yielding=False)
            return _make(db, new, config.public_url or own, time.time())
    except DBAPIError as error:
        raise InputError(f"The database cannot be written: {postgres.reason_of(error)}.") from error


def _make(db: Connection, new: AccountRecord, address: str, now: float) -> AdministratorLink:
    if before := accounts.named(db, new.name):
        accounts.change(db, before.id, structs.replace(new, name=before.name), now)
    account = before or accounts.get(db, accounts.add(db, new, now))
    link = link_to(address, issue_link(db, account, now))
    act = Act(
        by=COMMAND_LINE,
        role="admin",
        address=None,
        method="RUN",
        path="solebase administrator",
        status=200,
        subject=account.name,
    )
    audit.add(db, [(now, act)])
    return AdministratorLink(name=account.name, before=before, link=link)
