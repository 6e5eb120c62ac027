"""A real gateway with many calibrated shoes, and timed rounds of walking."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import psutil

from api.cli.serve import allow_many_files
from benchmarks import processes
from benchmarks.throughput import baseline
from gateway.emulator.runner import Step
from pipelines.gait.layout import FEET, Layout
from rigs.clients import HttpLoadClient, MqttLoadClient
from rigs.closed_loop import CALIBRATION, RATE_HZ, SCALE, ClosedLoopLoad, Sent, VirtualShoe
from rigs.daemon import Daemon, Mosquitto

Way = Literal["mosquitto", "embedded", "http"]

SHOES = 200
WINDOW = 4
"""How many stances a shoe keeps unacknowledged. With 200 shoes, that fills a commit."""


@dataclass(frozen=True)
class Round:
    """From the first stance's sending to the last one's `ack`."""

    strides: int
    sparse: int
    seconds: float
    busy_s: float
    """The gateway's processor time."""
    resident_mb: float
    sent: Sent

    @property
    def strides_per_s(self) -> float:
        """The throughput."""
        return self.strides / self.seconds

    @property
    def busy_ms(self) -> float:
        """The gateway's processor time for each stride."""
        return 1000 * self.busy_s / self.strides


class Trial:
    """A running gateway, its broker and its shoes. Make one with `trial_of`."""

    def __init__(self, gateway: Daemon, broker: Mosquitto, load: ClosedLoopLoad) -> None:
        self.gateway = gateway
        self._broker = broker
        self.load = load

    @property
    def resident_mb(self) -> float:
        """The gateway's memory now."""
        return processes.resident_mb(self.gateway.process.pid)

    @property
    def busy_s(self) -> float:
        """The gateway's processor time so far."""
        return processes.busy_s(self.gateway.process.pid)

    async def round(self, strides: int, window: int = WINDOW, *, live: bool = False) -> Round:
        """Time about that many strides in all. Their memory is the most that was seen."""
        runners = self.load.runners
        each, resident = max(1, strides // len(runners)), [self.resident_mb]
        sparse = sum(one.shoe.tally.sparse for one in runners)
        busy_s, began = self.busy_s, time.perf_counter()
        walking = asyncio.create_task(self.load.walk(each, window, live=live))
        while not walking.done():
            await asyncio.wait([walking], timeout=0.25)
            resident.append(self.resident_mb)
        seconds, busy_s = time.perf_counter() - began, self.busy_s - busy_s
        sparse = sum(one.shoe.tally.sparse for one in runners) - sparse
        return Round(each * len(runners), sparse, seconds, busy_s, max(resident), walking.result())

    async def baseline(self, sent: Sent) -> float:
        """Return the bare subscriber's messages a second. The gateway is suspended meanwhile."""
        with self._suspended():
            return await baseline.messages_per_s(self._broker.port, self.gateway.folder, sent)

    def check(self) -> None:
        """Raise unless every stance became one stride, and every sparse one was read as such."""
        for one in self.load.runners:
            device, tally = self.gateway.get(f"/v1/devices/{one.device}"), one.shoe.tally
            if (device["strides"], device["sparse"]) != (tally.made, tally.sparse):
                raise RuntimeError(f"{one.device} made {tally}, but the gateway has {device}")

    @contextmanager
    def _suspended(self) -> Iterator[None]:
        process = psutil.Process(self.gateway.process.pid)
        process.suspend()
        try:
            yield
        finally:
            process.resume()


@asynccontextmanager
async def trial_of(
    layout: Layout,
    walks: Sequence[Sequence[Step]],
    shoes: int,
    way: Way = "mosquitto",
    queued: int = 0,
    *,
    behind: bool = False,
) -> AsyncIterator[Trial]:
    """Start a gateway at its defaults, give each pair of shoes a patient, and calibrate them.

    Shoes that share a walk begin at different steps, so that no two have the same model.
    `queued` is how many messages Mosquitto holds for a client. The baseline needs 0: no limit.
    """
    allow_many_files()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        lines = "allow_anonymous true", f"max_queued_messages {queued}"
        broker = stack.enter_context(Mosquitto(folder, *lines))
        flags = ["--broker-url", f"mqtt://127.0.0.1:{broker.port}"] if way == "mosquitto" else []
        gateway = stack.enter_context(Daemon(folder, *flags))
        runners = []
        for number in range(shoes):
            lap, walk = divmod(number, len(walks))
            device, token = register(gateway, number, layout)
            runners.append(VirtualShoe(device, token, walks[walk], 7 * lap, behind=behind))
        if way == "http":
            load = ClosedLoopLoad(runners, partial(HttpLoadClient.open, gateway.http_port))
        else:
            load = ClosedLoopLoad(runners, partial(MqttLoadClient.open, gateway.mqtt_port))
        await load.walk(CALIBRATION, window=4)
        yield (trial := Trial(gateway, broker, load))
        trial.check()


def register(gateway: Daemon, number: int, layout: Layout) -> tuple[str, str]:
    """Return a new shoe's id and token."""
    patient, device = f"patient-{number // 2}", f"shoe-{number}"
    if number % 2 == 0:
        gateway.http.post("/v1/patients", json={"id": patient, "name": patient}).raise_for_status()
    shoe = {"id": device, "foot": FEET[number % 2], "layout": layout.name, "patient": patient}
    answer = gateway.http.post("/v1/devices", json=shoe | {"rate_hz": RATE_HZ, "scale": SCALE})
    return device, answer.raise_for_status().json()["token"]
