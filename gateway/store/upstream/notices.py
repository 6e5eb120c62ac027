"""The messages by which an erasure reaches other gateways, as the ledger keeps track of them.

Such a message names a patient's id. If a restore had it sent a second time, it could erase the next
patient with that id. So a replay gives it its first key, and drops it if that was delivered.
"""

from collections.abc import Mapping

from sqlalchemy import Connection, delete, select, update

from gateway.protocol.upstream import EraseAction
from gateway.store import ledger, schema
from gateway.store.rows import as_text

_orders, _outbox = schema.orders, schema.outbox


def waiting(db: Connection, patient: str) -> dict[str, int]:
    """Return the key of each message about a patient, by a reference to the gateway it is for."""
    made = db.execute(select(schema.patients.c.created_at).filter_by(id=patient)).scalar_one()
    homes = select(_orders.c.gateway, _orders.c.key).filter_by(wish=as_text(EraseAction(patient)))
    central = select(_outbox.c.device, _outbox.c.item).filter_by(kind="erased_patient")
    found = [*db.execute(homes), *db.execute(central.filter_by(detail=patient))]
    return {ledger.reference(gateway, made): key for gateway, key in found}


def put_back(db: Connection, patient: str, first: Mapping[str, int]) -> None:
    """Make the messages of an erasure that was just replayed those of the first time."""
    for gateway, key in waiting(db, patient).items():
        if gateway not in first:
            drop(db, key)
            continue
        db.execute(update(_orders).filter_by(device=None, key=key).values(key=first[gateway]))
        its = update(_outbox).filter_by(kind="erased_patient", item=key)
        db.execute(its.values(item=first[gateway]))


def note_result(db: Connection, gateway: str, key: int, now: float) -> None:
    """Record that a home gateway has erased a patient, if that is what it has answered."""
    if db.scalar(select(_orders.c.number).filter_by(gateway=gateway, key=key, device=None)):
        ledger.record(db, ledger.NoticeDelivered(key), now)


def drop(db: Connection, key: int) -> None:
    db.execute(delete(_orders).filter_by(device=None, key=key))
    db.execute(delete(_outbox).filter_by(kind="erased_patient", item=key))
