import asyncio
import json

from gateway.clinic.webhook_dispatcher import PAUSES_S, signature
from gateway.store.clinic import webhooks
from tests.receiver import receiver


def test_the_signature_is_that_of_the_specifications_example():
    secret, message = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek"
    signed = signature(secret, message, 1614265330, '{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


async def attempts(ward, count):
    """Return the only delivery, once it has been tried so often."""
    while True:
        found = await ward.services.database.read(webhooks.deliveries(1).all)
        if found and found[0].attempts >= count:
            return found[0]
        ward.services.database.commits.notify()
        await asyncio.sleep(0.02)


async def flat_battery(ward, url):
    _, secret = await ward.services.database.transact(lambda tx: webhooks.add(tx.db, url, tx.now))
    await (await ward.shoe("l", "a")).status(battery=0.01)
    return secret


async def test_a_message_is_sent_again_under_its_id_until_it_arrives_even_after_a_restart(
    closed_ward,
):
    with receiver(500, 302) as (url, heard):
        async with closed_ward.running() as ward:
            await ward.admit("a")
            secret = await flat_battery(ward, url)
            assert (await attempts(ward, 1)).error == "It answered 500."
        async with closed_ward.running():
            for count in (2, 3):
                ward.now += 10
                delivery = await attempts(ward, count)
    assert (delivery.state, delivery.attempts, delivery.error) == ("delivered", 3, None)
    sent = list(heard.queue)
    assert len({(headers["webhook-id"], body) for headers, body in sent}) == 1
    for headers, body in sent:
        stamp = int(headers["webhook-timestamp"])
        assert headers["webhook-signature"] == signature(secret, headers["webhook-id"], stamp, body)
    message = json.loads(body)
    assert (message["type"], message["data"]["patient"]) == ("alert.raised", "a")
    assert "Name of" not in body


async def test_a_message_fails_for_good_after_its_last_attempt(ward, monkeypatch):
    monkeypatch.setattr("gateway.clinic.webhook_dispatcher.PAUSES_S", PAUSES_S[:1])
    with receiver(500, 503, 500) as (url, heard):
        await flat_battery(ward, url)
        await attempts(ward, 1)
        ward.now += 10
        delivery = await attempts(ward, 2)
    assert (delivery.state, delivery.error, heard.qsize()) == ("failed", "It answered 503.", 2)
