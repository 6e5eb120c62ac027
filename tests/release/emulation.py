"""A whole gateway on a clock that the caller moves, and emulated devices that post to it."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import httpx

from api.rest.server import serve
from gateway.config import Config
from gateway.protocol.codec import Encoding, decode_down, split
from gateway.services.wiring import Services
from rigs.daemon import eventually

START = 1_767_603_600.0
"""2026-01-05 at 09:00 UTC, when a release's gateway starts. Nothing depends on the real date."""
ADMIN_TOKEN = "the-admin-token-of-these-tests"


class Gateway:
    """What `solebase serve` runs, on loopback. Its time is START plus `elapsed_s`."""

    def __init__(self, elapsed_s):
        self.elapsed_s = elapsed_s

    def now(self):
        return START + self.elapsed_s

    def call(self, method, route, **request):
        response = self.http.request(method, route, **request)
        assert response.is_success, f"{method} {route}: {response.text}"
        return response

    def get(self, route, **query):
        return self.call("GET", route, params=query or None).json()

    def post(self, route, body):
        return self.call("POST", route, json=body).json()

    def items(self, route, **query):
        page = self.get(route, limit=1000, **query)
        assert page["next"] is None
        return page["items"]

    def run(self, coroutine):
        """Run something in the gateway's event loop, and return its result."""
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result()


@contextmanager
def running(folder, elapsed_s, token=ADMIN_TOKEN, **settings):
    """Yield a `Gateway` on a data folder. Without a `token`, it makes its own or keeps it."""
    gateway, started = Gateway(elapsed_s), Future()
    config = Config(data_dir=folder, http_port=0, mqtt_port=0, admin_token=token, **settings)

    async def live():
        try:
            async with serve(config) as service:
                gateway.loop, stop = asyncio.get_running_loop(), asyncio.Event()
                started.set_result((service, stop))
                await stop.wait()
        except BaseException as error:
            started.set_exception(error)
            raise

    thread = threading.Thread(target=lambda: asyncio.run(live()), daemon=True)
    with patch("gateway.daemon.Services", partial(Services, now=gateway.now, steady=gateway.now)):
        thread.start()
        service, stop = started.result()
    gateway.services, gateway.url = service.gateway.services, service.url
    gateway.token = token or service.gateway.new_admin_token
    headers = bearing(gateway.token) if gateway.token else {}
    try:
        with httpx.Client(base_url=service.url, headers=headers, trust_env=False) as gateway.http:
            gateway.http.timeout = 60
            yield gateway
    finally:
        gateway.loop.call_soon_threadsafe(stop.set)
        thread.join()


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


class Emulated:
    """One of `devices.py`, with its firmware. `heard` is each answer, and after which reading."""

    def __init__(self, device, gateway, token):
        self.device, self.gateway, self.token = device, gateway, token
        self.firmware, self.deaf_from = device.firmware(), device.deaf_from
        self.made, self.heard = 0, []
        self._readings = device.readings()
        self._next = next(self._readings)

    @classmethod
    def resumed(cls, device, gateway, token, made, heard):
        """Return the device as it was after so many readings and these answers."""
        self = cls(device, gateway, token)
        for after, message in heard:
            while self.made < after:
                self._read()
            self.firmware.receive(decode_down(message.encode()))
        self.firmware.due(gateway.now(), 0)  # It has answered those commands already.
        while self.made < made:
            self._read()
        self.firmware.reconnected()
        self.deaf_from = None
        return self

    @property
    def next_s(self):
        """When the next reading ends, since the gateway's start."""
        return self.device.on_s + self._next[1]

    def advance(self):
        """Take the next reading, and send it."""
        self.gateway.elapsed_s = max(self.gateway.elapsed_s, self.next_s)
        self._read()
        self.talk()

    def talk(self):
        """Carry messages both ways, and wait for the gateway to learn, until all is quiet."""
        gateway, route = self.gateway, f"/v1/devices/{self.device.id}/packets"
        while True:
            due = self.firmware.due(gateway.now(), gateway.elapsed_s - self.device.on_s)
            body = Encoding.JSON.encode(due)
            answer = gateway.call("POST", route, content=body, headers=bearing(self.token))
            if self.deaf_from and self.made >= self.deaf_from:
                return
            learning = gateway.services.training.unfinished
            eventually(lambda: not gateway.services.training.unfinished)
            for message in split(answer.content):
                self.firmware.receive(decode_down(message))
                self.heard.append((self.made, message.decode()))
            if not (learning or any("command" in message for message in answer.json())):
                return

    def _read(self):
        start_s, _, values = self._next
        self.device.read(self.firmware, values, start_s)
        self.made += 1
        self._next = next(self._readings)


def advance_together(emulated, until_s):
    """Have devices take all their readings up to a time, in order."""
    while (first := min(emulated, key=lambda one: one.next_s)).next_s <= until_s:
        first.advance()
    first.gateway.elapsed_s = max(first.gateway.elapsed_s, until_s)
