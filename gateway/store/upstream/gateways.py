"""At a central gateway: each home gateway's last contact, and its queue of remote commands."""

import secrets

import msgspec
from sqlalchemy import Connection, delete, func, insert, select, update

from gateway.control.command_queue import FULL_LIFETIME_S
from gateway.errors import ConflictError
from gateway.protocol.upstream import (
    AnyRemoteAction,
    CommandAction,
    EraseAction,
    HomeStatus,
    RemoteCommand,
    RemoteResult,
)
from gateway.store import schema
from gateway.store.database import upsert
from gateway.store.rows import AnyRow, as_text, unpack_scope

MOST_WAITING = 100
COMMANDS_AT_ONCE = 200
EXPIRED = "It expired before the gateway made contact."
WITHDRAWN = as_text(RemoteResult(0, error="It was withdrawn."))
"""Stands in place of a command's result, unless the gateway reports that it had it already."""

_gateways, _links, _orders = schema.gateways, schema.gateway_patients, schema.orders


def last_heard(db: Connection, gateway: str) -> AnyRow | None:
    """Return a gateway's row, once it has made contact."""
    return db.execute(select(_gateways).filter_by(name=gateway)).first()


def heard(db: Connection, gateway: str, batch: int, report: HomeStatus, now: float) -> None:
    row = {"name": gateway, "batch": batch, "seen_at": now, "report": as_text(report)}
    db.execute(upsert(db.dialect.name, _gateways, *row), row)


def home_of(db: Connection, device: str) -> str | None:
    """Return the gateway that a device is at, unless it is at this one."""
    gateway: str | None = db.scalar(select(schema.devices.c.gateway).filter_by(id=device))
    return gateway


def queue_command(db: Connection, gateway: str, action: AnyRemoteAction, now: float) -> int:
    """Keep a remote command until its gateway has answered it, and return its number."""
    device = None if isinstance(action, EraseAction) else action.device
    open_ones = select(func.count()).select_from(_orders).filter_by(gateway=gateway, answer=None)
    if device and (db.scalar(open_ones) or 0) >= MOST_WAITING:
        raise ConflictError(f"{MOST_WAITING} commands wait for the gateway {gateway} already.")
    row = {"gateway": gateway, "key": secrets.randbits(62), "device": device, "created_at": now}
    new = insert(_orders).values(row | {"wish": as_text(action)}).returning(_orders.c.number)
    return int(db.execute(new).scalar_one())


def queue_erasure(db: Connection, patient: str, now: float, *, but: str | None = None) -> None:
    """Have a patient erased at each of their gateways, except at the one that asked for it.

    One whose token names them may hold their data, though it has yet to forward any.
    """
    homes = set(db.scalars(select(_links.c.gateway).filter_by(patient=patient)))
    named = schema.tokens.c.terms.contains(f'"{patient}"', autoescape=True)
    tokens = select(schema.tokens).where(schema.IS_GATEWAY_TOKEN, named)
    scopes = map(unpack_scope, db.execute(tokens))
    homes |= {scope.name for scope in scopes if scope and patient in (scope.patients or ())}
    for gateway in sorted(homes.difference([but])):
        queue_command(db, gateway, EraseAction(patient), now)
    db.execute(delete(_links).filter_by(patient=patient))


def due(db: Connection, gateway: str) -> list[tuple[RemoteCommand, AnyRemoteAction, float]]:
    """Return the commands that a gateway has not answered, each with its action and its time."""
    query = select(_orders).filter_by(gateway=gateway, answer=None).order_by(_orders.c.number)
    decode = msgspec.json.Decoder(AnyRemoteAction).decode
    rows = db.execute(query.limit(COMMANDS_AT_ONCE))
    return [(RemoteCommand(row.key, row.wish), decode(row.wish), row.created_at) for row in rows]


def close(db: Connection, gateway: str, result: RemoteResult) -> None:
    """Store a command's result. An erasure names the patient, so it is deleted once done."""
    its = {"gateway": gateway, "key": result.key, "answer": None}
    db.execute(delete(_orders).filter_by(**its, device=None))
    unanswered = _orders.c.answer.is_(None) | (_orders.c.answer == WITHDRAWN)
    answered = update(_orders).filter_by(gateway=gateway, key=result.key).where(unanswered)
    db.execute(answered.values(answer=as_text(result)))


def withdraw(db: Connection, number: int) -> None:
    """Offer a device's remote command to its gateway no more."""
    db.execute(update(_orders).filter_by(number=number, answer=None).values(answer=WITHDRAWN))


def expiry(action: AnyRemoteAction, made_at: float) -> float | None:
    """Return when a remote command expires. Only a request for full strides or windows does."""
    expires = isinstance(action, CommandAction) and action.body.get("type") in ("full", "record")
    return made_at + FULL_LIFETIME_S if expires else None
