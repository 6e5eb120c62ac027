"""Whether a known tone is in a window, by weighted basis pursuit (Charbiwala, 7.2).

1. Project out the mean and any other strong tones.
2. Solve basis pursuit over a grid of frequencies, with a low weight on the tone's.
3. The tone is present if it explains a larger share of the variance than white noise would.

The thesis trains its threshold, or takes it from a known noise level. Ours needs neither.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from pipelines.arrays import Floats
from pipelines.compressive.link import Converter, Link, Received, converter_for
from pipelines.compressive.matrices import LENGTHS, Matrix
from pipelines.compressive.pursuit import basis_pursuit
from pipelines.errors import InputError
from pipelines.recordings.waveforms import Waveform

FEWEST = 6
"""With fewer measurements, nothing is decided."""

_WEIGHT = 0.1
"""Of the tone's coefficient, against 1 for the others, as in the thesis (7.4)."""
_MOST_INTERFERERS = 3
_FINE_STEPS = 32


class ToneDetection(NamedTuple):
    present: bool
    amplitude: float
    """In the unit of the samples."""


def detect_tone(
    matrix: Matrix, arrived: Floats, cycles: float, false_alarms: float = 0.02
) -> ToneDetection | None:
    """Look for a tone of so many `cycles` a sample. Return None if too few measurements arrived."""
    if not 1 / matrix.length <= cycles <= 0.5 - 1 / matrix.length:
        raise InputError("A tone must lie under half the rate, and have a cycle in each window.")
    known = np.isfinite(arrived) & (rows := matrix.dense()).any(axis=1)
    rows, measured = rows[known], arrived[known]
    if len(measured) < FEWEST:
        return None
    tone = _waves(rows, np.array([cycles]))
    others = _with_interferers(rows.sum(axis=1)[:, None], tone, rows, measured, cycles)
    rest = _without(others, measured)
    if (energy := float(rest @ rest)) <= 1e-18 * float(measured @ measured):
        return ToneDetection(False, 0.0)
    # The grid of frequencies is laid through the tone, so that it falls on one coefficient.
    grid = np.arange(cycles % (1 / matrix.length), 0.5, 1 / matrix.length)
    at = 2 * int(np.abs(grid - cycles).argmin())
    weights = np.ones(2 * len(grid))
    weights[at : at + 2] = _WEIGHT
    atoms = _without(others, _waves(rows, grid))
    found = basis_pursuit(atoms, rest, weights, paired=True, tolerance=1e-3)[at : at + 2]
    share = 1 - float(((rest - atoms[:, at : at + 2] @ found) ** 2).sum()) / energy
    spare = len(measured) - others.shape[1] - 2
    return ToneDetection(share > _chance_share(false_alarms, spare), math.hypot(*found))


def _waves(rows: Floats, cycles: Floats) -> Floats:
    """Return what is measured of the cosine and the sine of each frequency, side by side."""
    read = np.flatnonzero(rows.any(axis=0))
    # The frequencies are evenly spaced, so each phasor is the last times a step, which is quick.
    phasors = np.empty((len(read), len(cycles)), dtype=complex)
    phasors[:] = np.exp(2j * np.pi * read * np.ptp(cycles[:2]))[:, None]
    phasors[:, 0] = np.exp(2j * np.pi * read * cycles[0])
    waves: Floats = rows[:, read] @ phasors.cumprod(axis=1).view(float)
    return waves


def _without(columns: Floats, values: Floats) -> Floats:
    rest: Floats = values - columns @ (np.linalg.pinv(columns) @ values)
    return rest


def _chance_share(chance: float, spare: int) -> float:
    """Return the share of white noise that a given sinusoid explains only with this chance."""
    return float(1 - chance ** (2 / spare))


def _with_interferers(
    others: Floats, tone: Floats, rows: Floats, measured: Floats, cycles: float
) -> Floats:
    """Add to `others` the tones that stand clear of the noise, and would mask ours (7.4.3)."""
    length = rows.shape[1]
    coarse = np.arange(1, length) / (2 * length)
    waves, apart = _waves(rows, coarse), np.abs(coarse - cycles) > 1 / length
    for _ in range(_MOST_INTERFERERS):
        taken = np.c_[others, tone]
        rest = _without(taken, measured)
        if (spare := len(measured) - taken.shape[1] - 2) < 2 or not rest.any():
            break
        peak = coarse[(apart * _explained(_without(taken, waves), rest)).argmax()]
        fine = peak + np.linspace(-0.5, 0.5, _FINE_STEPS + 1) / length
        shares = _explained(_without(taken, _waves(rows, fine)), rest)
        if shares.max() < _chance_share(0.01 / len(coarse), spare):
            break
        others = np.c_[others, _waves(rows, fine[[shares.argmax()]])]
    return others


def _explained(waves: Floats, rest: Floats) -> Floats:
    """Return the share of `rest` that each frequency's cosine and sine explain by least squares."""
    cosines, sines = waves[:, ::2], waves[:, 1::2]
    cc, cs, ss = (cosines**2).sum(axis=0), (cosines * sines).sum(axis=0), (sines**2).sum(axis=0)
    c, s = rest @ cosines, rest @ sines
    fitted = (ss * c**2 - 2 * cs * c * s + cc * s**2) / (cc * ss - cs**2 + 1e-9)
    shares: Floats = fitted / (rest @ rest)
    return shares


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
    """A search through a record in windows of about a second, sampled at random times."""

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
            result = (found.present, found.amplitude * step) if found else (None, None)
            windows.append(ToneWindow(*span_s, *result))
        return ToneReport(self.tone_hz, self.samples_per_s, self.waveform.unit, windows)

    @property
    def _converter(self) -> Converter:
        return converter_for(self.waveform.values, self.waveform.step)
