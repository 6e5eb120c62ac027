"""The two reference waveform sensors: a compressing one, and a duty-cycled ECG."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gateway.control.waveform.device import WaveformDevice
from gateway.emulator.firmware import Firmware, Flash, as_samples
from gateway.protocol.messages import (
    AnyUp,
    Beat,
    Beats,
    Command,
    Measure,
    Measurements,
    Record,
    Samples,
    Sleep,
    Trouble,
)
from pipelines.arrays import Floats
from pipelines.compressive.matrices import Gains, Integers
from pipelines.compressive.packets import PARTS, header_of, held, scatter
from pipelines.heart.report import MOST_OMEGA, NEVER_SLEEP, BeatReport
from pipelines.heart.sensor import EcgSensor
from pipelines.signal_quality import MEMORY_S, find_artefacts, with_usual

BATCH_S = 4.0
"""Beats are batched into one message for this long. A guessed beat is sent at once."""
_USUAL_AFTER_S = 60.0


@dataclass
class PatchFlash(Flash):
    measure: Measure | None = None


class CompressingPatch(Firmware):
    """Pass it each window with `read`. It never resends. `gains` makes its channels uneven."""

    flash: PatchFlash

    def __init__(
        self, device: WaveformDevice, boot: int | None = None, gains: Gains | None = None
    ) -> None:
        super().__init__(boot=boot)
        self.flash = PatchFlash()
        self._device = device
        self._gains = gains
        self._limits = device.limits
        self._window = 0
        self._past = np.empty(0)
        self._unsent: list[AnyUp] = []

    def read(self, signal: Floats, start_s: float) -> list[Samples | Measurements]:
        """Measure a window, in the signal's unit and with NaN where nothing could be read."""
        counts = as_samples(signal / self._device.scale)
        notice = header_of(find_artefacts(counts, self._limits, before=self._past))
        self._update_history(counts)
        header: dict[str, Any] = {"boot": self.boot, "t_ms": self._ms(start_s)}
        header |= {"plan": self.flash.plan, "window": self._window}
        header |= {"flags": notice.flags, "gaps": notice.gaps}
        messages = self._messages(held(counts), header)
        self._window += 1
        self.tally.made += 1
        self.tally.sparse += isinstance(messages[0], Measurements)
        self.tally.samples += sum(len(message.numbers) for message in messages)
        self._unsent += messages
        return messages

    def due(self, now: float, walk_s: float) -> list[AnyUp]:
        unsent, self._unsent = self._unsent, []
        return [*super().due(now, walk_s), *unsent]

    def reconnected(self) -> None:
        super().reconnected()
        self._unsent.clear()

    def reboot(self, walk_s: float, *, forget_plan: bool = False) -> None:
        super().reboot(walk_s, forget_plan=forget_plan)
        self._window = 0

    def _messages(self, samples: Integers, header: dict[str, Any]) -> list[Samples | Measurements]:
        command, in_full = self.flash.measure, self._in_full()
        if command is None or (count := command.measurements) is None:
            shown = self._measured(samples, len(samples)).tolist() if self._gains else []
            seq = self._next_seq()
            return [Samples(seq=seq, samples=samples.tolist(), projections=shown, **header)]
        if in_full or self._window % command.audit_windows == 0:
            return [Samples(seq=self._next_seq(), samples=samples.tolist(), **header)]
        header |= {"count": count, "parts": command.parts}
        return [
            Measurements(seq=self._next_seq(), part=part, values=values, **header)
            for part, values in enumerate(scatter(self._measured(samples, count), command.parts))
        ]

    def _measured(self, samples: Integers, count: int) -> Integers:
        matrix = self._device.matrix_of(self._window, count)
        sums = matrix.measure(samples)
        return self._gains.distort(matrix, sums) if self._gains else sums

    def _update_history(self, counts: Floats) -> None:
        """Keep what the signal-quality checks need: recent seconds, and a clean minute's range."""
        limits = self._limits
        kept_s = _USUAL_AFTER_S if limits.usual_range is None else MEMORY_S
        self._past = np.append(self._past, counts)[-round(kept_s * limits.rate_hz) :]
        if limits.usual_range is None and len(self._past) >= round(kept_s * limits.rate_hz):
            self._limits = with_usual(limits, self._past)

    def _apply(self, command: Command) -> str | None:
        if isinstance(command, Record):
            self._full_left = max(self._full_left, command.windows)
            return None
        if not isinstance(command, Measure):
            return "not a command for a compressing sensor"
        if (command.measurements or 0) > self._device.frames or command.parts not in PARTS:
            return "the measurements do not fit a window"
        self.flash.plan, self.flash.measure = command.command, command
        return None


@dataclass
class HeartFlash(Flash):
    omega: float = NEVER_SLEEP


class HeartPatch(Firmware):
    """Sleeps between predicted beats. Pass it the signal in pieces with `read`, then `flush`."""

    flash: HeartFlash

    def __init__(self, device: WaveformDevice, boot: int | None = None) -> None:
        super().__init__(boot=boot)
        self.flash = HeartFlash()
        self._device = device
        self._sensor: EcgSensor | None = None
        self._from_s = 0.0
        self._waiting: list[BeatReport] = []

    def read(self, signal: Floats, start_s: float) -> None:
        """Take the next piece, in the signal's unit and with NaN where nothing could be read."""
        if self._sensor is None:
            self._sensor, self._from_s = EcgSensor(self._device.limits, self.flash.omega), start_s
        for report in self._sensor.feed(as_samples(signal / self._device.scale)):
            self._waiting.append(report)
            if report.guessed or report.time_s - self._waiting[0].time_s >= BATCH_S:
                self.flush()

    def flush(self) -> None:
        """Put the batched beats into a message."""
        reports, self._waiting = self._waiting, []
        if not reports:
            return
        t_ms = self._ms(self._from_s + reports[0].time_s)
        beats = tuple(self._beat(report, t_ms) for report in reports)
        seq, plan = self._next_seq(), self.flash.plan
        self.outbox.add(Beats(boot=self.boot, seq=seq, t_ms=t_ms, plan=plan, beats=beats))
        self.tally.made += 1
        self.tally.sparse += self.flash.omega != NEVER_SLEEP
        self.tally.samples += sum(len(beat.qrs) for beat in beats)

    def reboot(self, walk_s: float, *, forget_plan: bool = False) -> None:
        self._sensor, self._waiting = None, []
        super().reboot(walk_s, forget_plan=forget_plan)

    def _beat(self, report: BeatReport, t_ms: int) -> Beat:
        before_s = 0.0 if report.qrs_from_s is None else report.time_s - report.qrs_from_s
        return Beat(
            at_ms=self._ms(self._from_s + report.time_s) - t_ms,
            awake_ms=round(1000 * report.awake_s),
            guessed=report.guessed,
            interval_ms=round(1000 * report.interval_s) if report.interval_s else None,
            expected_ms=round(1000 * report.expected_s) if report.expected_s else None,
            qrs=tuple(map(round, report.qrs)),
            qrs_before_ms=max(0.0, round(1000 * before_s, 1)),
            troubles=cast("tuple[Trouble, ...]", report.troubles),
        )

    def _apply(self, command: Command) -> str | None:
        if not isinstance(command, Sleep):
            return "not a command for an ECG"
        self.flash.plan, self.flash.omega = command.command, min(command.omega, MOST_OMEGA)
        if self._sensor:
            self._sensor.omega = self.flash.omega
        return None
