"""Where each person is told of alerts, and of which. The messages wait in the delivery queue."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import msgspec
from msgspec import Struct, structs
from sqlalchemy import Connection, delete, insert, select, update

from gateway.errors import ConflictError, NotFoundError
from gateway.store import accounts, schema
from gateway.store.clinic import deliveries
from gateway.store.clinic.deliveries import DeliveryState, Destination
from gateway.store.rows import AnyRow, as_text, utc
from gateway.store.selects import Listing, as_bigint

MOST_FOR_A_PERSON = 8

_subscriptions = schema.subscriptions


class SubscriptionRecord(Struct, frozen=True, kw_only=True):
    """Null `patients` stands for all that the person may see, and null `kinds` for all."""

    address: str
    """An e-mail address, or an Apprise URL. That holds a secret, so it is never served."""
    name: str
    dashboard: str
    """The address at which the person had the dashboard open. Links use it, or `public_url`."""
    patients: tuple[str, ...] | None = None
    kinds: tuple[str, ...] | None = None

    def covers(self, patient: str | None, kind: str) -> bool:
        its_patient = self.patients is None or patient in self.patients
        return its_patient and (self.kinds is None or kind in self.kinds)


class AlertSubscription(Struct, frozen=True, kw_only=True):
    """One address of a person's. `name` is an e-mail address, or a service's name."""

    id: int
    name: str
    patients: tuple[str, ...] | None
    kinds: tuple[str, ...] | None
    created: datetime
    messages: DeliveryState


class QueuedNotification(Struct, frozen=True):
    """A message's body in the queue. Its words are chosen when it is sent."""

    alert: int
    reopened: bool


def _record(row: AnyRow) -> SubscriptionRecord:
    return msgspec.json.decode(row.record, type=SubscriptionRecord)


def _subscription(row: AnyRow) -> AlertSubscription:
    record = _record(row)
    return AlertSubscription(
        id=row.number,
        name=record.name,
        patients=record.patients,
        kinds=record.kinds,
        created=utc(row.created_at),
        messages=DeliveryState(),
    )


class _Subscriptions(Listing[AlertSubscription]):
    def items(self, db: Connection, rows: Sequence[AnyRow]) -> list[AlertSubscription]:
        return [
            structs.replace(one, messages=deliveries.state_of(db, destination(one.id)))
            for one in super().items(db, rows)
        ]


def of(account: int) -> Listing[AlertSubscription]:
    return _Subscriptions.of(_subscriptions, _subscription).where(
        _subscriptions.c.account == account
    )


def destination(number: int) -> Destination:
    return Destination("person", str(number))


def get(db: Connection, account: int, number: int) -> AlertSubscription:
    if found := of(account).find(db, number):
        return found
    raise NotFoundError(f"You have no subscription {number}.")


def record_of(db: Connection, account: int, number: int) -> SubscriptionRecord:
    get(db, account, number)
    return _record(db.execute(select(_subscriptions).filter_by(number=number)).one())


def add(db: Connection, account: int, record: SubscriptionRecord, now: float) -> AlertSubscription:
    if len(of(account).all(db)) >= MOST_FOR_A_PERSON:
        raise ConflictError(f"You have {MOST_FOR_A_PERSON} addresses already. Remove one first.")
    new = insert(_subscriptions).values(account=account, record=as_text(record), created_at=now)
    return get(db, account, db.execute(new.returning(_subscriptions.c.number)).scalar_one())


def change(db: Connection, number: int, record: SubscriptionRecord) -> None:
    db.execute(update(_subscriptions).filter_by(number=number).values(record=as_text(record)))


def drop(db: Connection, account: int, number: int) -> None:
    """Delete a subscription, with whatever has not reached it."""
    get(db, account, number)
    deliveries.drop_all(db, destination(number))
    db.execute(delete(_subscriptions).filter_by(number=number))


def due(
    db: Connection, patient: str | None, kind: str, only: int | None = None
) -> Iterator[tuple[int, SubscriptionRecord]]:
    """Yield the subscriptions that ask for such an alert, and whose holders may know of it."""
    query = select(_subscriptions).order_by(_subscriptions.c.number)
    if only is not None:
        query = query.where(_subscriptions.c.number == as_bigint(only))
    for row in db.execute(query).all():
        record = _record(row)
        if record.covers(patient, kind) and accounts.get(db, row.account).may_see(patient):
            yield row.number, record


def queue(
    db: Connection, message: QueuedNotification, patient: str | None, kind: str, now: float
) -> None:
    """Queue a message for each subscription that is due one, unless the same still waits."""
    body = as_text(message)
    for number, _ in due(db, patient, kind):
        if body not in deliveries.waiting_bodies(db, to := destination(number)):
            deliveries.queue(db, to, body, now, message.alert)


def forget_patient(db: Connection, patient: str) -> None:
    """Take an erased patient out of every choice, so that none covers the next with that id."""
    for row in db.execute(select(_subscriptions)).all():
        if patient in (patients := (record := _record(row)).patients or ()):
            kept = tuple(one for one in patients if one != patient)
            change(db, row.number, structs.replace(record, patients=kept))
