"""A centre's gateways: whose they are, how they were last heard, and what waits for them."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, delete, func, insert, select, update

from gateway.errors import ConflictError
from gateway.protocol.upstream import (
    AnyRemoteAction,
    EraseAction,
    HomeStatus,
    RemoteCommand,
    RemoteResult,
)
from gateway.store import lists, schema
from gateway.store.database import upsert
from gateway.store.paging import Listing
from gateway.store.rows import AnyRow, as_text
from gateway.store.views import TokenView, utc, utc_or_none

MOST_WAITING = 100
ORDERS_AT_ONCE = 200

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


class OrderView(Struct, kw_only=True):
    """Something that a home gateway is to do, and the `command` that it became, if it did."""

    id: int
    gateway: str
    device: str
    order: dict[str, Any]
    state: Literal["waiting", "done", "failed"]
    command: int | None
    error: str | None
    created: datetime


def _order(row: AnyRow) -> OrderView:
    answer = msgspec.json.decode(row.answer or "null", type=RemoteResult | None)
    order, error = msgspec.json.decode(row.wish), answer.error if answer else None
    if error == f"Invalid value {order['type']!r} - at `$.type`":  # As a home's decoder says it.
        error = f"Its version of Solebase does not know a {order['type']}. Upgrade it."
    return OrderView(
        id=row.number,
        gateway=row.gateway,
        device=row.device,
        order=order,
        state="waiting" if answer is None else "failed" if answer.error else "done",
        command=answer.command if answer else None,
        error=error,
        created=utc(row.created_at),
    )


ORDERS = Listing(select(_orders), _orders.c.number, _orders.c.created_at, _order)
TOKENS = lists.TOKENS.where(schema.tokens.c.terms.contains('"role":"gateway"'))


def of_patients(patients: Sequence[str]) -> Listing[TokenView]:
    """Return the tokens of the gateways that forward for some patients."""
    theirs = select(_links.c.gateway).where(_links.c.patient.in_(patients))
    return TOKENS.where(schema.tokens.c.name.in_(theirs))


def views_of(db: Connection, tokens: Sequence[TokenView]) -> list[GatewayView]:
    """Show gateways, with a fixed number of queries."""
    names = [token.name for token in tokens]

    def by_gateway(column: Any, *conditions: Any) -> dict[str, list[Any]]:
        gateway, found = column.table.c.gateway, defaultdict(list)
        for name, value in db.execute(
            select(gateway, column).where(gateway.in_(names), *conditions)
        ):
            found[name].append(value)
        return found

    heard = {
        row.name: row for row in db.execute(select(_gateways).where(_gateways.c.name.in_(names)))
    }
    devices = by_gateway(schema.devices.c.id, schema.devices.c.retired_at.is_(None))
    patients, orders = (
        by_gateway(_links.c.patient),
        by_gateway(_orders.c.key, _orders.c.answer.is_(None)),
    )

    def view(token: TokenView) -> GatewayView:
        row = heard.get(token.name)
        report = msgspec.json.decode(row.report, type=HomeStatus) if row else HomeStatus()
        return GatewayView(
            name=token.name,
            last_contact=utc_or_none(row.seen_at if row else None),
            backlog=report.backlog if row else None,
            problems=report.problems,
            refused=report.refused,
            orders_waiting=len(orders[token.name]),
            devices=sorted(devices[token.name]),
            patients=sorted(patients[token.name]),
            expires=token.expires,
        )

    return [view(token) for token in tokens]


def last_heard(db: Connection, gateway: str) -> AnyRow | None:
    """Return a gateway's row, once it has made contact."""
    return db.execute(select(_gateways).filter_by(name=gateway)).first()


def heard(db: Connection, gateway: str, batch: int, report: HomeStatus, now: float) -> None:
    """Note a contact."""
    row = {"name": gateway, "batch": batch, "seen_at": now, "report": as_text(report)}
    db.execute(upsert(db.dialect.name, _gateways, *row), row)


def home_of(db: Connection, device: str) -> str | None:
    """Return the gateway that a device is at, unless it is at this one."""
    gateway: str | None = db.scalar(select(schema.devices.c.gateway).filter_by(id=device))
    return gateway


def order(db: Connection, gateway: str, wish: AnyRemoteAction, now: float) -> int:
    """Keep a wish until its gateway has answered it, and return its number."""
    device = None if isinstance(wish, EraseAction) else wish.device
    open_ones = select(func.count()).select_from(_orders).filter_by(gateway=gateway, answer=None)
    if device and (db.scalar(open_ones) or 0) >= MOST_WAITING:
        raise ConflictError(f"{MOST_WAITING} orders wait for the gateway {gateway} already.")
    row = {"gateway": gateway, "key": secrets.randbits(62), "device": device, "created_at": now}
    new = insert(_orders).values(row | {"wish": as_text(wish)}).returning(_orders.c.number)
    return int(db.execute(new).scalar_one())


def order_erasure(db: Connection, patient: str, now: float, *, but: str | None = None) -> None:
    """Have a patient erased at each of their gateways, except at the one that asked for it.

    One whose token names them may hold their data, though it has yet to forward any.
    """
    homes = set(db.scalars(select(_links.c.gateway).filter_by(patient=patient)))
    tokens = TOKENS.where(schema.tokens.c.terms.contains(f'"{patient}"', autoescape=True)).all(db)
    homes |= {token.name for token in tokens if patient in (token.patients or ())}
    for gateway in sorted(homes.difference([but])):
        order(db, gateway, EraseAction(patient), now)
    db.execute(delete(_links).filter_by(patient=patient))


def due(db: Connection, gateway: str) -> list[tuple[RemoteCommand, AnyRemoteAction, float]]:
    """Return the orders that a gateway has not answered, each with its wish and its time."""
    query = select(_orders).filter_by(gateway=gateway, answer=None).order_by(_orders.c.number)
    return [
        (
            RemoteCommand(row.key, row.wish),
            msgspec.json.decode(row.wish, type=AnyRemoteAction),
            row.created_at,
        )
        for row in db.execute(query.limit(ORDERS_AT_ONCE))
    ]


def close(db: Connection, gateway: str, answer: RemoteResult) -> None:
    """Note an answer. An erasure's order names the patient, so it goes once it is done."""
    its = {"gateway": gateway, "key": answer.key, "answer": None}
    db.execute(delete(_orders).filter_by(**its, device=None))
    db.execute(update(_orders).filter_by(**its).values(answer=as_text(answer)))
