"""Motion and waveform sensors, and the shoes that follow them, through a real hub and database.

python -m benchmarks.sensors [--data FOLDER] [--only activity|waveforms|shoes]

The reference devices talk to the hub in one process, on a clock that the benchmark moves. A lesson
and a command take no time on it.
"""

import argparse
import asyncio
import os
import random
import tempfile
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import activity as dsads
from gateway.clinic import patient_changes, training_data
from gateway.control.device import Device
from gateway.control.kinds import AnyDevice
from gateway.control.motion.device import Method, MotionDevice, MotionSettings
from gateway.control.motion.training import Labelled
from gateway.emulator.firmware import Firmware
from gateway.emulator.motion import MotionSensor
from gateway.emulator.patch import Patch
from gateway.emulator.sensing import waveform_device
from gateway.emulator.shoe import Shoe
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Ack
from gateway.services.wiring import Services
from gateway.store import schema
from gateway.store.clinic import patients
from gateway.store.database import open_database
from gateway.store.paging import Paging, every
from gateway.store.sensors import traces
from gateway.store.sensors.examples import Example
from pipelines.arrays import Floats
from pipelines.compressive.rate_control import snr_db
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.recordings.waveforms import read_waveform

Table = tuple[str, dict[str, list[list[float]]]]
"""A title, and each row's figures for every person or record."""

PATIENT = "wearer"
RECORD_S = 300
STAIRS_SHIFT = 1.6
"""On stairs, the log of a sensor's load rises by this much from the heel to the toe."""
ROUND = ("walk",) * 10 + ("stairs down",) * 4 + ("stand",) * 2
"""The windows of 4 s that a walker goes through, again and again."""
ROUNDS, LEARNING_ROUNDS = 12, 3


class Bench:
    """A services, and one patient's devices. All were switched on when the clock began."""

    def __init__(self) -> None:
        self.began = self.now = 1.9e9
        self.worn: dict[str, Firmware] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Bench"]:
        """Start the hub on an empty database."""
        with tempfile.TemporaryDirectory() as folder, open_database(Path(folder)) as engine:
            self.services = Services(engine, lambda: self.now, lambda: self.now)
            async with self.services.running():
                patient = patients.Patient(id=PATIENT, name=PATIENT)
                await self.services.database.write(lambda db: patients.add(db, patient, self.now))
                yield self

    async def put_on(self, device: AnyDevice, firmware: Firmware) -> None:
        """Register a device for the patient."""
        await self.services.devices.register(
            device, partial(patient_changes.assign, device=device.id, patient=PATIENT)
        )
        self.worn[device.id] = firmware
        await self.talk(device.id, 0.0)

    async def taught(self, lessons: dsads.Half, method: Method) -> MotionSensor:
        """Put on a motion sensor, and teach it."""
        device = MotionDevice("hip", dsads.BODY, 0.001, MotionSettings(method))
        await self.put_on(device, sensor := MotionSensor(device))
        new, labelled = Example(source="file"), Labelled(lessons.values, tuple(lessons.labels))
        await self.services.database.transact(
            lambda at: training_data.add(at, "hip", 0, new, labelled)
        )
        await self.talk("hip", 0.0)
        return sensor

    async def talk(
        self, device: str, at_s: float, arrives: Callable[[object], bool] = lambda _: True
    ) -> None:
        """Move the clock, and carry messages both ways until all is quiet."""
        self.now, firmware = self.began + at_s, self.worn[device]
        while True:
            due = filter(arrives, firmware.due(self.now, at_s))
            answers = await self.services.ingest.relay(
                device, [Encoding.MSGPACK.encode(one) for one in due]
            )
            learning = self.services.training.unfinished
            while self.services.training.unfinished:  # noqa: ASYNC110 - The learner has no event to wait for.
                await asyncio.sleep(0.002)
            for answer in filter(arrives, answers):
                firmware.receive(answer)
            if not learning and all(isinstance(answer, Ack) for answer in answers):
                return

    def all(self, device: str, what: str) -> list[Any]:
        """Return the whole of one of a device's lists."""
        return list(every(partial(getattr(self.services.database.queries, what), device), Paging()))


async def _recognise(train: dsads.Half, test: dsads.Half, method: Method) -> list[float]:
    async with Bench().running() as bench:
        sensor, window_s = await bench.taught(train, method), dsads.BODY.window_s
        for at, motion in enumerate(test.values):
            sensor.read(motion, at * window_s)
            await bench.talk("hip", (at + 1) * window_s)
        results = [window.result for window in bench.all("hip", "windows")]
    right = [one.activity == label for one, label in zip(results, test.labels, strict=True)]
    samples = sum(one.samples for one in results) / test.values.size
    power_mw = float(np.mean([one.power_mw for one in results]))
    return [100 * float(np.mean(right)), 100 * samples, power_mw, sensor.flash.command]


async def activity(data: Path) -> Table:
    """Teach each person's first half, and play the second."""
    methods: tuple[Method, ...] = "full", "allocated", "power_tree"
    people = [dsads.halves(data / "dsads", person) for person in dsads.PEOPLE]
    rows = {str(one): [await _recognise(*halves, one) for halves in people] for one in methods}
    return "method | right, % | samples, % | power, mW | commands", rows


async def _compress(record: Path, loss: float) -> list[float]:
    """Score every window after the calibration that was not sent in full, lost or not."""
    waveform, chance = read_waveform(record), random.Random(0)
    device = waveform_device(record.name, waveform)
    patch, window_s, snrs_db, sent = Patch(device), device.window_s, [], []
    signal = waveform.values[: int(RECORD_S / window_s) * device.frames]
    async with Bench().running() as bench:
        await bench.put_on(device, patch)
        for at, true in enumerate(signal.reshape(-1, device.frames)):
            samples, sparse = patch.tally.samples, patch.tally.sparse
            patch.read(true, at * window_s)
            sent += [patch.tally.samples - samples] * bool(patch.flash.plan)
            await bench.talk(device.id, (at + 1) * window_s, lambda _: chance.random() >= loss)
            if patch.tally.sparse > sparse:
                whose, middle = [schema.windows.c.device == device.id], bench.now - window_s / 2
                query = partial(traces.trace, device=device, whose=whose, since=middle)
                pieces = (await bench.services.database.read(partial(query, until=middle))).pieces
                values = pieces[0].values if pieces else []
                snrs_db.append(snr_db(true, np.array(values, dtype=float)) or 0 if values else 0)
    held = np.greater_equal(snrs_db, device.settings.min_snr_db)
    shares = [100 * float(held.mean()), 100 * float(np.mean(sent)) / device.frames]
    return [*shares, float(np.median(snrs_db)), float(np.percentile(snrs_db, 5))]


async def waveforms(data: Path) -> Table:
    """Play the start of each record under the default settings."""
    records = [header.with_suffix("") for header in sorted((data / "mitdb").glob("*.hea"))]
    rows = {
        f"{100 * loss:g} %": [await _compress(record, loss) for record in records]
        for loss in (0.0, 0.2)
    }
    return "loss | held, % | samples sent, % | median SNR, dB | 5th percentile, dB", rows


async def _walk(
    seed: int, halves: Sequence[dsads.Half], *, toe_first: bool, following: bool
) -> list[float]:
    """The motion is a real person's, and the pressure a synthetic walker's."""
    lessons, played = (
        dsads.Half(half.values[kept], np.array(half.labels)[kept].tolist())
        for half in halves
        for kept in [np.isin(half.labels, ROUND)]
    )
    motions = {name: cycle(played.values[np.array(played.labels) == name]) for name in ROUND}
    on_stairs = np.exp(STAIRS_SHIFT * (ULTRAFLEX_8.positions[:, 1] - 0.5))
    strides = Walker(ULTRAFLEX_8, seed=seed).strides("left")
    truths: list[tuple[str, bool, Floats]] = []
    first, field = next(strides)
    async with Bench().running() as bench:
        await bench.put_on(Device("shoe", "left", ULTRAFLEX_8, 100.0, 0.25), shoe := Shoe(8, 0.25))
        sensor = await bench.taught(lessons, "allocated") if following else None
        for at, doing in enumerate(islice(cycle(ROUND), ROUNDS * len(ROUND))):
            if at == LEARNING_ROUNDS * len(ROUND):
                learned, samples = len(truths), shoe.tally.samples
            while (end_s := (first + len(field)) / 100) <= 4 * (at + 1):
                if doing != "stand":
                    if doing != "walk":
                        field = (field[::-1] if toe_first else field) * on_stairs
                    truths.append((doing, ROUND[(at - 1) % len(ROUND)] == doing, field))
                    shoe.step(field, first / 100)
                    await bench.talk("shoe", end_s)
                first, field = next(strides)
            if sensor:
                sensor.read(next(motions[doing]), 4 * at)
                await bench.talk("hip", 4 * (at + 1))
                await bench.talk("shoe", 4 * (at + 1))
        served, events = bench.all("shoe", "strides")[learned:], bench.all("shoe", "events")
    errors: dict[str, list[float]] = {"walk": [], "stairs down": [], "settled": []}
    for stride, (doing, settled, field) in zip(served, truths[learned:], strict=True):
        errors[doing].append(stride.metrics["mean_peak"].value / field.max(axis=0).mean() - 1)
        errors["settled"] += errors[doing][-1:] * (settled and doing != "walk")
    read = (shoe.tally.samples - samples) / sum(field.size for *_, field in truths[learned:])
    faults = sum(event.kind == "sensor_fault" for event in events)
    rms = [100 * float(np.sqrt(np.mean(np.square(own)))) for own in errors.values()]
    return [*rms, 100 * read, faults]


async def shoes(data: Path) -> Table:
    """Walk a default shoe on the level and on stairs, with a motion sensor and without."""
    people = {person: dsads.halves(data / "dsads", person) for person in dsads.PEOPLE[:3]}
    rows = {
        f"{stairs}, {plans}": [
            await _walk(*person, toe_first=toe_first, following=following)
            for person in people.items()
        ]
        for stairs, toe_first in (("load forward", False), ("and toe first", True))
        for plans, following in (("one plan", False), ("following", True))
    }
    errors = "level error, % | stairs error, % | after their first 4 s, %"
    return f"stairs, shoe | {errors} | samples, % | false faults", rows


def main() -> None:
    """Print the tables, in Markdown. Each figure is a mean, with its range."""
    parts = {part.__name__: part for part in (activity, waveforms, shoes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default=os.environ.get("SOLEBASE_DATA", "../shared/data"))
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    for part in [given.only] if given.only else parts:
        title, rows = asyncio.run(parts[part](Path(given.data)))
        print(f"\n| {title} |\n" + "|---" * (title.count("|") + 1) + "|")
        for name, found in rows.items():
            cells = (
                f"{x.mean():.3g} ({x.min():.3g} to {x.max():.3g})" for x in np.transpose(found)
            )
            print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
