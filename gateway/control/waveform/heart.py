"""The controllers of a duty-cycled ECG, and of a chest strap."""

from typing import Any

from msgspec import structs

from gateway.control.bandwidth import Demand
from gateway.control.controller import CommandRequest
from gateway.control.outcome import Outcome, Results
from gateway.control.recorder import Received
from gateway.control.sensor.controller import SensorController
from gateway.control.waveform.device import WaveformDevice
from gateway.control.waveform.state import HeartResult, WaveformState
from gateway.errors import ConflictError
from gateway.protocol.codec import WAVEFORM
from gateway.protocol.messages import Beats, Numbered, Pulse, Sleep
from pipelines.errors import InputError
from pipelines.heart.duty_cycle import DutyCycle
from pipelines.heart.report import (
    NEVER_SLEEP,
    BeatReport,
    HeartSummary,
    follows,
    measured_interval,
    summarise_intervals,
)

_STRAP_INTERVALS = 64


def reports_of(message: Beats) -> list[BeatReport]:
    """Return a message's beats, with times in seconds after boot."""
    return [
        BeatReport(
            time_s=(time_ms := message.t_ms + beat.at_ms) / 1000,
            awake_s=beat.awake_ms / 1000,
            guessed=beat.guessed,
            interval_s=beat.interval_ms and beat.interval_ms / 1000,
            expected_s=beat.expected_ms and beat.expected_ms / 1000,
            qrs=beat.qrs,
            qrs_from_s=(time_ms - beat.qrs_before_ms) / 1000 if beat.qrs else None,
            troubles=beat.troubles,
        )
        for beat in message.beats
    ]


class _PulseController(SensorController):
    """What the two share. Neither trains a model, or has whole windows to send."""

    schema = WAVEFORM
    device: WaveformDevice
    state: WaveformState

    def command(self, request: CommandRequest, now: float) -> Outcome:
        raise InputError(
            f"A device in the mode `{self.device.mode}` takes no command from a person."
        )

    def configure(self, device: WaveformDevice, now: float) -> Outcome:
        device.check()
        self.device = device
        return Outcome().add(self._update_command())

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        raise ConflictError(f"A device in the mode `{self.device.mode}` has no calibration.")

    def demand(self, now: float) -> Demand:
        priority = self.device.settings.priority
        if self.state.idle(now):
            return Demand("idle", priority, reason="It sends nothing.")
        reason = "It sends only its beats, so its samples are not cut."
        return Demand("fixed", priority, self.state.samples_per_s, reason=reason)

    def _forget(self) -> None:
        state = self.state
        state.rhythm = DutyCycle()
        state.intervals_ms = []
        state.latest = None

    def _note_boot(self, received: Received) -> None:
        """A rhythm does not outlast its boot's clock."""
        state = self.state
        went_back = received.span.start_s < state.rhythm.time_s
        if received.live and (state.boot != received.boot.boot or went_back):
            state.boot = received.boot.boot
            self._forget()

    def _record(self, received: Received, result: HeartResult, samples: int) -> Results:
        state, window = self.state, self._new_window(received, result)
        if not received.live:
            return [window]
        state.latest = result
        state.note_rate(samples, max(received.span.stance_s, 1.0), received.now)
        events = state.note_troubles(result.troubles, received.began_at)
        return [window, *events, *self._update_command()]


class HeartController(_PulseController):
    """Takes in beats, and sets how long the sensor sleeps between them."""

    def _duration_s(self, message: Numbered) -> float:
        if not isinstance(message, Beats):
            raise InputError("A device in the mode `heart` sends `beats`.")
        times = [beat.at_ms for beat in message.beats]
        if times != sorted(set(times)):
            raise InputError("Each beat's at_ms must be above the one before.")
        return times[-1] / 1000

    def _read_window(self, message: Beats, received: Received) -> Results:
        self._note_boot(received)
        rhythm, reports = self.state.rhythm if received.live else DutyCycle(), reports_of(message)
        intervals_ms: list[float | None] = []
        for report in reports:
            interval_s = measured_interval(report)
            intervals_ms += [None] * bool(interval_s and not follows(report, rhythm.time_s))
            intervals_ms.append(interval_s and round(1000 * interval_s))
            rhythm.take(report)
        beats = [report for report in reports if report.is_beat]
        troubles = tuple(dict.fromkeys(name for report in reports for name in report.troubles))
        result = HeartResult(
            beats=len(beats),
            guessed=sum(beat.guessed for beat in beats),
            intervals_ms=tuple(intervals_ms),
            awake_s=round(sum(report.awake_s for report in reports), 3),
            troubles=troubles,
            **_figures(HeartSummary() if troubles else rhythm.summary()),
        )
        return self._record(received, result, sum(len(beat.qrs) + 1 for beat in message.beats))

    def _update_command(self) -> Results:
        reconciler = self.state.reconciler
        omega = self.state.rhythm.omega if self.device.settings.sleep else NEVER_SLEEP
        needed = omega != NEVER_SLEEP or reconciler.desired
        return reconciler.send(Sleep(0, omega)) if needed else []


class StrapController(_PulseController):
    """Takes in the rate that a strap has found, and works out the variability."""

    def _duration_s(self, message: Numbered) -> float:
        if not isinstance(message, Pulse):
            raise InputError("A device in the mode `strap` sends `pulse`.")
        return message.duration_ms / 1000

    def _read_window(self, message: Pulse, received: Received) -> Results:
        self._note_boot(received)
        state, touching = self.state, message.heart_rate_bpm is not None
        own = message.intervals_ms if touching else ()
        follows_on = state.seq == received.seq - 1
        recent = received.live and touching and follows_on and not state.idle(received.now)
        latest = [*(state.intervals_ms if recent else ()), *own][-_STRAP_INTERVALS:]
        if received.live:
            state.intervals_ms = latest
            state.seq = received.seq
        summary = summarise_intervals(one and one / 1000 for one in latest)
        result = HeartResult(
            beats=sum(one is not None for one in own),
            guessed=0,
            intervals_ms=own,
            awake_s=None,
            troubles=() if touching else ("lead_off",),
            **_figures(structs.replace(summary, heart_rate_bpm=message.heart_rate_bpm)),
        )
        return self._record(received, result, len(own) + 1)

    def _update_command(self) -> Results:
        return []  # A strap takes no commands.


def _figures(summary: HeartSummary) -> dict[str, Any]:
    return {name: value for name, value in structs.asdict(summary).items() if name != "intervals"}
