"""The device's side: sleep until shortly before the next beat is due (Charbiwala, 2.3)."""

import math

import msgspec

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.heart.detector import LEARNING_S, Detector
from pipelines.heart.front_end import PowerSwitch, SampleBuffer
from pipelines.heart.peaks import Peak
from pipelines.heart.report import LONGEST_INTERVAL_S, NEVER_SLEEP, NO_BEAT, BeatReport
from pipelines.heart.trace import FilteredTrace
from pipelines.heart.wake_policy import RrPredictor, WakePolicy
from pipelines.signal_quality import SignalLimits

RATES_HZ = (90.0, 4000.0)
LEAD_S = 0.04
"""How long before the earliest tolerated R peak the sensor wakes."""

WATCHING_OMEGA = 0.35
"""Hardly any beat comes as early as this."""

_CHECK_S = 1.0
_SKIPPED = 1.5
"""After a sleep, an interval of so many expected ones is taken to hide a beat."""
_OVERDUE, _OVERDUE_AFTER_SLEEP = 1.7, 2.4
_FIRST_WATCHES = 4


class EcgSensor:
    """Takes a signal in pieces of any size, looks at it only while awake, and reports beats."""

    def __init__(self, limits: SignalLimits, omega: float = NEVER_SLEEP) -> None:
        if not RATES_HZ[0] <= limits.rate_hz <= RATES_HZ[1]:
            raise InputError(
                f"An ECG needs {RATES_HZ[0]:g} to {RATES_HZ[1]:g} samples a second, "
                f"not {limits.rate_hz:g}. Check the rate, or resample it."
            )
        self.omega = omega
        """The share of the expected interval after which a beat is looked for. Set it at will."""
        self._rate_hz = limits.rate_hz
        self._samples = SampleBuffer(msgspec.structs.replace(limits, smooth=True))
        self._trace = FilteredTrace(limits.rate_hz)
        self._power = PowerSwitch(limits.rate_hz, self._trace.tick_samples)
        self._detector = Detector(self._trace)
        self._predictor = RrPredictor()
        self._policy = WakePolicy()
        self._reports: list[BeatReport] = []
        self._tick: list[float] = []
        self._now = 0
        self._beat_s: float | None = None
        self._reported_s = 0.0
        self._blind_until_s: float | None = None
        """When a sleep ended that was long enough to hide a beat."""
        self._search_at = math.inf
        self._start_listening()

    def feed(self, values: Floats) -> list[BeatReport]:
        """Take the next samples, with NaN for missing ones. Return any new reports."""
        origin, end = self._now, self._now + len(values)
        while self._now < end:
            if not self._power.on:
                self._sleep_until(end)
            elif self._now < self._power.ready_at:
                self._now = min(self._power.ready_at, end)
            else:
                stop = min(self._now + self._trace.tick_samples - len(self._tick), end)
                self._tick += values[self._now - origin : stop - origin].tolist()
                self._now = stop
                if len(self._tick) == self._trace.tick_samples:
                    self._take_tick()
        reports, self._reports = self._reports, []
        return reports

    def take_spans(self, final: bool = False) -> list[tuple[float, float]]:
        """Return the spans awake that ended since the last call, and if `final` the open one."""
        return self._power.take_spans(self._now, final)

    def _own_omega(self) -> float:
        return min(self.omega, WATCHING_OMEGA) if self._policy.watching else self.omega

    def _wake_at(self) -> int:
        """Return the sample at which to wake (equation 2.11)."""
        expected_s = self._predictor.expected_s
        if self._beat_s is None or expected_s is None:
            return 0
        sleep_s = self._own_omega() * expected_s - LEAD_S
        return int((self._beat_s + sleep_s) * self._rate_hz)

    def _sleep_until(self, end: int) -> None:
        wake_at = max(self._wake_at(), self._now)
        self._now = min(wake_at, end)
        if wake_at < end:
            self._power.wake(wake_at)
            self._start_listening()
            if self._own_omega() > WATCHING_OMEGA:
                self._blind_until_s = wake_at / self._rate_hz
                self._search_after(_OVERDUE_AFTER_SLEEP)

    def _start_listening(self) -> None:
        ready_at = self._power.ready_at
        self._samples.wake(ready_at)
        self._trace.restart(ready_at // self._trace.tick_samples)
        self._detector.begin(self._trace.first)
        self._check_at = ready_at + _CHECK_S * self._rate_hz

    def _take_tick(self) -> None:
        tick, self._tick = self._tick, []
        self._samples.extend(tick)
        self._trace.push(sum(tick) / len(tick))
        if self._now >= self._check_at:
            self._diagnose_silence()
        if self._now >= self._search_at:
            self._search_at = math.inf
            if overlooked := self._detector.search_back():
                self._take_beat(overlooked)
        found = False
        while beat := self._detector.propose(self._may_decide_early()):
            self._take_beat(beat)
            found = True
        if (
            found
            and not self._detector.busy
            and self._wake_at() > self._now + LEAD_S * self._rate_hz
        ):
            self._power.sleep(self._now)

    def _may_decide_early(self) -> bool:
        """An early decision may take a P wave for the beat, so not at a start or in validation."""
        return self.omega > NEVER_SLEEP and self._beat_s is not None and not self._policy.validating

    def _diagnose_silence(self) -> None:
        """A second has passed without a beat: look for the reason."""
        self._check()
        now_s = self._now / self._rate_hz
        quiet_s = now_s - self._reported_s
        if quiet_s > max(2.0, _OVERDUE_AFTER_SLEEP * self._predictor.long_interval_s):
            self._detector.relearn()
        if quiet_s > LEARNING_S + _CHECK_S / 2:
            self._report_artefact(now_s - LEARNING_S - 0.1, (NO_BEAT,))

    def _check(self) -> bool:
        """Return whether the samples since the last check are clean, and report them if not."""
        self._check_at = self._now + _CHECK_S * self._rate_hz
        artefact, end = self._samples.check()
        if artefact:
            self._report_artefact(end / self._rate_hz, tuple(artefact.words))
            self._detector.begin(self._trace.ticks(end / self._rate_hz + 0.1))
        return not artefact

    def _report_artefact(self, time_s: float, troubles: tuple[str, ...]) -> None:
        self._beat_s = self._blind_until_s = None
        self._search_at = math.inf
        self._policy.watch(_FIRST_WATCHES)
        self._report(BeatReport(time_s, 0.0, troubles=troubles))

    def _take_beat(self, beat: Peak) -> None:
        if not self._check():
            return  # If it lies clear of the artefact, it will be proposed again.
        expected_s = self._predictor.expected_s
        interval_s = self._interval_to(beat.time_s)
        from_s, qrs = self._samples.around(beat.time_s)
        self._report(BeatReport(beat.time_s, 0.0, False, interval_s, expected_s, qrs, from_s))
        self._beat_s = beat.time_s
        self._blind_until_s = None
        self._detector.accept(beat, self._predictor.long_interval_s)
        self._search_after(_OVERDUE)

    def _interval_to(self, time_s: float) -> float | None:
        """Learn from the time since the last beat, and return it unless it hides another."""
        if self._beat_s is None:
            return None
        interval_s = time_s - self._beat_s
        ratio = interval_s / (self._predictor.expected_s or interval_s)
        if self._blind_until_s is not None and ratio > _SKIPPED:
            guess_s = min(self._blind_until_s, self._beat_s + interval_s / 2)
            self._report(BeatReport(guess_s, 0.0, guessed=True))
            self._policy.take(missed=True)
            return None
        if interval_s > LONGEST_INTERVAL_S:
            return None
        self._policy.take(missed=self._blind_until_s is None and ratio < self.omega - 0.05)
        if self._blind_until_s is not None and ratio > 1.1 + 1.5 * (1 - self.omega):
            self._policy.watch(1)  # Two beats of a faster rhythm look like one late beat.
        self._predictor.take(interval_s)
        return None if self._detector.noisy else interval_s

    def _search_after(self, intervals: float) -> None:
        if self._beat_s is not None and self._predictor.expected_s:
            overdue_s = self._beat_s + intervals * self._predictor.long_interval_s
            self._search_at = overdue_s * self._rate_hz

    def _report(self, report: BeatReport) -> None:
        self._reported_s = max(report.time_s, self._reported_s + 0.001)
        awake_s = self._power.take_awake_s(self._now)
        self._reports.append(
            msgspec.structs.replace(report, time_s=self._reported_s, awake_s=awake_s)
        )
