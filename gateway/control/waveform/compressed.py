"""The controller of a compressing sensor: calibrate, then hold the SNR with the fewest samples."""

import math
from dataclasses import replace
from functools import partial

from msgspec import structs

from gateway.control.bandwidth import Allocation, Demand
from gateway.control.outcome import Event, ModelRecord, Outcome, WindowRecord
from gateway.control.sensor.controller import SensorController, WindowContext
from gateway.control.waveform.budget import RateLevels, rungs_for
from gateway.control.waveform.device import WaveformDevice
from gateway.control.waveform.state import CompressedResult, Newest, WaveformState
from gateway.control.waveform.training import CalibrationJob, ValidationJob, WindowValidation
from gateway.protocol.codec import WAVEFORM
from gateway.protocol.messages import Measure, Measurements, Numbered, Samples
from pipelines.compressive.model import fewest
from pipelines.compressive.packets import gather
from pipelines.compressive.rate_control import RateController, RateDecision
from pipelines.errors import InputError
from pipelines.signal_quality import Trouble

MOST_MISSED = 4
"""More windows lost in a row are a sensor out of range, and say little about the link."""
PATIENCE = 3
"""A calibration that has taken so many times its length makes do with its sound windows."""


def _troubles(message: Samples | Measurements) -> tuple[str, ...]:
    """A window that lists a gap has one, whatever its flags say."""
    return tuple(Trouble(message.flags | Trouble.GAP.value * bool(message.gaps)).words)


class CompressedController(SensorController[WaveformDevice, WaveformState]):
    """See `Controller` for what each public method promises. Nothing of its is acknowledged."""

    dialect = WAVEFORM
    acknowledges = False

    @property
    def training_job(self) -> CalibrationJob | ValidationJob | None:
        state = self.state
        if not state.learning:
            return None
        if state.auditing is None:
            return CalibrationJob(state.lessons, self.device, tuple(state.calibration))
        arriving = max(1, round((state.count or self.device.frames) * (1 - state.steering.loss)))
        return ValidationJob(state.lessons, self.device, state.auditing, state.model, arriving)

    def on_trained(
        self,
        lesson: CalibrationJob | ValidationJob,
        result: ModelRecord | WindowValidation | str,
        now: float,
    ) -> Outcome:
        outcome, state = Outcome(), self.state
        if not state.learning or lesson.number != state.lessons:
            return outcome
        if isinstance(result, WindowValidation):
            self._take_audit(result, outcome)
        elif self._adopt(lesson.number, result, outcome):
            state.calibration, state.steering = [], RateController(losses=state.steering.losses)
            self._audit_soon(now, outcome)
        elif isinstance(lesson, CalibrationJob):
            state.gather_anew()
        state.auditing = None
        self._steer(outcome)
        return outcome

    def configure(self, device: WaveformDevice, now: float) -> Outcome:
        device.check()
        outcome, state, before = Outcome(), self.state, self.device.settings
        self.device = device
        if device.settings.method != before.method and state.model:
            state.steering = RateController(losses=state.steering.losses)
            if state.auditing:
                state.begin_lesson()
            self._audit_soon(now, outcome)
        self._steer(outcome)
        return outcome

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        outcome = Outcome()
        self.state.gather_anew()
        self._steer(outcome)
        return outcome

    def demand(self, now: float) -> Demand:
        state, device, priority = self.state, self.device, self.device.settings.priority
        if state.idle(now, device.window_s):
            return Demand("idle", priority, reason="It sends nothing.")
        if state.count is None:
            return Demand("calibrating", priority, device.frames / device.window_s)
        if state.orders.refused:
            reason = "It refused its command, so it is not thinned."
            return Demand("fixed", priority, device.frames / device.window_s, reason=reason)
        rungs = self._rungs()
        bid, rung = rungs.bid, rungs.within(state.cap)
        held = Allocation(rung, rung == bid.ceiling)
        reason = "It has what `min_snr_db` calls for."
        if rung < bid.ceiling:
            reason = "The link is scarce, so it sends less than `min_snr_db` calls for."
        rate = bid.rate(max(rung, 1))
        return Demand("steered", priority, rate, bid, held, state.capped_at, reason=reason)

    def allocate(self, allotment: Allocation, now: float) -> Outcome:
        outcome, state, rungs = Outcome(), self.state, self._rungs()
        scarce = allotment.rung < rungs.bid.ceiling
        state.cap, state.capped_at = int(rungs.counts[allotment.rung]) if scarce else None, now
        self._steer(outcome)
        return outcome

    def _duration_s(self, message: Numbered) -> float:
        device = self.device
        if isinstance(message, Measurements):
            device.matrix_of(message.window, message.count)
            gather(message.count, message.parts, {message.part: message.values})
        elif not isinstance(message, Samples):
            raise InputError("A device in the mode `compressed` sends `samples` or `measurements`.")
        elif len(message.samples) != device.frames:
            raise InputError(f"{len(message.samples)} samples, but a window has {device.frames}.")
        elif message.projections:
            device.matrix_of(message.window, len(message.projections))
        if not all(first < stop <= device.frames for first, stop in message.gaps):
            raise InputError(f"A gap is [first, stop], within the {device.frames} samples.")
        return device.window_s

    def _read(self, message: Samples | Measurements, visit: WindowContext) -> None:
        state, newest = self.state, self.state.newest
        same = newest and (newest.boot, newest.window) == (message.boot, message.window)
        if visit.live and not same:
            self._close(message, visit)
        kept = self._joined(message, visit) or self._begun(message, visit)
        visit.outcome.windows.append(kept)
        if (visit.live or same) and isinstance(kept.result, CompressedResult):
            state.newest = Newest(message.boot, message.window, kept.number, kept.result)
            state.window_at = visit.now
        if visit.live and isinstance(message, Samples):
            self._use_full(visit.number, sound=not _troubles(message))
        if visit.live and not same:
            self._steer(visit.outcome)

    def _begun(self, message: Samples | Measurements, visit: WindowContext) -> WindowRecord:
        """Return a new window, of its first packet."""
        state, device, sparse = self.state, self.device, isinstance(message, Measurements)
        own = visit.wearing is state.wearers.current
        result = CompressedResult(
            source="sparse" if sparse else "full",
            measurements=message.count if isinstance(message, Measurements) else device.frames,
            parts=message.parts if isinstance(message, Measurements) else 1,
            troubles=_troubles(message),
            model=(state.model if own else state.wearers.last_learned(visit.wearing)) * sparse,
            method=device.settings.method if sparse else None,
        )
        return self._added(self._window(visit, result), result, message, visit)

    def _joined(self, message: Samples | Measurements, visit: WindowContext) -> WindowRecord | None:
        """Return the window of a further packet, with that added."""
        newest = self.state.newest
        ahead = visit.live and not (newest and newest.window == message.window)
        if ahead or not isinstance(message, Measurements):
            return None
        find = partial(self._archive.window_at, message.boot, start_s=visit.start_s)
        kept = find(visit.stretch) or find(visit.stretch - 1)  # Its clock may have been dated anew.
        if kept and isinstance(result := kept.result, CompressedResult):
            alike = (result.measurements, result.parts) == (message.count, message.parts)
            if alike and result.source == "sparse":
                return self._added(kept, result, message, visit)
        return None

    def _added(
        self,
        kept: WindowRecord,
        old: CompressedResult,
        message: Samples | Measurements,
        visit: WindowContext,
    ) -> WindowRecord:
        part = message.part if isinstance(message, Measurements) else 0
        if part in old.packets:
            return replace(kept, complete=False)
        arrived = old.arrived + len(message.numbers)
        too_few = arrived < fewest(self.device.frames)
        packets = old.packets | {part: visit.number}
        result = structs.replace(old, arrived=arrived, too_few=too_few, packets=packets)
        return replace(kept, result=result, complete=part == old.parts - 1 or not visit.live)

    def _close(self, following: Samples | Measurements, visit: WindowContext) -> None:
        """Take note of how much arrived of the window before, and of any between."""
        state, newest = self.state, self.state.newest
        troubles = _troubles(following)
        if newest and newest.boot == following.boot:
            state.steering = state.steering.heard(len(newest.result.packets), newest.result.parts)
            for _ in range(min(following.window - newest.window - 1, MOST_MISSED)):
                state.steering = state.steering.heard(0, 1)
            troubles += ("too_few",) * newest.result.too_few
        if newest and newest.result.parts - 1 not in newest.result.packets:
            visit.outcome.windows += filter(None, [self._archive.window(newest.number)])
        if event := state.trouble_event(troubles, visit.began_at):
            visit.outcome.events.append(event)

    def _use_full(self, packet: int, *, sound: bool) -> None:
        """Calibrate on a full window, or audit it."""
        state, device = self.state, self.device
        if state.gathering:
            state.calibration += [packet] * sound
            state.tried += 1
            needed = math.ceil(device.settings.calibration_s / device.window_s)
            if len(state.calibration) >= (needed if state.tried < PATIENCE * needed else 1):
                state.gathering = False
                state.begin_lesson()
        elif sound and state.model and not state.learning:
            state.auditing = packet
            state.begin_lesson()

    def _take_audit(self, audited: WindowValidation, outcome: Outcome) -> None:
        state = self.state
        state.learning = False
        if audited.curve:
            state.steering = state.steering.audited(audited.curve)
        state.audited_snr_db = None if audited.snr_db is None else round(audited.snr_db, 2)
        kept = self._archive.window(state.auditing or 0)
        if kept and isinstance(kept.result, CompressedResult):
            result = structs.replace(kept.result, audited_snr_db=state.audited_snr_db)
            outcome.windows.append(replace(kept, result=result))

    def _audit_soon(self, now: float, outcome: Outcome) -> None:
        if self.state.orders.mailbox.has_room(now):
            self.state.orders.mailbox.post_record(1, now, outcome)

    def _advice(self, cap: int | None) -> RateDecision:
        device, state = self.device, self.state
        cap = device.frames if cap is None else cap
        current = state.count or 0
        return state.steering.advise(device.frames, device.settings.min_snr_db, cap, current)

    def _rungs(self) -> RateLevels:
        return rungs_for(self.device, self.state.steering, self._advice(None).count)

    def _steer(self, outcome: Outcome) -> None:
        state, settings = self.state, self.device.settings
        if not state.model or state.gathering or state.calibration:
            state.count = state.expected_snr_db = None
            if state.orders.wanted:
                state.orders.stand(Measure(0, None, 1, settings.audit_windows), outcome)
            return
        advice = self._advice(state.cap)
        count, snr_db = advice.count, advice.snr_db
        state.count, state.expected_snr_db = count, snr_db and round(snr_db, 1)
        parts = min(settings.parts, 1 << (count.bit_length() - 1))
        state.orders.stand(Measure(0, count, parts, settings.audit_windows), outcome)
        short = advice.short and snr_db is not None and snr_db < settings.min_snr_db
        if short and not state.short:
            why = "The link's budget allows" if count < self.device.frames else "A window has only"
            reason = f"{why} {count} measurements, for about {snr_db:.0f} dB."
            reason += f" min_snr_db is {settings.min_snr_db:g}."
            outcome.events.append(Event(kind="quality_short", reason=reason))
        state.short = short

    def _forget(self) -> None:
        state = self.state
        state.gather_anew()
        state.newest = state.audited_snr_db = None
        state.steering, state.troubled, state.short = RateController(), False, False
