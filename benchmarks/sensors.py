"""Motion and waveform sensors, and shoes that follow them, through a real gateway and database.

python -m benchmarks.sensors [activity] [waveforms] [shoes]

The emulated devices and the gateway's services run in one process, on a clock that the benchmark
moves. Training and commands take no time on it.
"""

import asyncio
import random
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import Block, chosen, span, table
from gateway.clinic import patient_changes, training_data
from gateway.control.insole.device import Device
from gateway.control.kinds import AnyDevice
from gateway.control.motion.device import Method, MotionDevice, MotionSettings
from gateway.control.motion.training import Labelled
from gateway.emulator.firmware import Firmware
from gateway.emulator.motion import MotionSensor
from gateway.emulator.replay import waveform_device
from gateway.emulator.shoe import Shoe
from gateway.emulator.waveform import CompressingPatch
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Ack
from gateway.services.wiring import Services
from gateway.store import schema
from gateway.store.clinic import patients
from gateway.store.database import open_database
from gateway.store.examples import Example
from gateway.views import traces
from gateway.views.paging import Paging, every
from pipelines.arrays import Floats
from pipelines.compressive.rate_control import snr_db
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.recordings.waveforms import read_waveform
from rigs import dsads
from rigs.recordings import DATA, mitdb

PATIENT = "wearer"
RECORD_S = 300
STAIRS_SHIFT = 1.6
"""On stairs, the log of a sensor's load rises by this much from the heel to the toe."""
ROUND = ("walk",) * 10 + ("stairs down",) * 4 + ("stand",) * 2
"""The windows of 4 s that a walker goes through, again and again."""
ROUNDS, TRAINING_ROUNDS = 12, 3


class Simulation:
    """A gateway, and one patient's devices. All were switched on when the clock began."""

    def __init__(self) -> None:
        self.began = self.now = 1.9e9
        self.worn: dict[str, Firmware] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Simulation"]:
        """Start the services on an empty database."""
        with tempfile.TemporaryDirectory() as folder, open_database(Path(folder)) as engine:
            self.services = Services(engine, lambda: self.now, lambda: self.now)
            async with self.services.running():
                patient = patients.Patient(id=PATIENT, name=PATIENT)
                await self.services.database.write(lambda db: patients.add(db, patient, self.now))
                yield self

    async def add(self, device: AnyDevice, firmware: Firmware) -> None:
        """Register a device for the patient."""
        await self.services.devices.register(
            device, partial(patient_changes.assign, device=device.id, patient=PATIENT)
        )
        self.worn[device.id] = firmware
        await self.exchange(device.id, 0.0)

    async def add_trained_sensor(
        self, examples: dsads.LabelledWindows, method: Method
    ) -> MotionSensor:
        """Register a motion sensor, and train it."""
        device = MotionDevice("hip", dsads.BODY, 0.001, MotionSettings(method))
        await self.add(device, sensor := MotionSensor(device))
        new, labelled = Example(source="file"), Labelled(examples.values, tuple(examples.labels))
        await self.services.database.transact(
            lambda at: training_data.add(at, "hip", 0, new, labelled)
        )
        await self.exchange("hip", 0.0)
        return sensor

    async def exchange(
        self, device: str, at_s: float, arrives: Callable[[object], bool] = lambda _: True
    ) -> None:
        """Move the clock, and carry messages both ways until all is quiet."""
        self.now, firmware = self.began + at_s, self.worn[device]
        while True:
            due = filter(arrives, firmware.due(self.now, at_s))
            answers = await self.services.ingest.relay(
                device, [Encoding.MSGPACK.encode(one) for one in due]
            )
            training = self.services.training.unfinished
            while self.services.training.unfinished:  # noqa: ASYNC110 - There is no event to wait for.
                await asyncio.sleep(0.002)
            for answer in filter(arrives, answers):
                firmware.receive(answer)
            if not training and all(isinstance(answer, Ack) for answer in answers):
                return

    def all(self, device: str, what: str) -> list[Any]:
        """Return the whole of one of a device's lists."""
        return list(every(partial(getattr(self.services.database.queries, what), device), Paging()))


async def _recognise(
    train: dsads.LabelledWindows, test: dsads.LabelledWindows, method: Method
) -> list[float]:
    async with Simulation().running() as simulation:
        sensor, window_s = await simulation.add_trained_sensor(train, method), dsads.BODY.window_s
        for at, motion in enumerate(test.values):
            sensor.read(motion, at * window_s)
            await simulation.exchange("hip", (at + 1) * window_s)
        results = [window.result for window in simulation.all("hip", "windows")]
    right = [one.activity == label for one, label in zip(results, test.labels, strict=True)]
    samples = sum(one.samples for one in results) / test.values.size
    power_mw = float(np.mean([one.power_mw for one in results]))
    return [100 * float(np.mean(right)), 100 * samples, power_mw, sensor.flash.command]


async def activity() -> str:
    """Train on each person's first half, and play the second."""
    methods: tuple[Method, ...] = "full", "allocated", "power_tree"
    people = [dsads.halves(DATA / "dsads", person) for person in dsads.PEOPLE]
    rows = [
        [f"`{one}`", *_cells([await _recognise(*halves, one) for halves in people], [".3g"] * 4)]
        for one in methods
    ]
    header = ["`method`", "right, %", "samples, %", "modelled power, mW", "commands in 15 min"]
    return table(header, rows)


async def _compress(record: Path, loss: float) -> list[float]:
    """Score every window after the calibration that was not sent in full, lost or not."""
    waveform, chance = read_waveform(record), random.Random(0)
    device = waveform_device(record.name, waveform)
    patch, window_s, snrs_db, sent = CompressingPatch(device), device.window_s, [], []
    signal = waveform.values[: int(RECORD_S / window_s) * device.frames]
    async with Simulation().running() as simulation:
        await simulation.add(device, patch)
        for at, true in enumerate(signal.reshape(-1, device.frames)):
            samples, sparse = patch.tally.samples, patch.tally.sparse
            patch.read(true, at * window_s)
            sent += [patch.tally.samples - samples] * bool(patch.flash.plan)
            await simulation.exchange(
                device.id, (at + 1) * window_s, lambda _: chance.random() >= loss
            )
            if patch.tally.sparse > sparse:
                whose, middle = (
                    [schema.windows.c.device == device.id],
                    simulation.now - window_s / 2,
                )
                query = partial(traces.trace, device=device, chosen=whose, since=middle)
                pieces = (
                    await simulation.services.database.read(partial(query, until=middle))
                ).pieces
                values = pieces[0].values if pieces else []
                snrs_db.append(snr_db(true, np.array(values, dtype=float)) or 0 if values else 0)
    held = np.greater_equal(snrs_db, device.settings.min_snr_db)
    shares = [100 * float(held.mean()), 100 * float(np.mean(sent)) / device.frames]
    return [*shares, float(np.median(snrs_db)), float(np.percentile(snrs_db, 5))]


async def waveforms() -> str:
    """Play the start of each record under the default settings."""
    rows = []
    for name, loss in ("none", 0.0), ("20 %", 0.2):
        found = [await _compress(record, loss) for record in mitdb()]
        rows.append([name, *_cells(found, [".0f", ".0f", ".1f", ".1f"])])
    header = ["loss", "windows that hold 20 dB, %", "samples sent, %", "median SNR, dB"]
    return table([*header, "5th percentile, dB"], rows)


async def _walk(
    seed: int, halves: Sequence[dsads.LabelledWindows], *, toe_first: bool, following: bool
) -> list[float]:
    """The motion is a real person's, and the pressure a synthetic walker's."""
    examples, played = (
        dsads.LabelledWindows(half.values[kept], np.array(half.labels)[kept].tolist())
        for half in halves
        for kept in [np.isin(half.labels, ROUND)]
    )
    motions = {name: cycle(played.values[np.array(played.labels) == name]) for name in ROUND}
    on_stairs = np.exp(STAIRS_SHIFT * (ULTRAFLEX_8.positions[:, 1] - 0.5))
    strides = Walker(ULTRAFLEX_8, seed=seed).strides("left")
    truths: list[tuple[str, bool, Floats]] = []
    first, field = next(strides)
    async with Simulation().running() as simulation:
        await simulation.add(
            Device("shoe", "left", ULTRAFLEX_8, 100.0, 0.25), shoe := Shoe(8, 0.25)
        )
        sensor = await simulation.add_trained_sensor(examples, "allocated") if following else None
        for at, doing in enumerate(islice(cycle(ROUND), ROUNDS * len(ROUND))):
            if at == TRAINING_ROUNDS * len(ROUND):
                unscored, samples = len(truths), shoe.tally.samples
            while (end_s := (first + len(field)) / 100) <= 4 * (at + 1):
                if doing != "stand":
                    if doing != "walk":
                        field = (field[::-1] if toe_first else field) * on_stairs
                    truths.append((doing, ROUND[(at - 1) % len(ROUND)] == doing, field))
                    shoe.step(field, first / 100)
                    await simulation.exchange("shoe", end_s)
                first, field = next(strides)
            if sensor:
                sensor.read(next(motions[doing]), 4 * at)
                await simulation.exchange("hip", 4 * (at + 1))
                await simulation.exchange("shoe", 4 * (at + 1))
        served, events = (
            simulation.all("shoe", "strides")[unscored:],
            simulation.all("shoe", "events"),
        )
    errors: dict[str, list[float]] = {"walk": [], "stairs down": [], "settled": []}
    for stride, (doing, settled, field) in zip(served, truths[unscored:], strict=True):
        errors[doing].append(stride.metrics["mean_peak"].value / field.max(axis=0).mean() - 1)
        errors["settled"] += errors[doing][-1:] * (settled and doing != "walk")
    read = (shoe.tally.samples - samples) / sum(field.size for *_, field in truths[unscored:])
    faults = sum(event.kind == "sensor_fault" for event in events)
    rms = [100 * float(np.sqrt(np.mean(np.square(own)))) for own in errors.values()]
    return [*rms, 100 * read, faults]


async def shoes() -> str:
    """Walk a default shoe on the level and on stairs, with a motion sensor and without."""
    people = {person: dsads.halves(DATA / "dsads", person) for person in dsads.PEOPLE[:3]}
    rows = []
    for stairs, toe_first in ("load forward", False), ("and toe first", True):
        for plans, following in ("one plan", False), ("follows", True):
            found = [
                await _walk(*person, toe_first=toe_first, following=following)
                for person in people.items()
            ]
            means = map(format, np.mean(found, axis=0), [".2g", ".2g", ".2g", ".1f", ".2g"])
            rows.append([stairs, plans, *means])
    header = ["stairs", "shoe", "level", "stairs", "stairs after their first 4 s", "samples, %"]
    return table([*header, "false faults"], rows)


def _cells(found: list[list[float]], forms: Sequence[str]) -> Iterator[str]:
    """Yield each figure's mean over the people or records, and its range if they differ."""
    for values, form in zip(zip(*found, strict=True), forms, strict=True):
        mean, ends = format(np.mean(values), form), span(values, form)
        yield mean if ends == mean else f"{mean} ({ends})"


PARTS = {part.__name__: part for part in (activity, waveforms, shoes)}
BLOCKS = {name: Block(f"sensors-{name}", f"python -m benchmarks.sensors {name}") for name in PARTS}


def main() -> None:
    """Run the parts that are named, or all."""
    for name in chosen(PARTS):
        BLOCKS[name].publish(asyncio.run(PARTS[name]()))


if __name__ == "__main__":
    main()
