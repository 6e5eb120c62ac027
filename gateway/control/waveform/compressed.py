"""The controller of a compressing sensor: calibrate, then hold the SNR with the fewest samples."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import structs

from gateway.control.bandwidth import Allocation, Demand
from gateway.control.controller import TrainingJob
from gateway.control.outcome import Event, ModelRecord, Outcome, Results, WindowRecord
from gateway.control.recorder import Received
from gateway.control.sensor.controller import SensorController
from gateway.control.waveform.device import WaveformDevice
from gateway.control.waveform.state import CompressedResult, Newest, WaveformState
from gateway.control.waveform.training import CalibrationJob, ValidationJob, WindowValidation
from gateway.protocol.codec import WAVEFORM
from gateway.protocol.messages import Measure, Measurements, Numbered, Samples
from pipelines.arrays import Indices
from pipelines.compressive.model import fewest
from pipelines.compressive.packets import gather
from pipelines.compressive.rate_control import SHARES, RateController, RateDecision
from pipelines.errors import InputError
from pipelines.rates.rate_distortion import NO_SAMPLES_PENALTY, STEP, RateDistortionCurve
from pipelines.rates.shares import Bid
from pipelines.signal_quality import Artefact

MOST_MISSED = 4
"""More windows lost in a row are a sensor out of range, and say little about the link."""
PATIENCE = 3
"""A calibration that has taken so many times its length makes do with its sound windows."""
_ASSUMED_DB = tuple(40 * share**0.5 for share in SHARES)
"""A curve to bid by before the first validation."""


class RateLevels(NamedTuple):
    """The measurements a window of each level, from none to those wanted, and the bid for them."""

    counts: Indices
    bid: Bid

    def within(self, cap: int | None) -> int:
        """Return the highest level that a cap allows."""
        return self.bid.ceiling if cap is None else int(self.counts.searchsorted(cap, "right")) - 1


def _levels_for(device: WaveformDevice, rate_control: RateController, wanted: int) -> RateLevels:
    """An error is the RMS error over the signal's spread. A level includes its full windows."""
    frames, settings, least = device.frames, device.settings, fewest(device.frames)
    steps = 1 + int(math.log(wanted / least) / math.log(STEP))
    counts = np.unique(np.append(np.geomspace(wanted, least, steps).round(), 0)).astype(np.intp)
    curve = np.median(rate_control.curves or [_ASSUMED_DB], axis=0)
    snr_db = np.interp(counts * (1 - rate_control.loss) / frames, (0, *SHARES), (0, *curve))
    errors = np.minimum.accumulate(10 ** (-snr_db / 20))
    samples = np.where(counts > 0, counts + (frames - counts) / settings.audit_windows, 0.0)
    losses = np.append(NO_SAMPLES_PENALTY * errors[0], errors[1:])
    levels = RateDistortionCurve(counts, samples, errors, losses)
    return RateLevels(counts, Bid(levels, 1 / device.window_s, settings.priority, levels.top))


def _troubles(message: Samples | Measurements) -> tuple[str, ...]:
    """A window that lists a gap has one, whatever its flags say."""
    return tuple(Artefact(message.flags | Artefact.GAP.value * bool(message.gaps)).words)


class CompressedController(SensorController):
    """See `Controller` for what each public method promises. It sends no acks."""

    schema = WAVEFORM
    acknowledges = False
    device: WaveformDevice
    state: WaveformState

    @property
    def training_job(self) -> CalibrationJob | ValidationJob | None:
        state = self.state
        if not state.training:
            return None
        if state.validating is None:
            return CalibrationJob(state.job_number, self.device, tuple(state.calibration))
        sent = state.count or self.device.frames
        arriving = max(1, round(sent * (1 - state.rate_control.loss)))
        return ValidationJob(state.job_number, self.device, state.validating, state.model, arriving)

    def on_trained(
        self, job: TrainingJob, result: ModelRecord | WindowValidation | str, now: float
    ) -> Outcome:
        state = self.state
        if not state.awaits(job.number):
            return Outcome()
        if isinstance(result, WindowValidation):
            results = self._on_validated(result)
        else:
            results = self._adopt(result)
            if isinstance(result, ModelRecord):
                state.calibration = []
                results += self._validate_anew(now)
            elif isinstance(job, CalibrationJob):
                state.gather_anew()
        state.validating = None
        return Outcome().add(results + self._update_command())

    def configure(self, device: WaveformDevice, now: float) -> Outcome:
        device.check()
        outcome, state, before = Outcome(), self.state, self.device.settings
        self.device = device
        if device.settings.method != before.method and state.model:
            if state.validating:
                state.begin_training()
            outcome.add(self._validate_anew(now))
        return outcome.add(self._update_command())

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        self.state.gather_anew()
        return Outcome().add(self._update_command())

    def demand(self, now: float) -> Demand:
        state, device, priority = self.state, self.device, self.device.settings.priority
        if state.idle(now, device.window_s):
            return Demand("idle", priority, reason="It sends nothing.")
        if state.count is None:
            return Demand("calibrating", priority, device.frames / device.window_s)
        if state.reconciler.refused:
            reason = "It refused its command, so its samples are not cut."
            return Demand("fixed", priority, device.frames / device.window_s, reason=reason)
        levels = self._levels()
        bid, level = levels.bid, levels.within(state.cap)
        allocation = Allocation(level, level == bid.ceiling)
        reason = "It has what `min_snr_db` calls for."
        if level < bid.ceiling:
            reason = "The link is scarce, so it sends less than `min_snr_db` calls for."
        rate = bid.rate(max(level, 1))
        return Demand("steered", priority, rate, bid, allocation, state.capped_at, reason=reason)

    def allocate(self, allocation: Allocation, now: float) -> Outcome:
        state, levels = self.state, self._levels()
        scarce = allocation.level < levels.bid.ceiling
        state.cap = int(levels.counts[allocation.level]) if scarce else None
        state.capped_at = now
        return Outcome().add(self._update_command())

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

    def _read_window(self, message: Samples | Measurements, received: Received) -> Results:
        state, newest = self.state, self.state.newest
        same = newest and (newest.boot, newest.window) == (message.boot, message.window)
        results = self._close(message, received) if received.live and not same else []
        kept = self._joined(message, received) or self._begun(message, received)
        results.append(kept)
        if (received.live or same) and isinstance(kept.result, CompressedResult):
            state.newest = Newest(message.boot, message.window, kept.number, kept.result)
            state.window_at = received.now
        if received.live and isinstance(message, Samples):
            self._use_full(received.packet, sound=not _troubles(message))
        return results + self._update_command() if received.live and not same else results

    def _begun(self, message: Samples | Measurements, received: Received) -> WindowRecord:
        """Return a new window, of its first packet."""
        state, device, sparse = self.state, self.device, isinstance(message, Measurements)
        own = received.wearing is state.wearers.current
        result = CompressedResult(
            source="sparse" if sparse else "full",
            measurements=message.count if isinstance(message, Measurements) else device.frames,
            parts=message.parts if isinstance(message, Measurements) else 1,
            troubles=_troubles(message),
            model=(state.model if own else state.wearers.last_model_of(received.wearing)) * sparse,
            method=device.settings.method if sparse else None,
        )
        return self._added(self._new_window(received, result), result, message, received)

    def _joined(self, message: Samples | Measurements, received: Received) -> WindowRecord | None:
        """Return the window of a further packet, with that added."""
        newest = self.state.newest
        ahead = received.live and not (newest and newest.window == message.window)
        if ahead or not isinstance(message, Measurements):
            return None
        find = partial(self._history.window_at, message.boot, start_s=received.span.start_s)
        kept = find(received.segment) or find(received.segment - 1)  # If it was dated anew.
        if kept and isinstance(result := kept.result, CompressedResult):
            alike = (result.measurements, result.parts) == (message.count, message.parts)
            if alike and result.source == "sparse":
                return self._added(kept, result, message, received)
        return None

    def _added(
        self,
        kept: WindowRecord,
        old: CompressedResult,
        message: Samples | Measurements,
        received: Received,
    ) -> WindowRecord:
        part = message.part if isinstance(message, Measurements) else 0
        if part in old.packets:
            return replace(kept, complete=False)
        arrived = old.arrived + len(message.numbers)
        too_few = arrived < fewest(self.device.frames)
        packets = old.packets | {part: received.packet}
        result = structs.replace(old, arrived=arrived, too_few=too_few, packets=packets)
        return replace(kept, result=result, complete=part == old.parts - 1 or not received.live)

    def _close(self, following: Samples | Measurements, received: Received) -> Results:
        """Take note of how much arrived of the window before, and of any between."""
        state, newest = self.state, self.state.newest
        troubles = _troubles(following)
        if newest and newest.boot == following.boot:
            arrived = len(newest.result.packets)
            state.rate_control = state.rate_control.heard(arrived, newest.result.parts)
            for _ in range(min(following.window - newest.window - 1, MOST_MISSED)):
                state.rate_control = state.rate_control.heard(0, 1)
            troubles += ("too_few",) * newest.result.too_few
        unfinished = newest and newest.result.parts - 1 not in newest.result.packets
        window = self._history.window(newest.number) if newest and unfinished else None
        events = state.note_troubles(troubles, received.began_at)
        return [window, *events] if window else events

    def _use_full(self, packet: int, *, sound: bool) -> None:
        """Calibrate on a full window, or validate the model on it."""
        state, device = self.state, self.device
        if state.gathering:
            state.calibration += [packet] * sound
            state.tried += 1
            needed = math.ceil(device.settings.calibration_s / device.window_s)
            if len(state.calibration) >= (needed if state.tried < PATIENCE * needed else 1):
                state.gathering = False
                state.begin_training()
        elif sound and state.model and not state.training:
            state.validating = packet
            state.begin_training()

    def _on_validated(self, validation: WindowValidation) -> Results:
        state = self.state
        state.training = False
        if validation.curve:
            state.rate_control = state.rate_control.validated(validation.curve)
        state.audited_snr_db = None if validation.snr_db is None else round(validation.snr_db, 2)
        kept = self._history.window(state.validating or 0)
        if kept and isinstance(kept.result, CompressedResult):
            result = structs.replace(kept.result, audited_snr_db=state.audited_snr_db)
            return [replace(kept, result=result)]
        return []

    def _validate_anew(self, now: float) -> Results:
        """Forget the measured SNRs, and ask for a full window."""
        self.state.rate_control = RateController(losses=self.state.rate_control.losses)
        return self._commands.post_record(1, now) if self._commands.has_room(now) else []

    def _decision(self, cap: int | None) -> RateDecision:
        device, state = self.device, self.state
        cap = device.frames if cap is None else cap
        current = state.count or 0
        return state.rate_control.advise(device.frames, device.settings.min_snr_db, cap, current)

    def _levels(self) -> RateLevels:
        return _levels_for(self.device, self.state.rate_control, self._decision(None).count)

    def _update_command(self) -> Results:
        state, settings = self.state, self.device.settings
        if not state.model or state.gathering or state.calibration:
            state.count = state.expected_snr_db = None
            in_full = Measure(0, None, 1, settings.audit_windows)
            return state.reconciler.send(in_full) if state.reconciler.desired else []
        decision = self._decision(state.cap)
        count, snr_db = decision.count, decision.snr_db
        state.count = count
        state.expected_snr_db = snr_db and round(snr_db, 1)
        parts = min(settings.parts, 1 << (count.bit_length() - 1))
        results = state.reconciler.send(Measure(0, count, parts, settings.audit_windows))
        short = decision.short and snr_db is not None and snr_db < settings.min_snr_db
        if short and not state.short:
            why = "The link's budget allows" if count < self.device.frames else "A window has only"
            reason = f"{why} {count} measurements, for about {snr_db:.0f} dB."
            reason += f" min_snr_db is {settings.min_snr_db:g}."
            results.append(Event(kind="quality_short", reason=reason))
        state.short = short
        return results

    def _forget(self) -> None:
        state = self.state
        state.gather_anew()
        state.newest = state.audited_snr_db = None
        state.rate_control = RateController()
        state.troubled = state.short = False
