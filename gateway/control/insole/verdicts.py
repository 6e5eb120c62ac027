"""What a person says of a sensor, and the faults of gain that no person has confirmed."""

import math
import re
from dataclasses import dataclass

from msgspec import structs

from gateway.control.history import DeviceHistory
from gateway.control.insole.amendments import StrideAmender
from gateway.control.insole.device import Device
from gateway.control.insole.load_changes import (
    Amendment,
    Cause,
    LoadChanges,
    Position,
    SensorChange,
)
from gateway.control.insole.model import WearerModel
from gateway.control.insole.quality import QualityMonitor, fault_event
from gateway.control.insole.state import Trigger
from gateway.control.outcome import Event, EventRecord
from gateway.errors import ConflictError
from pipelines.errors import InputError
from pipelines.faults.crosscheck import FACTORS
from pipelines.faults.isolation import Fault

MOST_WAITING = 32
"""Amendments. Further verdicts are refused until some are done."""

CORRECTION_STRIDES = 12
"""Within so many strides of `foot`, the verdict `sensor` corrects it. Later it is a new fault."""

_GAIN_IN_REASON = re.compile(r"reads (\d+(?:\.\d+)?) times")
_Results = list[Event | Trigger]


@dataclass(frozen=True, kw_only=True)
class Verdicts:
    """Changes what is believed of one insole's sensors, and queues the amendments that follow."""

    device: Device
    changes: LoadChanges
    quality: QualityMonitor
    amender: StrideAmender
    history: DeviceHistory
    wearing: int
    packet: int
    """The number of the latest packet."""
    model: WearerModel | None
    last_model: int

    def give(self, sensor: int, cause: Cause | None) -> _Results:
        """Settle the cause, or with None take a verdict back. The same one again does nothing."""
        size = self.device.layout.size
        if not 0 <= sensor < size:
            raise InputError(f"{self.device.id} has the sensors 0 to {size - 1}, not {sensor}.")
        if self.amender.waiting >= MOST_WAITING and self.amender.backlog.upgraded:
            raise ConflictError("Earlier verdicts are still being applied. Try again in a minute.")
        own, fault = self._of(sensor), self.quality.detector.faults.get(sensor)
        declared = fault is not None and fault.declared
        if cause == "sensor":
            return [] if declared else self._blame(sensor, fault)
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
            events += self._confirm(sensor)
            reason = f"A person has said that sensor {sensor} shows the foot's own load."
        return [Event(kind="sensor_verdict", reason=reason, sensor=sensor), *events]

    def reopen_gain_faults(self) -> _Results:
        """Believe the sensors that were called faulty for their gain alone, and ask about each."""
        events: _Results = []
        standing = self.quality.gain_faults
        for record, until in self._gain_periods():
            sensor, wearing = record.event.sensor or 0, record.wearing
            fault = standing.pop(sensor, None) if until is None else None
            if not fault and self.amender.backlog.upgraded:
                continue
            since = self.amender.first_ignored(sensor, record.event.packet or 1)
            written = _GAIN_IN_REASON.search(record.event.reason)
            factor = math.exp(fault.shift) if fault else float(written[1]) if written else 1.0
            change = self._change(sensor, factor, since, wearing)
            if fault and wearing == self.wearing:
                events.append(self.changes.open([change], self.device.layout))
            else:
                change.until = until or self._next
                self.changes.kept.append(change)
            last = until.packet - 1 if until else self.packet
            self.amender.queue(Amendment(since=since, last=last, wearing=None, believed=(sensor,)))
        for sensor, fault in standing.items():  # Its event was erased with an earlier wearer.
            change = self._change(sensor, math.exp(fault.shift), self._next, self.wearing)
            events.append(self.changes.open([change], self.device.layout))
        for sensor in self.quality.gain_faults:
            events += self._set_fault(sensor, None)
        self.amender.backlog.upgraded = True
        return events

    def _blame(self, sensor: int, fault: Fault | None) -> _Results:
        """Blame the sensor for its open changes or one just confirmed, or from the next stride."""
        standing = self._of(sensor)
        reason = f"A person has said that sensor {sensor} is faulty."
        events: _Results = [Event(kind="sensor_verdict", reason=reason, sensor=sensor)]
        own = [one for one in standing if one.cause is None]
        if overruling := next((one for one in standing if one.overruled), None):
            events += self._reinstate(overruling)
            fault, own = overruling.overruled, []
        elif fault and fault.kind != "gain" and not own:
            return []
        if fault and fault.kind == "gain":
            since = self._fault_began(sensor)
            own.append(self._change(sensor, math.exp(fault.shift), since, self.wearing))
            self.changes.kept.append(own[-1])
            self.quality.detector.faults[sensor] = structs.replace(fault, declared=True)
        if not fault and not own:
            recent = self.packet - CORRECTION_STRIDES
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

    def _confirm(self, sensor: int) -> _Results:
        """Overrule the sensor's fault or, if it has none, settle its changes as the foot's."""
        results: _Results = []
        if fault := self.quality.detector.faults.get(sensor):
            since = self._fault_began(sensor)
            factor = FACTORS[0] if fault.kind == "dead" else math.exp(fault.shift)
            settled = [self._verdict_alone(sensor, since, factor)]
            settled[0].overruled = fault
            results += self._set_fault(sensor, None)
            self._amend(since, believed=(sensor,))
        else:
            settled = [one for one in self._grouped_with(sensor) if one.cause is None]
        for one in settled:
            one.cause = "foot"
            one.confirmed_at = self.packet
        return results

    def _take_back(self, sensor: int) -> _Results:
        """Undo the latest verdict on a sensor. Earlier ones stay."""
        own, fault = self._of(sensor), self.quality.detector.faults.get(sensor)
        blamed = [one for one in own if one.cause == "sensor"]
        results: _Results = []
        if fault and fault.declared:
            results += self._set_fault(sensor, None)
            self._amend(blamed[0].since if blamed else Position(1), believed=(sensor,))
        elif blamed:  # It broke later on, and stays estimated from then.
            last = self._fault_began(sensor).packet - 1 if fault else self.packet
            self.amender.queue(Amendment(blamed[0].since, last, self.wearing, believed=(sensor,)))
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
        self.changes.kept = [one for one in self.changes.kept if one not in alone]
        return results

    def _reinstate(self, verdict: SensorChange) -> _Results:
        """Bring back the fault that a verdict overruled."""
        self.changes.kept = [one for one in self.changes.kept if one is not verdict]
        events = self._set_fault(verdict.sensor, verdict.overruled)
        self._amend(verdict.since, ignored=(verdict.sensor,))
        return events

    def _grouped_with(self, sensor: int) -> list[SensorChange]:
        """Return every part of the standing changes that include a sensor."""
        groups = self.changes.groups(self.wearing)
        return [one for group in groups if sensor in (o.sensor for o in group) for one in group]

    def _set_fault(self, sensor: int, fault: Fault | None) -> _Results:
        """Stop or begin believing a sensor, and have the model trained again."""
        quality = self.quality
        results: _Results = [fault_event(sensor, fault)] if fault else []
        quality.detector.change_gait()
        if fault:
            quality.detector.faults[sensor] = fault
        else:
            del quality.detector.faults[sensor]
        if len(quality.broken) < self.device.layout.size:
            results.append(Trigger.FAULTS_CHANGED)
        if self.model is None:
            quality.too_few &= bool(quality.broken)
            return results
        return [*results, *quality.count_faults(self.model.baseline)]

    def _gain_periods(self) -> list[tuple[EventRecord, Position | None]]:
        """Return each event that reported a fault of gain, and where that fault ended."""
        periods, following = [], dict[int | None, Position]()
        for record in reversed(self.history.fault_events()):
            event = record.event
            if event.kind == "sensor_fault" and event.fault == "gain":
                periods.append((record, following.get(event.sensor)))
            if event.packet:
                following[event.sensor] = Position(event.packet)
        return periods[::-1]

    def _fault_began(self, sensor: int) -> Position:
        events = [one.event for one in self.history.fault_events() if one.event.sensor == sensor]
        if not events:
            return Position(1)
        return self.amender.first_ignored(sensor, events[-1].packet or self.packet)

    def _change(self, sensor: int, factor: float, since: Position, wearing: int) -> SensorChange:
        return SensorChange(
            sensor=sensor,
            lead=sensor,
            factor=round(max(factor, FACTORS[0]), 3),
            wearing=wearing,
            since=since,
            after_model=self.last_model,
        )

    def _verdict_alone(self, sensor: int, since: Position, factor: float) -> SensorChange:
        verdict = self._change(sensor, factor, since, self.wearing)
        verdict.lead = None
        self.changes.kept.append(verdict)
        return verdict

    def _amend(
        self, since: Position, *, ignored: tuple[int, ...] = (), believed: tuple[int, ...] = ()
    ) -> None:
        self.amender.queue(Amendment(since, self.packet, self.wearing, ignored, believed))

    def _of(self, sensor: int) -> list[SensorChange]:
        return [one for one in self.changes.standing(self.wearing) if one.sensor == sensor]

    @property
    def _next(self) -> Position:
        return Position(self.packet + 1)
