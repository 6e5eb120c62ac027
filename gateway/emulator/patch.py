"""The reference compressing sensor. It keeps nothing, and so never resends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gateway.control.waveform.device import WaveformDevice
from gateway.emulator.firmware import Firmware, Flash, as_samples
from gateway.protocol.messages import AnyUp, Command, Measure, Measurements, Record, Samples
from pipelines.arrays import Floats
from pipelines.compressive.gains import Gains
from pipelines.compressive.matrices import Integers
from pipelines.compressive.packets import PARTS, held, notice_of, scatter
from pipelines.signal_quality import MEMORY_S, find_troubles, with_usual

_USUAL_AFTER_S = 60.0


@dataclass
class PatchFlash(Flash):
    """With the command that it follows."""

    measure: Measure | None = None


class Patch(Firmware):
    """Give it each window of the signal with `read`. With `gains`, its channels are uneven."""

    flash: PatchFlash

    def __init__(
        self, device: WaveformDevice, boot: int | None = None, gains: Gains | None = None
    ) -> None:
        super().__init__(boot=boot)
        self.flash = PatchFlash()
        self._device, self._gains, self._limits = device, gains, device.limits
        self._window, self._past = 0, np.empty(0)
        self._unsent: list[AnyUp] = []

    def read(self, signal: Floats, start_s: float) -> list[Samples | Measurements]:
        """Measure a window, in the signal's unit and with NaN where nothing could be read."""
        counts = as_samples(signal / self._device.scale)
        notice = notice_of(find_troubles(counts, self._limits, before=self._past))
        self._remember(counts)
        head: dict[str, Any] = {"boot": self.boot, "t_ms": self._ms(start_s)}
        head |= {"plan": self.flash.plan, "window": self._window}
        head |= {"flags": notice.flags, "gaps": notice.gaps}
        messages = self._messages(held(counts), head)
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

    def _messages(self, samples: Integers, head: dict[str, Any]) -> list[Samples | Measurements]:
        order, in_full = self.flash.measure, self._in_full()
        if order is None or (count := order.measurements) is None:
            shown = self._measured(samples, len(samples)).tolist() if self._gains else []
            whole = Samples(
                seq=self._next_seq(), samples=samples.tolist(), projections=shown, **head
            )
            return [whole]
        if in_full or self._window % order.audit_windows == 0:
            return [Samples(seq=self._next_seq(), samples=samples.tolist(), **head)]
        head |= {"count": count, "parts": order.parts}
        return [
            Measurements(seq=self._next_seq(), part=part, values=values, **head)
            for part, values in enumerate(scatter(self._measured(samples, count), order.parts))
        ]

    def _measured(self, samples: Integers, count: int) -> Integers:
        matrix = self._device.matrix_of(self._window, count)
        sums = matrix.measure(samples)
        return self._gains.distort(matrix, sums) if self._gains else sums

    def _remember(self, counts: Floats) -> None:
        """Keep what tells a trouble: the last few seconds, and what was usual in a sound minute."""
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
