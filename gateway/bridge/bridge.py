"""One bridge at work: it keeps a source open, and hands each foot's stances to its sender."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

import msgspec
import numpy as np

from gateway.bridge.access import GatewayAccess
from gateway.bridge.outbox import DEFAULT_MB, DiskOutbox
from gateway.bridge.remarks import remarks_on, why_no_stride
from gateway.bridge.sender import StanceSender
from gateway.bridge.shoe import device_for, takes_whole_counts
from gateway.bridge.sources.pipe import PipeSource
from gateway.bridge.sources.source import Connection, Source, SourceError
from gateway.bridge.stream import Found, StreamReader
from gateway.control.insole.device import Device
from gateway.tasks import running
from pipelines.errors import InputError
from pipelines.gait.layout import FEET, Foot

_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 1.0
_MOST_AHEAD = 200
"""A pipe is read no further while this many stances wait for a gateway that is up."""
_LAST_MESSAGES_S = 3.0
_WATCH_S = 0.5
_IDLE_RATE_HZ = 20.0
"""A lower rate may be that of an insole at rest, so it is not registered before a load."""
_SILENCE_S = 2.0
_NO_STRIDE_S = 10.0


@dataclass(frozen=True)
class BridgeSettings:
    """`ids` are the devices' for each foot. With `wait`, the source need not be there at first."""

    ids: dict[Foot, str]
    patient: str | None = None
    buffer_mb: float = DEFAULT_MB
    wait: bool = False


class Bridge:
    """`say` is given each thing that a person should know, as a sentence."""

    def __init__(
        self,
        source: Source,
        reader: StreamReader,
        settings: BridgeSettings,
        access: GatewayAccess,
        say: Callable[[str], None],
    ) -> None:
        self.source = source
        self.reader = reader
        self.access = access
        self.senders: dict[Foot, StanceSender] = {}
        self.problem: str | None = "Not yet open"
        """Why the source is not open, if it is not."""
        self.reconnections = 0
        self.bell: Callable[[], None] | None = None
        """What rings after an overloaded step. Set it before `run`."""
        self.settings = settings
        self._say = say
        self._said: set[str] = set()
        self._has_sender = {foot: asyncio.Event() for foot in FEET}
        self._opened_at: float | None = None
        self._heard_at: float | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Run until the input has ended and all is acknowledged, or until `stop` is set.

        Whatever ends it, the stances that the gateway has not acknowledged are left on disk.
        """
        over = asyncio.Event()

        async def until(work: Callable[[], Awaitable[object]]) -> None:
            await work()
            over.set()

        try:
            async with running(*map(self._send, FEET), self._watch()):
                async with running(until(self._work), until(stop.wait)):
                    await over.wait()
                if stop.is_set() and not any(one.problem for one in self.senders.values()):
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._deliver_all(), _LAST_MESSAGES_S)
        finally:
            for sender in self.senders.values():
                await sender.save()
                sender.outbox.close()
        self._remark()

    async def _work(self) -> None:
        for foot, device in self.settings.ids.items():
            await self._take_up(foot, device)
        await self._read()
        self._hand_over(self.reader.flush(time.time(), ended=True))
        await self._deliver_all()

    async def _deliver_all(self) -> None:
        for sender in self.senders.values():
            sender.report_soon()
        for sender in self.senders.values():
            await sender.idle.wait()

    async def _send(self, foot: Foot) -> None:
        await self._has_sender[foot].wait()
        await self.senders[foot].run()

    # The devices.

    async def _take_up(self, foot: Foot, name: str) -> None:
        """Carry on as a device of an earlier run, and begin to deliver what that run left."""
        device = await self.access.find(name)
        if device is None and not (self.access.folder / f"{name}.db").exists():
            return
        outbox = self._open_outbox(name)
        registered, layout = device is not None, self.reader.driver.options.layout
        if device is None and outbox.resumed:  # The gateway went down before it was registered.
            device = msgspec.json.decode(outbox.resumed.device, type=Device)
        if device is None:
            outbox.close()
            return
        sender = self.senders[foot] = StanceSender(
            device, outbox, self.access, registered=registered
        )
        if device.foot != foot or (
            layout and not np.array_equal(layout.positions, device.layout.positions)
        ):
            raise InputError(
                f"The device {name} is a {device.foot} insole with the layout "
                f"{device.layout.name}, and this one differs. Give another --id."
            )
        patient = self.settings.patient
        sender.patient = outbox.resumed.patient if outbox.resumed else None
        if not registered and patient not in (None, sender.patient):
            await self.access.register(device, sender.patient)  # What waits is the last wearer's.
            sender.registered = True
        if sender.registered:
            await self.access.take_up(name, patient)
        self._start(foot, sender)
        said = self.reader.interpretation
        curve = (
            said.curve
            if said.curve and takes_whole_counts(said.curve, device.layout.size)
            else None
        )
        if curve and curve != device.conversion and not said.only_these:
            await sender.idle.wait()  # What waits was read under the old curve.
            await self.access.set_curve(name, curve.points)
            sender.device = await self.access.registration(name)
        said.devices[foot] = sender.device

    def _open_outbox(self, device: str) -> DiskOutbox:
        most_bytes = round(self.settings.buffer_mb * 1e6)
        return DiskOutbox(self.access.folder / f"{device}.db", most_bytes)

    def _start(self, foot: Foot, sender: StanceSender) -> None:
        self.senders[foot] = sender
        sender.bell = self.bell
        self._has_sender[foot].set()
        if sender.outbox:
            self._say(f"{sender.device.id} has {len(sender.outbox):,} stances from an earlier run.")

    def _hand_over(self, found: list[Found]) -> None:
        """Give each foot a sender once its rate and threshold are known, and each its stances."""
        for foot, stream in self.reader.feet.items():
            reader = stream.reader
            if not (reader and reader.layout) or (
                foot in self.senders and self.senders[foot].following
            ):
                continue
            if reader.rate_hz < _IDLE_RATE_HZ and not (reader.latest or reader.still):
                continue
            if foot not in self.senders:
                name = self.settings.ids[foot]
                device = device_for(name, foot, reader.layout, reader.rate_hz, stream.scaling.curve)
                sender = StanceSender(
                    device, self._open_outbox(name), self.access, registered=False
                )
                sender.patient = self.settings.patient
                self._start(foot, sender)
            self.senders[foot].follow(stream)
            self._remark()
        for foot, stance in found:
            self.senders[foot].add(stance)
        for foot, stream in self.reader.feet.items():
            while stream.reader and stream.reader.still:
                self.senders[foot].add_frame(stream.reader.still.pop(0))

    # The source.

    async def _read(self) -> None:
        """Read to the end of input, and open the source again whenever it is lost."""
        pause_s = _FIRST_RETRY_S
        while True:
            try:
                async with self.source.open() as connection:
                    self._opened()
                    pause_s = _FIRST_RETRY_S
                    return await self._read_from(connection)
            except SourceError as error:
                problem = f"{self.source}: {str(error).rstrip('.')}."
                never_open = self._opened_at is None and not self.settings.wait
                if never_open or isinstance(self.source, PipeSource):
                    raise InputError(problem) from error
                if problem != self.problem:
                    self._say(f"{problem} Trying again.")
                self.problem = problem
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)

    def _opened(self) -> None:
        again = self._opened_at is not None
        self._say(f"Reading {self.source}{' again' if again else ''}.")
        self.problem, self._opened_at = None, time.monotonic()
        self.reconnections += again
        self._hand_over(self.reader.start())

    async def _read_from(self, connection: Connection) -> None:
        await self._write(connection)
        async for chunk in connection:
            self._hand_over(self.reader.feed(chunk))
            self._heard_at = time.monotonic()
            await self._write(connection)
            if isinstance(self.source, PipeSource):
                await self._keep_pace()

    async def _write(self, connection: Connection) -> None:
        while self.reader.writes:
            await connection.write(self.reader.writes.pop(0))

    async def _keep_pace(self) -> None:
        await asyncio.sleep(0)
        for sender in self.senders.values():
            while len(sender.outbox) > _MOST_AHEAD and not sender.problem:
                with suppress(TimeoutError):
                    await asyncio.wait_for(sender.idle.wait(), _WATCH_S)

    # What people are told.

    async def _watch(self) -> None:
        offline = False
        while True:
            await asyncio.sleep(_WATCH_S)
            self._flush_if_silent()
            for sender in (one for one in self.senders.values() if one.following):
                sender.battery = self.reader.driver.battery
                if self.reader.interpretation.devices.get(sender.device.foot) != sender.device:
                    self.reader.follow(sender.device)
            problem = next(filter(None, (one.problem for one in self.senders.values())), None)
            if problem and not offline:
                self._say(f"{problem} Stances are kept in {self.access.folder} meanwhile.")
            elif offline and not problem:
                self._say("The gateway is back.")
            offline = problem is not None
            self._remark()
            waited_s = time.monotonic() - (self._opened_at or time.monotonic())
            if waited_s > _NO_STRIDE_S and not self.problem and not self.strides:
                advice = why_no_stride(self.reader)
                self._once(f"No stride yet. {advice}", key=advice[-40:])

    def _flush_if_silent(self) -> None:
        if self._heard_at is not None and time.monotonic() - self._heard_at > _SILENCE_S:
            self._heard_at = None
            self._hand_over(self.reader.flush(time.time(), ended=False))

    @property
    def strides(self) -> int:
        """How many stances it has found in this run."""
        return sum(sender.made for sender in self.senders.values())

    def _remark(self) -> None:
        for key, remark in remarks_on(self.reader, self.senders, self.access):
            self._once(remark, key)

    def _once(self, sentence: str, key: str) -> None:
        if key not in self._said:
            self._said.add(key)
            self._say(sentence)
