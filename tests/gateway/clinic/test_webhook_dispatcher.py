import asyncio
import json

import pytest

from gateway.clinic.webhook_dispatcher import PAUSES_S, signature
from gateway.store.clinic import webhooks
from tests.receiver import receiver

pytestmark = pytest.mark.slow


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


async def test_a_message_fails_for_good_after_its_last_attempt(harness, monkeypatch):
    monkeypatch.setattr("gateway.clinic.webhook_dispatcher.PAUSES_S", PAUSES_S[:1])
    with receiver(500, 503, 500) as (url, heard):
        await flat_battery(harness, url)
        await attempts(harness, 1)
        harness.now += 10
        delivery = await attempts(harness, 2)
    assert (delivery.state, delivery.error, heard.qsize()) == ("failed", "It answered 503.", 2)
