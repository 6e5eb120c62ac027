"""Where a stride's processor time goes: the real services in this process, with no network.

python -m benchmarks.throughput.stages [--dense] [--shoes N] [--strides N] [--profile STAGE]

Each round, every shoe sends four stances, which share a commit. Summaries are brought up to date
every fifth round. `--dense` takes synthetic walks on 99 sensors in place of recorded ones on 8.
"""

import argparse
import asyncio
import cProfile
import pstats
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from benchmarks.tables import table
from gateway.clinic import patient_changes
from gateway.clinic.worker import SummaryWorker
from gateway.control.controller import Controller
from gateway.control.insole.controller import InsoleController
from gateway.control.insole.device import Device
from gateway.control.insole.estimator import StrideEstimator
from gateway.emulator.runner import Step
from gateway.emulator.shoe import Shoe
from gateway.ingest import batch
from gateway.ingest.service import IngestService
from gateway.protocol.codec import Encoding
from gateway.services.wiring import Services
from gateway.store.clinic import patients
from gateway.store.database import open_database
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import FEET, Layout
from rigs.closed_loop import BACKLOG_S, CALIBRATION, RATE_HZ, SCALE, recorded, synthetic

_AT_ONCE, _ROUNDS_A_SUMMARY = 4, 5
_STAGES: dict[str, list[tuple[object, str]]] = {
    "estimating": [(batch, "infer_together"), (StrideEstimator, "stride")],
    "checks": [(InsoleController, "prepare"), (Controller, "receive"), (Controller, "reply")],
    "writes": [(IngestService, "_store")],
}
"""Each one's time leaves out that of the stages which it calls."""


class _Timer:
    """Adds up the writer thread's processor time by stage, and may profile one of them."""

    def __init__(self, profiled: str | None) -> None:
        self.spent_s: dict[str, float] = dict.fromkeys([*_STAGES, "summaries"], 0.0)
        self.profile, self._profiled = cProfile.Profile(), profiled
        self._open: list[str] = []

    @contextmanager
    def timing(self) -> Iterator[None]:
        with ExitStack() as stack:
            for stage, methods in _STAGES.items():
                for owner, name in methods:
                    timed = self._timed(stage, getattr(owner, name))
                    stack.enter_context(patch.object(owner, name, timed))
            if self._profiled == "summaries":
                stack.enter_context(patch.object(asyncio, "to_thread", self._in_this_thread))
            yield

    def _timed(self, stage: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **named: Any) -> Any:
            self._open.append(stage)
            began = time.thread_time()
            try:
                with self.profile if stage == self._profiled else nullcontext():
                    return method(*arguments, **named)
            finally:
                spent_s = time.thread_time() - began
                self.spent_s[self._open.pop()] += spent_s
                if self._open:
                    self.spent_s[self._open[-1]] -= spent_s

        return timed

    async def _in_this_thread(self, work: Callable[..., Any], *arguments: Any) -> Any:
        return self.profile.runcall(work, *arguments)


class _Wearer:
    """A shoe that goes round a walk without a rest, and is answered as an HTTP relay is."""

    def __init__(self, device: Device, walk: Sequence[Step]) -> None:
        self.device, self.shoe = device, Shoe(device.layout.size, SCALE, RATE_HZ, boot=1)
        self._steps, self._booted_at = _laps(walk), time.monotonic() - BACKLOG_S

    async def walk(self, ingest: IngestService, strides: int) -> None:
        for start_s, field in islice(self._steps, strides):
            self.shoe.step(field, start_s)
        due = self.shoe.due(now := time.monotonic(), now - self._booted_at)
        for message in await ingest.relay(self.device.id, list(map(Encoding.JSON.encode, due))):
            self.shoe.receive(message)


def _laps(walk: Sequence[Step]) -> Iterator[Step]:
    lap_s, offset_s = (walk[-1][0] - walk[0][0]) * len(walk) / (len(walk) - 1), -walk[0][0]
    while True:
        yield from ((start_s + offset_s, field) for start_s, field in walk)
        offset_s += lap_s


async def _calibrated(
    services: Services, layout: Layout, walks: Sequence[Sequence[Step]], shoes: int
) -> list[_Wearer]:
    wearers = []
    for number in range(shoes):
        patient = patients.Patient(id=f"patient-{number // 2}", name="Walker")
        if number % 2 == 0:
            await services.database.write(partial(patients.add, patient=patient, now=time.time()))
        device = Device(f"shoe-{number}", FEET[number % 2], layout, RATE_HZ, SCALE)
        assign = partial(patient_changes.assign, device=device.id, patient=patient.id, until=None)
        await services.devices.register(device, assign)
        wearers.append(wearer := _Wearer(device, walks[number % len(walks)]))
        await wearer.walk(services.ingest, CALIBRATION)
    while waiting := [one for one in wearers if not one.shoe.flash.plan]:
        await asyncio.sleep(0.2)
        for one in waiting:
            await one.walk(services.ingest, 0 if services.training.unfinished else 1)
    return wearers


async def _row(layout: Layout, shoes: int, strides: int, profiled: str | None) -> list[str]:
    walks = recorded() if layout is ULTRAFLEX_8 else synthetic(layout, min(shoes, 10))
    timer, rounds = _Timer(profiled), strides // _AT_ONCE
    with TemporaryDirectory() as folder, open_database(Path(folder)) as engine:
        summaries = SummaryWorker(services := Services(engine))
        async with services.running():
            wearers = await _calibrated(services, layout, walks, shoes)
            before = Counter({one: one.shoe.tally.sparse for one in wearers})
            with timer.timing():
                for done in range(1, rounds + 1):
                    await asyncio.gather(*(one.walk(services.ingest, _AT_ONCE) for one in wearers))
                    if done % _ROUNDS_A_SUMMARY == 0 or done == rounds:
                        began = time.process_time()
                        for number in range(0, shoes, 2):
                            await summaries.catch_up(f"patient-{number // 2}", 600)
                        timer.spent_s["summaries"] += time.process_time() - began
    if profiled:
        pstats.Stats(timer.profile).sort_stats("cumtime").print_stats(70)
    made = rounds * _AT_ONCE * shoes
    sparse = sum(one.shoe.tally.sparse for one in wearers) - before.total()
    spent_s = [*timer.spent_s.values(), sum(timer.spent_s.values())]
    spent = (f"{1000 * seconds / made:.2f}" for seconds in spent_s)
    return [str(layout.size), f"{100 * sparse / made:.0f} %", *spent]


def main() -> None:
    """Measure, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dense", action="store_true")
    parser.add_argument("--shoes", type=int, default=20)
    parser.add_argument("--strides", type=int, default=100)
    parser.add_argument("--profile", choices=[*_STAGES, "summaries"])
    asked = parser.parse_args()
    layout = PEDAR_99 if asked.dense else ULTRAFLEX_8
    row = asyncio.run(_row(layout, asked.shoes, asked.strides, asked.profile))
    header = ["sensors", "sparse", "estimating, ms", "checks", "writes", "summaries", "in all"]
    print(table(header, [row]))


if __name__ == "__main__":
    main()
