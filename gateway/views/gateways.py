"""A central gateway's home gateways and their remote commands, as REST shows them."""

from collections import Counter, defaultdict
from datetime import datetime
from functools import partial
from typing import Any, Literal

import msgspec
from msgspec import Struct, structs
from sqlalchemy import Connection, false, select

from gateway.protocol.upstream import AnyRemoteAction, HomeStatus, RemoteResult
from gateway.store import schema
from gateway.store.clinic import assignments
from gateway.store.rows import AnyRow, utc, utc_or_none
from gateway.store.selects import Listing
from gateway.store.upstream import gateways
from gateway.views.paging import Page, Paging, page_of
from gateway.views.queries import Queries
from gateway.views.tokens import TOKENS, TokenView

_gateways, _links, _orders = schema.gateways, schema.gateway_patients, schema.orders


class GatewayView(Struct, kw_only=True):
    """A home gateway, by its token's name. `backlog` is as of `last_contact`."""

    name: str
    last_contact: datetime | None
    backlog: int | None
    problems: dict[str, str]
    refused: dict[str, str]
    orders_waiting: int
    devices: list[str]
    patients: list[str]
    expires: datetime | None


def gateway_page(queries: Queries, paging: Paging, now: float) -> Page[GatewayView]:
    """Return the home gateways that a token may see, without other patients' ids or devices."""
    tokens, patients = TOKENS.where(schema.IS_GATEWAY_TOKEN), queries.patients
    if patients is not None:
        theirs = select(_links.c.gateway).where(_links.c.patient.in_(patients))
        tokens = tokens.where(schema.tokens.c.name.in_(theirs))
    page = queries.read(lambda db: _with_status(db, page_of(db, tokens, paging), now))
    if patients is not None:
        devices = set(queries.active_devices())
        for view in page.items:
            view.patients = [patient for patient in view.patients if patient in patients]
            view.devices = [device for device in view.devices if device in devices]
            view.refused = {}
    return page


def _with_status(db: Connection, tokens: Page[TokenView], now: float) -> Page[GatewayView]:
    """Show the gateways that hold some tokens, with a fixed number of queries."""
    names = [token.name for token in tokens.items]

    def by_gateway(column: Any, *conditions: Any) -> dict[str, list[Any]]:
        gateway, found = column.table.c.gateway, defaultdict(list)
        query = select(gateway, column).where(gateway.in_(names), *conditions)
        for name, value in db.execute(query):
            found[name].append(value)
        return found

    contacts = db.execute(select(_gateways).where(_gateways.c.name.in_(names)))
    heard = {row.name: row for row in contacts}
    devices = by_gateway(schema.devices.c.id, schema.devices.c.retired_at.is_(None))
    patients = by_gateway(_links.c.patient)
    unanswered = select(_orders).where(_orders.c.gateway.in_(names), _orders.c.answer.is_(None))
    waiting = Counter(row.gateway for row in db.execute(unanswered) if not _has_expired(row, now))

    def view(token: TokenView) -> GatewayView:
        row = heard.get(token.name)
        report = msgspec.json.decode(row.report, type=HomeStatus) if row else HomeStatus()
        return GatewayView(
            name=token.name,
            last_contact=utc_or_none(row.seen_at if row else None),
            backlog=report.backlog if row else None,
            problems=report.problems,
            refused=report.refused,
            orders_waiting=waiting[token.name],
            devices=sorted(devices[token.name]),
            patients=sorted(patients[token.name]),
            expires=token.expires,
        )

    return Page(items=list(map(view, tokens.items)), next=tokens.next, last=tokens.last)


class RemoteCommandView(Struct, kw_only=True):
    """A remote command for a home gateway, and the device's `command` that it became, if any.

    One that `expires` before its gateway makes contact has `failed`.
    """

    id: int
    gateway: str
    device: str
    order: dict[str, Any]
    state: Literal["waiting", "done", "failed", "withdrawn"]
    command: int | None
    error: str | None
    created: datetime
    expires: datetime | None = None


def _expiry(row: AnyRow) -> float | None:
    return gateways.expiry(msgspec.json.decode(row.wish, type=AnyRemoteAction), row.created_at)


def _has_expired(row: AnyRow, now: float) -> bool:
    return row.answer is None and (expires_at := _expiry(row)) is not None and now > expires_at


def _remote_command(row: AnyRow, now: float) -> RemoteCommandView:
    answer = msgspec.json.decode(row.answer or "null", type=RemoteResult | None)
    if _has_expired(row, now):
        answer = RemoteResult(row.key, error=gateways.EXPIRED)
    order, error = msgspec.json.decode(row.wish), answer.error if answer else None
    if error == f"Invalid value {order['type']!r} - at `$.type`":  # As a home's decoder says it.
        error = f"Its version of Solebase does not know a {order['type']}. Upgrade it."
    view = RemoteCommandView(
        id=row.number,
        gateway=row.gateway,
        device=row.device,
        order=order,
        state="waiting" if answer is None else "failed" if answer.error else "done",
        command=answer.command if answer else None,
        error=error,
        created=utc(row.created_at),
        expires=utc_or_none(_expiry(row)),
    )
    withdrawn = row.answer == gateways.WITHDRAWN
    return structs.replace(view, state="withdrawn", error=None) if withdrawn else view


def remote_commands(now: float) -> Listing[RemoteCommandView]:
    return Listing.of(_orders, partial(_remote_command, now=now))


def remote_commands_of(queries: Queries, device: str, now: float) -> Listing[RemoteCommandView]:
    """Return a device's. A token for some patients sees none from before the present wearer."""
    listing = remote_commands(now).where(_orders.c.device == device)
    if queries.patients is None:
        return listing
    wearer = queries.read(lambda db: assignments.present(db, device))
    return listing.where(_orders.c.created_at >= wearer.since.timestamp() if wearer else false())
