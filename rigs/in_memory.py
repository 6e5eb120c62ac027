"""The real controller and the reference shoe, wired together with no socket, disk or clock."""

import copy
from collections.abc import Iterable
from itertools import islice

import msgspec

from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.history import Model
from gateway.control.insole.calibration import CalibrationStance, train
from gateway.control.insole.controller import InsoleController
from gateway.control.insole.device import Device, readings_of
from gateway.control.insole.model import WearerModel
from gateway.control.insole.state import InsoleState
from gateway.control.outcome import (
    Boot,
    Event,
    EventRecord,
    Outcome,
    PacketRecord,
    PlanRecord,
    StrideRecord,
    WindowRecord,
)
from gateway.emulator.shoe import Shoe
from gateway.protocol.codec import Encoding, decode_up
from gateway.protocol.messages import AnyUp, Down, Stance
from pipelines import serialization
from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.gait.curves import Conversion
from pipelines.sampling.schedule import read_all


class MemoryHistory:
    """Keeps outcomes as the store would. See `DeviceHistory`."""

    def __init__(self) -> None:
        self.packets: list[PacketRecord] = []
        self.strides: dict[int, StrideRecord] = {}
        self.events: list[Event] = []
        self.plans: dict[int, PlanRecord] = {}
        self.commands: dict[int, str] = {}
        self.wearer_models: dict[int, WearerModel] = {}
        self.windows: dict[int, WindowRecord] = {}
        self.scales: dict[int, Conversion] = {}
        self._models: dict[int, bytes] = {}
        self._boots: dict[int, bytes] = {}

    def record(self, outcome: Outcome) -> None:
        """Commit an outcome."""
        self.packets += outcome.packets
        self.strides |= {kept.number: kept for kept in [*outcome.strides, *outcome.amended]}
        self.events += outcome.events
        self.plans |= {kept.number: kept for kept in outcome.plans}
        self.commands |= {entry.message.command: "pending" for entry in outcome.commands}
        self.commands |= {closed.command: closed.state for closed in outcome.closed}
        if outcome.wearer_model:
            self.wearer_models[outcome.wearer_model.number] = outcome.wearer_model.model
        self.windows |= {kept.number: kept for kept in outcome.windows}
        if outcome.model:
            self._models[outcome.model[0]] = serialization.dump(outcome.model[1].model)
        for boot in filter(None, (*outcome.redated, outcome.boot)):
            self._boots[boot.boot] = msgspec.json.encode(boot)

    def boot(self, boot: int) -> Boot | None:
        return msgspec.json.decode(self._boots[boot], type=Boot) if boot in self._boots else None

    def digests(self, boot: int, seq: int) -> set[bytes]:
        known = (packet.identity for packet in self.packets if packet.identity)
        return {one.digest for one in known if (one.boot, one.seq) == (boot, seq)}

    def seqs_above(self, boot: int, seq: int) -> Iterable[int]:
        known = (packet.identity for packet in self.packets if packet.identity)
        return sorted({one.seq for one in known if one.boot == boot and one.seq > seq})

    def stride(self, boot: int, seq: int) -> StrideRecord | None:
        return next((s for s in self.strides.values() if (s.boot, s.seq) == (boot, seq)), None)

    def latest(self, count: int, up_to: int | None = None) -> list[tuple[StrideRecord, bytes]]:
        earlier = (s for s in reversed(self.strides.values()) if up_to is None or s.number <= up_to)
        return [(kept, self.packets[kept.number - 1].payload) for kept in islice(earlier, count)]

    def conversion(self, packet: int) -> Conversion:
        return next(scale for after, scale in reversed(self.scales.items()) if after < packet)

    def fault_events(self) -> list[EventRecord]:
        about_faults = (e for e in self.events if e.kind in ("sensor_fault", "sensor_recovered"))
        wearings = {number: kept.wearing for number, kept in self.strides.items()}
        return [EventRecord(event, wearings.get(event.packet or 0, 0)) for event in about_faults]

    def window(self, number: int) -> WindowRecord | None:
        return self.windows.get(number)

    def window_at(self, boot: int, stretch: int, start_s: float) -> WindowRecord | None:
        latest, when = reversed(self.windows.values()), (boot, stretch, start_s)
        return next((one for one in latest if (one.boot, one.clock, one.start_s) == when), None)

    def wearer_model(self, number: int) -> WearerModel:
        return self.wearer_models[number]

    def model(self, number: int, kind: type[Model]) -> Model:
        model: Model = serialization.load(self._models[number], kind)
        return model

    def plan(self, number: int) -> PlanRecord | None:
        return self.plans.get(number)


class InMemoryHarness:
    """One device's whole loop. Time moves only with the stances, or when `now` is set."""

    def __init__(self, device: Device, shoe: Shoe | None = None) -> None:
        self.shoe = shoe or Shoe(device.layout.size, device.conversion, device.rate_hz, boot=1)
        self.history = MemoryHistory()
        self.history.scales[0] = device.conversion
        self.controller = InsoleController(
            device, InsoleState(), self.history, BandwidthAllocator()
        )
        self.now = self._began = 1_700_000_000.0
        self._walk_s = 0.0

    def send(self, message: AnyUp | bytes) -> list[Down]:
        """Give the controller one message, and return its answer."""
        payload = message if isinstance(message, bytes) else Encoding.JSON.encode(message)
        return self.commit(self.controller.receive(payload, self.now))

    def commit(self, outcome: Outcome) -> list[Down]:
        """Keep an outcome, and return the messages that follow from it."""
        self.history.record(outcome)
        return [*self.controller.due(self.now), *filter(None, [outcome.ack])]

    def learn(self) -> list[Down]:
        """Do the controller's amendments, and its training job if it has one."""
        while self.controller.amending:
            self.history.record(self.controller.amend(self.now))
        if (job := self.controller.training_job) is None:
            return []
        try:
            examples = [self._example(number) for number in job.packets]
            outcome = self.controller.on_trained(job, train(job, examples), self.now)
        except InputError as error:
            outcome = self.controller.on_trained(job, str(error), self.now)
        return self.commit(outcome)

    def step(
        self, field: Floats, start_s: float | None = None, *, learn: bool = True
    ) -> StrideRecord:
        """Let the shoe take a step, and both ends talk until neither has more to say."""
        start_s = self._walk_s + 0.4 if start_s is None else start_s
        self._walk_s = start_s + len(field) / self.controller.device.rate_hz
        self.now = max(self.now, self._began + self._walk_s)
        self.shoe.step(field, start_s)
        self.settle(learn=learn)
        return next(reversed(self.history.strides.values()))

    def settle(self, *, learn: bool = True) -> None:
        """Carry messages both ways, and run any training, until all is quiet."""
        answers: list[Down] = list(self.controller.due(self.now))
        while True:
            for answer in answers:
                self.shoe.receive(answer)
            due = self.shoe.due(self.now, self._walk_s)
            answers = [answer for message in due for answer in self.send(message)]
            answers += self.learn() if learn else []
            if not answers:
                return

    def fork(self) -> "InMemoryHarness":
        """Return a copy that goes its own way from here."""
        twin = copy.copy(self)
        twin.shoe, twin.history = copy.deepcopy(self.shoe), copy.copy(self.history)
        vars(twin.history).update({name: kept.copy() for name, kept in vars(self.history).items()})
        twin.restart()
        return twin

    def restart(self) -> None:
        """Make a new controller from nothing but what was stored."""
        state = msgspec.json.decode(msgspec.json.encode(self.controller.state), type=InsoleState)
        self.controller = InsoleController(
            self.controller.device, state, self.history, BandwidthAllocator()
        )

    def _example(self, number: int) -> CalibrationStance:
        stance, device = decode_up(self.history.packets[number - 1].payload), self.controller.device
        if not isinstance(stance, Stance):
            raise TypeError(f"packet {number} is no stance")
        sensors = device.layout.size
        readings = readings_of(stance, read_all(sensors), sensors, device.conversion)
        kept, field = self.history.strides[number], readings.scattered()
        if kept.model_version:
            model = self.history.wearer_models[kept.model_version].scaled(kept.gains)
            field = model.rebuild(readings, kept.ignored)
        swing = kept.stride.metrics["swing_s"]
        return CalibrationStance(field, swing.value if swing else None)
