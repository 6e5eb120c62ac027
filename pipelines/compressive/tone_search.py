"""The search for a known tone through a whole record, in windows of about a second."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
import numpy as np

from pipelines.compressive.link import Converter, Link, Received, converter_for
from pipelines.compressive.matrices import LENGTHS
from pipelines.compressive.tones import FEWEST, detect_tone
from pipelines.errors import InputError
from pipelines.recordings.waveforms import Waveform

_MOST_SAMPLES = 512
_PARTS = 8


class ToneWindow(msgspec.Struct, frozen=True):
    """With too few samples, `present` and `amplitude` are None."""

    from_s: float
    to_s: float
    present: bool | None
    amplitude: float | None


class ToneReport(msgspec.Struct, frozen=True):
    tone_hz: float
    samples_per_s: float
    unit: str
    windows: list[ToneWindow]


@dataclass(frozen=True)
class ToneSearch:
    """A device that takes `samples_per_s` of a record at random times, and what is made of them."""

    waveform: Waveform
    tone_hz: float
    samples_per_s: float
    false_alarms: float

    def __post_init__(self) -> None:
        rate_hz = self.waveform.rate_hz
        bin_hz = rate_hz / self.length
        if not bin_hz <= self.tone_hz <= rate_hz / 2 - bin_hz:
            raise InputError(
                f"At {rate_hz:g} samples a second, --tone-hz must be from {bin_hz:.4g} to "
                f"{rate_hz / 2 - bin_hz:.5g}."
            )
        fewest, most = FEWEST * bin_hz, min(self.length, _MOST_SAMPLES) * bin_hz
        if not fewest <= self.samples_per_s <= most:
            raise InputError(f"--samples-per-s must be from {fewest:.4g} to {most:.4g}.")
        if not 0 < self.false_alarms < 1:
            raise InputError("--false-alarms must be between 0 and 1, as 0.02 is.")
        if len(self.waveform.values) < self.length:
            raise InputError(f"The record is shorter than one window, of {1 / bin_hz:.3g} s.")

    @property
    def length(self) -> int:
        """The samples of a window: as near a second's as a matrix allows."""
        return min(LENGTHS, key=lambda length: abs(length - self.waveform.rate_hz))

    def windows(self, loss: float, burst: float | None, seed: int) -> list[Received]:
        """Return what arrives of each whole window. A sample in a gap counts as lost."""
        keep = self.samples_per_s / self.waveform.rate_hz
        link = Link(keep, loss, burst, "sampling", self.length, _PARTS, seed)
        values = self.waveform.values[: len(self.waveform.values) // self.length * self.length]
        received = list(link.carry(self._converter.counts(values), np.zeros(len(values), np.uint8)))
        for got in received:
            got.arrived[np.isnan(values[got.first + got.matrix.ones[1]])] = np.nan
        return received

    def report(self, received: Iterable[Received]) -> ToneReport:
        rate_hz, step = self.waveform.rate_hz, self._converter.step
        windows = []
        for got in received:
            found = detect_tone(got.matrix, got.arrived, self.tone_hz / rate_hz, self.false_alarms)
            from_s = self.waveform.start_s + got.first / rate_hz
            span_s = round(from_s, 3), round(from_s + self.length / rate_hz, 3)
            verdict = (found.present, found.amplitude * step) if found else (None, None)
            windows.append(ToneWindow(*span_s, *verdict))
        return ToneReport(self.tone_hz, self.samples_per_s, self.waveform.unit, windows)

    @property
    def _converter(self) -> Converter:
        return converter_for(self.waveform.values, self.waveform.step)
