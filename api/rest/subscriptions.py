"""Where the person who has signed in is told of alerts, and of which."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import UNSET, Meta, Struct, UnsetType, structs

from api.rest.access import CurrentPrincipal, CurrentSession, check_patient
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, GatewayDep, Number
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.webhooks import DeliveryTest, tested
from gateway.ingest.transaction import Transaction
from gateway.store.accounts import PatientIds
from gateway.store.clinic import patients, subscriptions
from gateway.store.clinic.alerts import AlertKind
from gateway.store.clinic.subscriptions import AlertSubscription, SubscriptionRecord
from gateway.tokens import Principal
from gateway.views.paging import Page

router = APIRouter(prefix="/v1/subscriptions", tags=["Alerts"])

_Kinds = Annotated[tuple[AlertKind, ...], Meta(min_length=1, max_length=100)]


class NewSubscription(Struct):
    """An e-mail address or an Apprise URL. Null `patients` or `kinds` stand for all."""

    address: Annotated[str, Meta(max_length=1000)]
    patients: PatientIds | None = None
    kinds: _Kinds | None = None


class SubscriptionChange(Struct):
    """What is left out stays as it is."""

    patients: PatientIds | UnsetType | None = UNSET
    kinds: _Kinds | UnsetType | None = UNSET


@router.get("", **openapi(Page[AlertSubscription]))
def list_subscriptions(
    session: CurrentSession, database: DatabaseDep, paging: PagingDep
) -> Response:
    """List your addresses, each with how its messages fare."""
    return as_json(database.queries.page(subscriptions.of(session.person.id), paging))


@router.post(
    "",
    **openapi(
        AlertSubscription, body=NewSubscription, example={"address": "ntfy://topic"}, status=201
    ),
)
async def add_subscription(
    request: Request, session: CurrentSession, principal: CurrentPrincipal, gateway: GatewayDep
) -> Response:
    """Be told at an address when an alert is raised, or gets worse."""
    new: NewSubscription = await read_json(request, NewSubscription)
    address = new.address.strip()
    record = SubscriptionRecord(
        address=address,
        name=await asyncio.to_thread(gateway.notifications.rules.name_of, address),
        dashboard=str(request.base_url).rstrip("/"),
        patients=new.patients,
        kinds=new.kinds,
    )

    def add(tx: Transaction) -> AlertSubscription:
        _check(tx, principal, new.patients)
        return subscriptions.add(tx.db, session.person.id, record, tx.now)

    return as_json(await gateway.services.database.transact(add), 201)


@router.patch("/{subscription}", **openapi(AlertSubscription, body=SubscriptionChange))
async def change_subscription(
    subscription: Number,
    request: Request,
    session: CurrentSession,
    principal: CurrentPrincipal,
    database: DatabaseDep,
) -> Response:
    """Choose other patients, or other kinds of alert."""
    wanted: SubscriptionChange = await read_json(request, SubscriptionChange)
    changes = {name: one for name, one in structs.asdict(wanted).items() if one is not UNSET}

    def change(tx: Transaction) -> AlertSubscription:
        record = subscriptions.record_of(tx.db, session.person.id, subscription)
        kept = record.patients or ()
        _check(
            tx, principal, tuple(one for one in changes.get("patients") or () if one not in kept)
        )
        subscriptions.change(tx.db, subscription, structs.replace(record, **changes))
        return subscriptions.get(tx.db, session.person.id, subscription)

    return as_json(await database.transact(change))


@router.post("/{subscription}/test", **openapi(DeliveryTest))
async def test_subscription(
    subscription: Number, session: CurrentSession, gateway: GatewayDep
) -> Response:
    """Send one message about nobody. If it arrives, so do those that wait."""
    return await tested(gateway.notifications.send_test(session.person.id, subscription))


@router.delete("/{subscription}", **openapi(status=204))
async def delete_subscription(
    subscription: Number, session: CurrentSession, database: DatabaseDep
) -> None:
    """Remove an address, with whatever has not reached it."""
    await database.write(lambda db: subscriptions.drop(db, session.person.id, subscription))


def _check(tx: Transaction, principal: Principal, chosen: tuple[str, ...] | None) -> None:
    for patient in chosen or ():
        check_patient(principal, patient)
        patients.get(tx.db, patient)
