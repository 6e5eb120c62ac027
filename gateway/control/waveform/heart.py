"""The controllers of a duty-cycled ECG, and of a chest strap."""

from typing import Any

from msgspec import structs

from gateway.control.bandwidth import Demand
from gateway.control.controller import CommandRequest
from gateway.control.outcome import Outcome
from gateway.control.sensor.controller import SensorController, WindowContext
from gateway.control.waveform.device import WaveformDevice
from gateway.control.waveform.state import HeartResult, WaveformState
from gateway.errors import ConflictError
from gateway.protocol.codec import WAVEFORM
from gateway.protocol.messages import Beats, Numbered, Pulse, Sleep
from pipelines.errors import InputError
from pipelines.heart.duty_cycle import DutyCycle
from pipelines.heart.report import NEVER_SLEEP, Report
from pipelines.heart.variability import Summary, follows, measured_interval, summarise_intervals

_STRAP_INTERVALS = 64


def reports_of(message: Beats) -> list[Report]:
    """Return a message's beats, with times in seconds after boot."""
    return [
        Report(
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


class _PulseTaker(SensorController[WaveformDevice, WaveformState]):
    """What the two share. Neither learns a model, or has whole windows to send."""

    dialect = WAVEFORM
    training_job = None

    def on_trained(self, lesson: Any, result: Any, now: float) -> Outcome:
        return Outcome()

    def command(self, order: CommandRequest, now: float) -> Outcome:
        raise InputError(f"A device in the mode `{self.device.mode}` takes no command by hand.")

    def configure(self, device: WaveformDevice, now: float) -> Outcome:
        device.check()
        outcome, self.device = Outcome(), device
        self._steer(outcome)
        return outcome

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        raise ConflictError(f"A device in the mode `{self.device.mode}` has no calibration.")

    def demand(self, now: float) -> Demand:
        priority = self.device.settings.priority
        if self.state.idle(now):
            return Demand("idle", priority, reason="It sends nothing.")
        reason = "It sends only its beats, so it is not thinned."
        return Demand("fixed", priority, self.state.samples_per_s, reason=reason)

    def _forget(self) -> None:
        state = self.state
        state.rhythm, state.intervals_ms, state.latest = DutyCycle(), [], None

    def _meet(self, visit: WindowContext) -> None:
        """A rhythm does not outlast its boot's clock."""
        state = self.state
        if visit.live and (state.boot != visit.boot.boot or visit.start_s < state.rhythm.time_s):
            state.boot = visit.boot.boot
            self._forget()

    def _conclude(self, visit: WindowContext, result: HeartResult, samples: int) -> None:
        state = self.state
        visit.outcome.windows.append(self._window(visit, result))
        if visit.live:
            state.latest = result
            state.meter(samples, max(visit.duration_s, 1.0), visit.now)
            if event := state.trouble_event(result.troubles, visit.began_at):
                visit.outcome.events.append(event)
            self._steer(visit.outcome)


class HeartController(_PulseTaker):
    """Takes in beats, and steers how long the sensor sleeps between them."""

    def _duration_s(self, message: Numbered) -> float:
        if not isinstance(message, Beats):
            raise InputError("A device in the mode `heart` sends `beats`.")
        times = [beat.at_ms for beat in message.beats]
        if times != sorted(set(times)):
            raise InputError("Each beat's at_ms must be above the one before.")
        return times[-1] / 1000

    def _read(self, message: Beats, visit: WindowContext) -> None:
        self._meet(visit)
        rhythm, reports = self.state.rhythm if visit.live else DutyCycle(), reports_of(message)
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
            **_figures(Summary() if troubles else rhythm.summary()),
        )
        self._conclude(visit, result, sum(len(beat.qrs) + 1 for beat in message.beats))

    def _steer(self, outcome: Outcome) -> None:
        orders = self.state.orders
        omega = self.state.rhythm.omega if self.device.settings.sleep else NEVER_SLEEP
        if omega != NEVER_SLEEP or orders.wanted:
            orders.stand(Sleep(0, omega), outcome)


class StrapController(_PulseTaker):
    """Takes in the rate that a strap has found, and works out the variability."""

    def _duration_s(self, message: Numbered) -> float:
        if not isinstance(message, Pulse):
            raise InputError("A device in the mode `strap` sends `pulse`.")
        return message.duration_ms / 1000

    def _read(self, message: Pulse, visit: WindowContext) -> None:
        self._meet(visit)
        state, touching = self.state, message.heart_rate_bpm is not None
        own = message.intervals_ms if touching else ()
        follows_on = state.seq == visit.seq - 1
        recent = visit.live and touching and follows_on and not state.idle(visit.now)
        latest = [*(state.intervals_ms if recent else ()), *own][-_STRAP_INTERVALS:]
        if visit.live:
            state.intervals_ms, state.seq = latest, visit.seq
        summary = summarise_intervals(one and one / 1000 for one in latest)
        result = HeartResult(
            beats=sum(one is not None for one in own),
            guessed=0,
            intervals_ms=own,
            awake_s=None,
            troubles=() if touching else ("lead_off",),
            **_figures(structs.replace(summary, heart_rate_bpm=message.heart_rate_bpm)),
        )
        self._conclude(visit, result, len(own) + 1)

    def _steer(self, outcome: Outcome) -> None:
        """A strap takes no commands."""


def _figures(summary: Summary) -> dict[str, Any]:
    return {name: value for name, value in structs.asdict(summary).items() if name != "intervals"}
