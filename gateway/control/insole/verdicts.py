"""What a person says of a sensor, and the faults of gain that no person has confirmed."""

import math
import re

from msgspec import structs

from gateway.control.device import Device
from gateway.control.history import DeviceHistory
from gateway.control.insole.amendments import StrideAmender
from gateway.control.insole.load_changes import Cause, Position, SensorChange
from gateway.control.insole.quality import fault_event
from gateway.control.insole.state import Amendment, InsoleState
from gateway.control.outcome import Event, EventRecord
from gateway.errors import ConflictError
from pipelines.errors import InputError
from pipelines.faults.crosscheck import FACTORS
from pipelines.faults.isolation import Fault

MOST_WAITING = 32
"""Amendments. Further verdicts are refused until some are done."""

CORRECTION_STRIDES = 12
"""Within so many strides of `foot`, the verdict `sensor` corrects it. Later it is a new fault."""

_TOLD_GAIN = re.compile(r"reads (\d+(?:\.\d+)?) times")


class Verdicts:
    """Changes what is believed of one insole's sensors, and queues the amendments that follow."""

    def __init__(
        self, device: Device, state: InsoleState, archive: DeviceHistory, amender: StrideAmender
    ) -> None:
        self._device, self._state, self._archive, self._amender = device, state, archive, amender

    def give(self, sensor: int, cause: Cause | None) -> list[Event]:
        """Settle the cause, or with None take a verdict back. The same one again does nothing."""
        state, size = self._state, self._device.layout.size
        if not 0 <= sensor < size:
            raise InputError(f"{self._device.id} has the sensors 0 to {size - 1}, not {sensor}.")
        if len(state.backlog.amendments) >= MOST_WAITING and state.backlog.upgraded:
            raise ConflictError("Earlier verdicts are still being applied. Try again in a minute.")
        own, fault = self._of(sensor), state.supervisor.watch.faults.get(sensor)
        declared = fault is not None and fault.declared
        if cause == "sensor":
            return [] if declared else self._condemn(sensor, fault)
        if cause == "foot" and not (fault or own):
            raise ConflictError(f"Sensor {sensor} has no change of load and no fault to settle.")
        if cause == "foot" and not fault and all(one.cause == "foot" for one in own):
            return []
        if cause is None and not (declared or any(one.cause for one in own)):
            raise ConflictError(f"Sensor {sensor} has no verdict to take back.")
        events = self._take_back(sensor) if cause is None or declared else []
        if cause is None:
            reason = f"The verdict on sensor {sensor} was taken back."
        else:
            self._confirm(sensor)
            reason = f"A person has said that sensor {sensor} shows the foot's own load."
        return [Event(kind="sensor_verdict", reason=reason, sensor=sensor), *events]

    def reopen_gain_faults(self) -> list[Event]:
        """Believe the sensors that were condemned for their gain alone, and ask about each."""
        state, events = self._state, []
        standing = state.supervisor.gain_faults
        for told, until in self._gain_periods():
            sensor, wearing = told.event.sensor or 0, told.wearing
            fault = standing.pop(sensor, None) if until is None else None
            if not fault and state.backlog.upgraded:
                continue
            since = self._amender.first_ignored(sensor, told.event.packet or 1)
            written = _TOLD_GAIN.search(told.event.reason)
            factor = math.exp(fault.shift) if fault else float(written[1]) if written else 1.0
            change = self._change(sensor, factor, since, wearing)
            if fault and wearing == self._wearing:
                events.append(state.changes.open([change], self._device.layout))
            else:
                change.until = until or self._next
                state.changes.kept = [*state.changes.kept, change]
            last = until.packet - 1 if until else state.packets
            self._queue(Amendment(since=since, last=last, wearing=None, believed=(sensor,)))
        for sensor, fault in standing.items():  # Its event was erased with an earlier wearer.
            change = self._change(sensor, math.exp(fault.shift), self._next, self._wearing)
            events.append(state.changes.open([change], self._device.layout))
        for sensor in state.supervisor.gain_faults:
            events += self._set_fault(sensor, None)
        state.backlog.upgraded = True
        return events

    def _condemn(self, sensor: int, fault: Fault | None) -> list[Event]:
        """Blame the sensor for its open changes or one just confirmed, or from the next stride."""
        state, standing = self._state, self._of(sensor)
        reason = f"A person has said that sensor {sensor} is faulty."
        events = [Event(kind="sensor_verdict", reason=reason, sensor=sensor)]
        own = [one for one in standing if one.cause is None]
        if overruling := next((one for one in standing if one.overruled), None):
            events += self._reinstate(overruling)
            fault, own = overruling.overruled, []
        elif fault and fault.kind != "gain" and not own:
            return []
        if fault and fault.kind == "gain":
            since = self._fault_began(sensor)
            own.append(self._change(sensor, math.exp(fault.shift), since, self._wearing))
            state.changes.kept = [*state.changes.kept, own[-1]]
            state.supervisor.watch.faults[sensor] = structs.replace(fault, declared=True)
        if not fault and not own:
            recent = state.packets - CORRECTION_STRIDES
            own = [one for one in standing if one.confirmed_at and one.confirmed_at >= recent][-1:]
            own = own or [self._verdict_alone(sensor, self._next, 1.0)]
        for one in own:
            one.cause = "sensor"
        if own:
            self._amend(own[0].since, ignored=(sensor,))
        if fault:
            return events
        shift = sum(math.log(one.factor) for one in own)
        return events + self._set_fault(sensor, Fault("gain", shift, declared=True))

    def _confirm(self, sensor: int) -> None:
        """Overrule the sensor's fault or, if it has none, settle its changes as the foot's."""
        state = self._state
        if fault := state.supervisor.watch.faults.get(sensor):
            since = self._fault_began(sensor)
            factor = FACTORS[0] if fault.kind == "dead" else math.exp(fault.shift)
            settled = [self._verdict_alone(sensor, since, factor)]
            settled[0].overruled = fault
            self._set_fault(sensor, None)
            self._amend(since, believed=(sensor,))
        else:
            settled = [one for one in self._grouped_with(sensor) if one.cause is None]
        for one in settled:
            one.cause = "foot"
            one.confirmed_at = state.packets

    def _take_back(self, sensor: int) -> list[Event]:
        """Undo the latest verdict on a sensor. Earlier ones stay."""
        state, own = self._state, self._of(sensor)
        fault = state.supervisor.watch.faults.get(sensor)
        blamed = [one for one in own if one.cause == "sensor"]
        if fault and fault.declared:
            self._set_fault(sensor, None)
            self._amend(blamed[0].since if blamed else Position(1), believed=(sensor,))
        elif blamed:  # It broke later on, and stays estimated from then.
            last = self._fault_began(sensor).packet - 1 if fault else state.packets
            self._amend(blamed[0].since, believed=(sensor,), last=last)
        else:
            confirmed = (one for one in own if one.cause == "foot")
            latest = max(confirmed, key=lambda one: (one.confirmed_at or 0, not one.overruled))
            if latest.overruled:
                return self._reinstate(latest)
            confirmed_at = latest.confirmed_at
            for one in self._grouped_with(sensor):
                if one.cause == "foot" and one.confirmed_at == confirmed_at:
                    one.cause = one.confirmed_at = None
        for one in blamed:
            one.cause = "foot" if one.confirmed_at else None
        alone = [one for one in blamed if one.lead is None]
        state.changes.kept = [one for one in state.changes.kept if one not in alone]
        return []

    def _reinstate(self, verdict: SensorChange) -> list[Event]:
        """Bring back the fault that a verdict overruled."""
        changes = self._state.changes
        changes.kept = [one for one in changes.kept if one is not verdict]
        events = self._set_fault(verdict.sensor, verdict.overruled)
        self._amend(verdict.since, ignored=(verdict.sensor,))
        return events

    def _grouped_with(self, sensor: int) -> list[SensorChange]:
        """Return every part of the standing changes that include a sensor."""
        groups = self._state.changes.groups(self._wearing)
        return [one for group in groups if sensor in (o.sensor for o in group) for one in group]

    def _set_fault(self, sensor: int, fault: Fault | None) -> list[Event]:
        """Stop or begin believing a sensor, and have the plan learned again."""
        state, supervisor = self._state, self._state.supervisor
        supervisor.watch.change_gait()
        if fault:
            supervisor.watch.faults[sensor] = fault
        else:
            del supervisor.watch.faults[sensor]
        events = [fault_event(sensor, fault)] if fault else []
        state.replan(self._device.layout.size)
        if not state.knowledge:
            supervisor.too_few &= bool(supervisor.broken)
            return events
        return events + supervisor.count_faults(self._archive.knowledge(state.knowledge).baseline)

    def _gain_periods(self) -> list[tuple[EventRecord, Position | None]]:
        """Return each event that told of a fault of gain, and where that fault ended."""
        periods, following = [], dict[int | None, Position]()
        for told in reversed(self._archive.fault_events()):
            event = told.event
            if event.kind == "sensor_fault" and event.fault == "gain":
                periods.append((told, following.get(event.sensor)))
            if event.packet:
                following[event.sensor] = Position(event.packet)
        return periods[::-1]

    def _fault_began(self, sensor: int) -> Position:
        told = [one.event for one in self._archive.fault_events() if one.event.sensor == sensor]
        if not told:
            return Position(1)
        return self._amender.first_ignored(sensor, told[-1].packet or self._state.packets)

    def _change(self, sensor: int, factor: float, since: Position, wearing: int) -> SensorChange:
        return SensorChange(
            sensor=sensor,
            lead=sensor,
            factor=round(max(factor, FACTORS[0]), 3),
            wearing=wearing,
            since=since,
            after_knowledge=self._state.last_knowledge,
        )

    def _verdict_alone(self, sensor: int, since: Position, factor: float) -> SensorChange:
        verdict = self._change(sensor, factor, since, self._wearing)
        verdict.lead = None
        self._state.changes.kept = [*self._state.changes.kept, verdict]
        return verdict

    def _amend(
        self,
        since: Position,
        *,
        ignored: tuple[int, ...] = (),
        believed: tuple[int, ...] = (),
        last: int | None = None,
    ) -> None:
        last = self._state.packets if last is None else last
        self._queue(Amendment(since, last, self._wearing, ignored, believed))

    def _queue(self, amendment: Amendment) -> None:
        if amendment.last >= amendment.since.packet:
            self._state.backlog.amendments = [*self._state.backlog.amendments, amendment]

    def _of(self, sensor: int) -> list[SensorChange]:
        return [one for one in self._state.changes.standing(self._wearing) if one.sensor == sensor]

    @property
    def _wearing(self) -> int:
        return self._state.wearers.current.number

    @property
    def _next(self) -> Position:
        return Position(self._state.packets + 1)
