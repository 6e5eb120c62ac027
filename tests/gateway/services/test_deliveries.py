import asyncio
import json
from dataclasses import replace
from functools import partial

import pytest
from alembic import command
from sqlalchemy import create_engine, select, text

from gateway.services.deliveries import DeliveryError, Sender
from gateway.services.webhooks import signature
from gateway.store import files, schema
from gateway.store.clinic import deliveries, webhooks
from gateway.store.clinic.deliveries import Destination
from gateway.store.database import FILE_NAME
from tests.receiver import receiver

pytestmark = pytest.mark.slow
on_sqlite = pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr("gateway.services.deliveries._MIN_WAIT_S", 0.01)


def test_the_signature_is_that_of_the_specifications_example():
    secret, message = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek"
    signed = signature(secret, message, 1614265330, '{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


async def attempts(harness, count):
    """Return the only delivery, once it has been tried so often."""
    while True:
        found = await harness.services.database.read(webhooks.deliveries(1).all)
        if found and found[0].attempts >= count:
            return found[0]
        harness.services.database.commits.notify()
        await asyncio.sleep(0.02)


async def flat_battery(harness, url):
    _, secret = await harness.services.database.transact(
        lambda tx: webhooks.add(tx.db, url, tx.now)
    )
    await (await harness.shoe("l", "a")).status(battery=0.01)
    return secret


async def test_a_message_is_sent_again_under_its_id_until_it_arrives_even_after_a_restart(
    stopped_harness,
):
    with receiver(500, 302) as (url, heard):
        async with stopped_harness.running() as harness:
            await harness.admit("a")
            secret = await flat_battery(harness, url)
            assert (await attempts(harness, 1)).error == "It answered 500."
        async with stopped_harness.running():
            for count in (2, 3):
                harness.now += 10
                delivery = await attempts(harness, count)
    assert (delivery.state, delivery.attempts, delivery.error) == ("delivered", 3, None)
    sent = list(heard.queue)
    assert len({(headers["webhook-id"], body) for headers, body in sent}) == 1
    for headers, body in sent:
        stamp = int(headers["webhook-timestamp"])
        assert headers["webhook-signature"] == signature(secret, headers["webhook-id"], stamp, body)
    message = json.loads(body)
    assert (message["type"], message["data"]["patient"]) == ("alert.raised", "a")
    assert "Name of" not in body


async def test_a_message_fails_for_good_after_its_last_attempt(harness):
    senders = harness.services.deliveries.senders
    senders["webhook"] = replace(senders["webhook"], pauses_s=[2])
    with receiver(500, 503, 500) as (url, heard):
        await flat_battery(harness, url)
        await attempts(harness, 1)
        harness.now += 10
        delivery = await attempts(harness, 2)
    assert (delivery.state, delivery.error, heard.qsize()) == ("failed", "It answered 503.", 2)
    state = (await harness.services.database.read(partial(webhooks.get, number=1))).messages
    assert (state.waiting, state.failed, state.error) == (0, 1, "It answered 503.")


async def queued(harness, to, *bodies):
    await harness.services.database.transact(
        lambda tx: [deliveries.queue(tx.db, to, body, tx.now) for body in bodies]
    )


async def state_when(harness, to, holds):
    database = harness.services.database
    while not holds(state := await database.read(partial(deliveries.state_of, to=to))):
        database.commits.notify()
        await asyncio.sleep(0.01)
    return state


@on_sqlite
async def test_neither_a_destination_that_hangs_nor_a_message_that_breaks_holds_up_others(harness):
    arrived, slow, quick = [], Destination("fhir", "slow"), Destination("fhir", "quick")

    async def send(delivery):
        if delivery.destination == slow:
            await asyncio.Event().wait()
        arrived.append(int(delivery.body))

    harness.services.deliveries.senders["fhir"] = Sender(send)
    await queued(harness, slow, "0")
    await queued(harness, quick, "1", "no number", "2", "3")
    state = await state_when(harness, quick, lambda state: state.waiting == 1)
    assert (arrived, state.retried) == ([1, 2, 3], 1)
    assert state.error == "The gateway could not send it. Its log says why."


async def test_a_destination_that_is_down_is_spared_for_longer_and_longer_until_hastened(harness):
    to, began, tried_at, down = Destination("fhir", "server"), harness.now, [], True

    async def send(_):
        tried_at.append(harness.now - began)
        if down:
            raise DeliveryError("Down.", general=True)

    sender = Sender(send, pauses_s=[2, 10], until_delivered=True)
    harness.services.deliveries.senders["fhir"] = sender
    await queued(harness, to, *"abcdef")
    for count, pause_s in enumerate([2, 10, 10, 0], 1):
        await state_when(harness, to, lambda state, count=count: state.retried >= count)
        harness.now += max(0, pause_s - 1)
        harness.services.database.commits.notify()
        await asyncio.sleep(0.05)  # It would try too early now.
        harness.now += min(1, pause_s)
    down = False
    await harness.services.database.transact(lambda tx: deliveries.hasten(tx.db, to, tx.now))
    await state_when(harness, to, lambda state: not state.waiting)
    assert tried_at == [0, 2, 12, 22, *[22] * 6]
    assert not await harness.services.database.read(lambda db: db.scalar(select(schema.deliveries)))


async def test_a_message_that_schema_0008_queued_is_sent_under_its_id(stopped_harness, request):
    url = f"sqlite:///{stopped_harness.folder / FILE_NAME}"
    if stopped_harness.url:
        plain = request.getfixturevalue("postgres").new_database()
        stopped_harness.open_store = partial(stopped_harness.open_store.func, plain)
        url = plain.replace("postgresql:", "postgresql+psycopg:")
    finding = '{"kind":"battery_low","title":"t","reason":"r","evidence":{}}'
    with receiver() as (address, heard):
        with (engine := create_engine(url)).begin() as db:
            (config := files.migrations()).attributes["connection"] = db
            command.upgrade(config, "0008")
            for statement in (
                "webhooks VALUES (7, 0, :address, 'whsec_AAAA')",
                "alerts (number, created_at, kind, key, first_at, last_at, finding, ended_at) "
                "VALUES (1, 0, 'battery_low', 'k', 0, 0, :finding, 1)",
                "deliveries VALUES (4, 0, 7, 1, 'msg_done', '{}', 1, NULL, NULL)",
                "deliveries VALUES (5, 0, 7, 1, 'msg_old', '{}', 3, 5, 'It answered 500.')",
            ):
                db.execute(
                    text(f"INSERT INTO {statement}"), {"address": address, "finding": finding}
                )
        engine.dispose()
        async with stopped_harness.running() as harness:
            await state_when(harness, webhooks.destination(7), lambda state: not state.waiting)
            found = await harness.services.database.read(webhooks.deliveries(7).all)
    assert [headers["webhook-id"] for headers, _ in heard.queue] == ["msg_old"]
    assert [(one.id, one.state, one.attempts) for one in found] == [
        (4, "delivered", 1),
        (5, "delivered", 4),
    ]
