"""MQTT on an event loop that, like Windows' default one, cannot watch sockets for others."""

import asyncio
import threading

from gateway.config import load_config
from gateway.daemon import run_gateway
from gateway.tasks import running
from gateway.transports.address import BrokerAddress
from gateway.transports.mqtt import MqttClient
from gateway.transports.selector_loop import selector_loop
from rigs.daemon import Mosquitto


class LikeTheProactor(asyncio.SelectorEventLoop):
    add_reader = asyncio.AbstractEventLoop.add_reader
    add_writer = asyncio.AbstractEventLoop.add_writer


def run(work):
    with asyncio.Runner(loop_factory=LikeTheProactor) as runner:
        return runner.run(asyncio.wait_for(work, 60))


def test_messages_cross_in_order_on_the_callers_thread_and_nothing_is_left(
    needs_mosquitto, tmp_path
):
    async def exchange():
        heard = asyncio.Queue()

        def note(topic, payload):
            heard.put_nowait((payload, threading.current_thread()))

        client = MqttClient(BrokerAddress("127.0.0.1", broker.port), "a", note)
        async with running(client.run()):
            await client.connected.wait()
            for message in sent:
                client.publish("a", message)
            return [await heard.get() for _ in sent], client

    sent = [b"%d" % number for number in range(200)]
    with Mosquitto(tmp_path) as broker:
        heard, client = run(exchange())
    assert heard == [(message, threading.current_thread()) for message in sent]
    assert not client.connected.is_set()
    assert not asyncio.all_tasks(selector_loop())


def test_the_gateway_reaches_its_own_broker(tmp_path):
    async def start():
        async with run_gateway(load_config(data_dir=tmp_path, mqtt_port=0)) as gateway:
            await gateway.mqtt.connected.wait()
            return gateway.problems()

    assert "broker" not in run(start())
