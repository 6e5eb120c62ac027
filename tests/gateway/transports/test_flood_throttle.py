import asyncio
from contextlib import closing

from gateway.tasks import running
from gateway.tokens import Credential, Keyring, Principal
from gateway.transports.address import BrokerAddress
from gateway.transports.flood_throttle import FIRST_S, LONGEST_S, REFUSALS_PER_S, FloodThrottle
from gateway.transports.mqtt import MqttClient
from rigs.daemon import Daemon, Mosquitto, eventually
from tests.shoes import MqttShoe, register, stance

EVERYONE = {"solebase/v1/+/up"}


def test_a_flood_is_muted_for_longer_each_time_and_a_busy_shoe_never():
    now = 0.0
    throttle = FloodThrottle(
        Keyring(Credential.of(Principal(name), name) for name in "ab"), lambda: now
    )
    for _ in range(1000):
        now += 0.02
        throttle.refused("a")
    assert throttle.filters() == EVERYONE
    for length_s in (FIRST_S, 2 * FIRST_S, 4 * FIRST_S, LONGEST_S, LONGEST_S):
        for _ in range(2 * REFUSALS_PER_S):
            throttle.refused("a")
        now += length_s - 0.1
        assert throttle.filters() == {"solebase/v1/b/up"}
        now += 0.2
        assert throttle.filters() == EVERYONE


async def test_a_client_receives_only_its_latest_filters(needs_mosquitto, tmp_path):
    heard = asyncio.Queue()

    async def hears_only(wanted):
        async with asyncio.timeout(30):
            while True:
                for topic in ("to/a", "to/b", "end"):
                    client.publish(topic, b"")
                found = set()
                while (topic := await heard.get()) != "end":
                    found.add(topic)
                if found == wanted:
                    return True

    with Mosquitto(tmp_path) as broker:
        address = BrokerAddress("127.0.0.1", broker.port)
        client = MqttClient(address, "end", lambda topic, _: heard.put_nowait(topic))
        async with running(client.run()):
            await client.connected.wait()
            for topics, wanted in ("to/+", "ab"), ("to/b", "b"), ("to/+", "ab"):
                client.subscribe({"end", topics})
                assert await hears_only({f"to/{name}" for name in wanted})


def test_registered_shoes_are_heard_while_a_flood_is_muted(needs_mosquitto, tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, "--broker-url", f"mqtt://127.0.0.1:{broker.port}") as gateway,
        closing(MqttShoe(gateway, register(gateway))) as early,
    ):

        def refusals():
            return gateway.log.read_text().count("An unregistered client floods")

        def flood():
            for number in range(500):
                sent = early.client.publish(f"solebase/v1/nobody-{number}/up", b"{}", qos=1)
            sent.wait_for_publish(30)
            return refusals()

        def is_acknowledged(shoe):
            shoe.send(stance(1))
            return (shoe.hear() or {}).get("seq") == 1

        eventually(flood)
        with closing(MqttShoe(gateway, register(gateway))) as late:
            eventually(lambda: is_acknowledged(early))
            eventually(lambda: is_acknowledged(late))
        assert [len(gateway.items(shoe.id, "strides")) for shoe in (early, late)] == [1, 1]
        assert refusals() == 1
        assert gateway.get("/health")["status"] == "ok"
