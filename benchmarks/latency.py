"""How long the running gateway takes to learn a plan, and to serve a stride.

python -m benchmarks.latency

A stride's delay runs from the shoe's send until REST has returned it. The baseline, in the same
run, is a commit of the same message to a bare SQLite file plus one request to /health.
"""

import asyncio
import sqlite3
import tempfile
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.tables import Block, table
from gateway.control.insole.device import Device, Settings
from gateway.emulator.provisioning import AdminClient, Transport, admin_client
from gateway.emulator.shoe import Shoe
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Down
from gateway.tasks import running
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import Layout
from pipelines.gait.walker import Walker
from rigs.daemon import TOKEN, Daemon

BLOCK = Block("latency", "python -m benchmarks.latency", timed=True)
CALIBRATION, STRIDES = 20, 200
_TRANSPORTS: dict[str, Transport] = {"MQTT": "mqtt", "HTTP": "http"}


class _Trial:
    """One synthetic shoe, which waits for each stride to be served before it takes the next."""

    def __init__(self, admin: AdminClient, layout: Layout, transport: Transport) -> None:
        self._admin = admin
        self._transport = transport
        self._device = Device(f"{layout.name}-{transport}", "left", layout, 100.0, 0.25, Settings())
        self._shoe = Shoe(layout.size, 0.25)
        self._heard = asyncio.Event()
        self.planning_s = 0.0
        self.delays_s: list[float] = []
        self.message = b""

    def heard(self, message: Down) -> None:
        self._shoe.receive(message)
        self._heard.set()

    def connected(self) -> None:
        self._heard.set()

    async def run(self) -> None:
        radio = (await self._admin.provision(self._device, self._transport, Encoding.JSON))(self)
        shoe, cursor = self._shoe, ""
        steps = islice(Walker(self._device.layout).strides("left"), CALIBRATION + STRIDES)
        async with asyncio.timeout(300), running(radio.run()):
            await self._next()
            for frame, field in steps:
                self.message = Encoding.JSON.encode(shoe.step(field, frame / 100))
                sent = time.perf_counter()
                radio.send(shoe.due(time.monotonic(), frame / 100))
                while shoe.outbox.held:
                    await self._next()
                route = f"/v1/devices/{self._device.id}/strides?after={cursor}"
                (stride,) = (await self._admin.call("GET", route))["items"]
                self.delays_s.append(time.perf_counter() - sent)
                cursor = stride["id"]
                while shoe.tally.made == CALIBRATION and not shoe.flash.plan:
                    await self._next()
                    self.planning_s = time.perf_counter() - sent

    async def _next(self) -> None:
        await self._heard.wait()
        self._heard.clear()


async def _baseline_s(admin: AdminClient, folder: Path, message: bytes) -> float:
    times = []
    with closing(sqlite3.connect(folder / "baseline.db")) as database:
        database.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE IF NOT EXISTS t (m)"
        )
        for _ in range(STRIDES):
            began = time.perf_counter()
            with database:
                database.execute("INSERT INTO t VALUES (?)", [message])
            await admin.call("GET", "/health")
            times.append(time.perf_counter() - began)
    return float(np.median(times))


async def _measure(gateway: Daemon) -> list[list[str]]:
    rows = []
    async with admin_client(gateway.url, TOKEN) as admin:
        for layout in (ULTRAFLEX_8, PEDAR_99):
            for name, transport in _TRANSPORTS.items():
                await (trial := _Trial(admin, layout, transport)).run()
                median, worst = np.percentile(trial.delays_s, [50, 100])
                ratio = median / await _baseline_s(admin, gateway.folder, trial.message)
                times = (f"{trial.planning_s:.2f}", f"{1000 * median:.0f}", f"{1000 * worst:.0f}")
                rows.append([f"{layout.size} sensors, {name}", *times, f"{ratio:.1f}"])
    return rows


def main() -> None:
    """Measure, and write the table."""
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder)) as gateway:
        rows = asyncio.run(_measure(gateway))
    columns = ["shoe", "plan, s", "median stride, ms", "worst, ms", "median over baseline"]
    BLOCK.publish(table(columns, rows))


if __name__ == "__main__":
    main()
