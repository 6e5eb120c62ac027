"""The durable queue of messages that leave the gateway, for every kind of destination.

A message is queued in the commit that gives rise to it. `gateway.services.deliveries` sends it.
One that is about an alert is deleted with that alert.
"""

import secrets
from datetime import datetime
from typing import Literal, NamedTuple

from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from gateway.store import schema
from gateway.store.rows import utc_or_none

DestinationKind = Literal["webhook", "fhir", "person"]

AT_ONCE = 0.0
"""As a message's next attempt: it goes even if its destination is being spared."""

_deliveries = schema.deliveries
_WAITING = _deliveries.c.next_at.is_not(None)


class Destination(NamedTuple):
    """`key` tells those of one kind apart. It is written to the log, so it holds no secret."""

    kind: DestinationKind
    key: str

    @property
    def rows(self) -> ColumnElement[bool]:
        return (_deliveries.c.kind == self.kind) & (_deliveries.c.destination == self.key)


class PendingDelivery(NamedTuple):
    number: int
    destination: Destination
    message_id: str
    body: str
    attempts: int


class DeliveryState(Struct, frozen=True, kw_only=True):
    """How messages to one destination fare.

    `retried` are those of the `waiting` that have failed so far, and `failed` were given up.
    `error` is the latest of a message that still waits or, if none does, of the latest attempt.
    """

    waiting: int = 0
    retried: int = 0
    failed: int = 0
    error: str | None = None
    last_delivered: datetime | None = None
    next_attempt: datetime | None = None


def new_message_id() -> str:
    return f"msg_{secrets.token_hex(12)}"


def queue(db: Connection, to: Destination, body: str, now: float, alert: int | None = None) -> None:
    where = {"kind": to.kind, "destination": to.key, "message_id": new_message_id()}
    message = {"alert": alert, "body": body, "attempts": 0, "created_at": now, "next_at": now}
    db.execute(insert(_deliveries), where | message)


def waiting_bodies(db: Connection, to: Destination) -> set[str]:
    return set(db.scalars(select(_deliveries.c.body).where(to.rows, _WAITING)))


def next_attempts(db: Connection) -> dict[Destination, float]:
    """Return the earliest next attempt of each destination that has messages waiting."""
    where = _deliveries.c.kind, _deliveries.c.destination
    waiting = _deliveries.c.next_at.between(AT_ONCE, 1e18)  # A range keeps SQLite from a scan.
    query = select(*where, func.min(_deliveries.c.next_at)).where(waiting).group_by(*where)
    return {Destination(kind, key): next_at for kind, key, next_at in db.execute(query)}


def next_due(db: Connection, to: Destination, now: float) -> PendingDelivery | None:
    """Return the message that has been due for longest."""
    query = select(_deliveries).where(to.rows, _deliveries.c.next_at <= now)
    row = db.execute(query.order_by(_deliveries.c.next_at, _deliveries.c.number).limit(1)).first()
    return PendingDelivery(row.number, to, row.message_id, row.body, row.attempts) if row else None


def attempted(
    db: Connection, delivery: PendingDelivery, error: str | None, now: float, next_at: float | None
) -> None:
    """Note an attempt, unless another worker has noted one since the message was read."""
    values = {"attempts": delivery.attempts + 1, "error": error, "next_at": next_at}
    this = update(_deliveries).filter_by(number=delivery.number, attempts=delivery.attempts)
    db.execute(this.values(values | {"attempted_at": now}))


def hasten(db: Connection, to: Destination, now: float) -> None:
    """Have the messages that wait for a destination tried now."""
    later = update(_deliveries).where(to.rows, _deliveries.c.next_at > now)
    db.execute(later.values(next_at=now))
    first = select(func.min(_deliveries.c.number)).where(to.rows, _WAITING).scalar_subquery()
    db.execute(update(_deliveries).where(_deliveries.c.number == first).values(next_at=AT_ONCE))


def shorten_errors(db: Connection) -> None:
    """Keep only each error's first line. The rest is a server's, and may quote a patient's data."""
    errors = select(_deliveries.c.error).where(_deliveries.c.error.contains("\n")).distinct()
    for error in db.scalars(errors).all():
        db.execute(update(_deliveries).filter_by(error=error).values(error=error.split("\n")[0]))


def drop(db: Connection, delivery: PendingDelivery) -> None:
    db.execute(delete(_deliveries).filter_by(number=delivery.number))


def drop_all(db: Connection, to: Destination) -> None:
    """Delete a destination's messages, with those that have not reached it."""
    db.execute(delete(_deliveries).where(to.rows))


def state_of(db: Connection, to: Destination) -> DeliveryState:
    column, failing = _deliveries.c, _deliveries.c.error.is_not(None)
    waiting, retried, failed, delivered_at, next_at = db.execute(
        select(
            func.count().filter(_WAITING),
            func.count().filter(_WAITING, failing),
            func.count().filter(~_WAITING, failing),
            func.max(column.attempted_at).filter(~_WAITING, ~failing),
            func.min(column.next_at).filter(column.next_at != AT_ONCE),
        ).where(to.rows)
    ).one()
    tried = select(column.error).where(to.rows, column.attempts > 0)
    tried = tried.where(_WAITING) if retried else tried
    latest = func.coalesce(column.attempted_at, column.created_at).desc(), column.number.desc()
    return DeliveryState(
        waiting=waiting,
        retried=retried,
        failed=failed,
        error=db.scalar(tried.order_by(*latest).limit(1)),
        last_delivered=utc_or_none(delivered_at),
        next_attempt=utc_or_none(next_at),
    )
