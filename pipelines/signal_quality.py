"""Signal quality of a waveform: gaps, flat lines, clipping and a lead that came off.

A sample's flags depend only on it and on earlier samples, so a device can compute them. An artefact
that takes time to detect, such as a flat line, is flagged from the moment it is certain.
"""

from enum import IntFlag

import msgspec
import numpy as np
import scipy
from numpy.typing import NDArray

from pipelines.arrays import Floats, Mask, runs

Flags = NDArray[np.uint8]
"""The `Artefact` bits of each sample."""

MEMORY_S = 3.0
"""No flag depends on a sample older than this."""

_FLAT_S = 1.0
_FLAT_STEPS = 2.5
_PLATEAU_S = 0.01
_EXTREME_S = 2.0
_RAILED_S = 0.25
_NOISE_S = 0.5
_MAINS_HZ = (50.0, 60.0)
_FEWEST_SAMPLES = 8
_AT_ONCE = 16_384
_MERGED_S = 1.0


class Artefact(IntFlag):
    """The bits of a flags field."""

    GAP = 1
    FLAT = 2
    CLIPPED = 4
    LEAD_OFF = 8

    @property
    def words(self) -> list[str]:
        """The names of the bits that are set, such as `lead_off`."""
        return [str(one.name).lower() for one in self]


class SignalLimits(msgspec.Struct, frozen=True):
    """What is known of a sensor, in the unit of its samples."""

    rate_hz: float
    step: float = 0.0
    """The converter's smallest step."""
    rails: tuple[float, float] | None = None
    """The lowest and highest value that the converter can give."""
    usual_range: float | None = None
    """The usual peak-to-peak range of a few clean seconds."""
    smooth: bool = False
    """Whether a clean signal changes little from one sample to the next, as an ECG does."""


class Span(msgspec.Struct, frozen=True):
    """A period with one kind of artefact."""

    kind: str
    from_s: float
    to_s: float


def with_usual(limits: SignalLimits, values: Floats) -> SignalLimits:
    """Add a calibration's usual range and smoothness, which help to detect a loose lead."""
    length = _samples(MEMORY_S, limits)
    whole = len(values) // length * length
    clean = ~find_artefacts(values[:whole], limits).reshape(-1, length).any(axis=1)
    if not len(pieces := values[:whole].reshape(-1, length)[clean]):
        return limits
    roughness = np.median(np.diff(pieces).var(axis=1)) / np.median(pieces.var(axis=1))
    usual_range = float(np.median(np.ptp(pieces, axis=1)))
    return msgspec.structs.replace(limits, usual_range=usual_range, smooth=bool(roughness < 0.5))


def find_artefacts(values: Floats, limits: SignalLimits, before: Floats | None = None) -> Flags:
    """Return each sample's flags. NaN is a gap.

    For a stream, pass the samples that came `before`: the last `MEMORY_S` of them are enough.
    """
    if before is not None:
        past = before[-_samples(MEMORY_S, limits) :]
        return find_artefacts(np.concatenate([past, values]), limits)[len(past) :]
    if len(values) <= 2 * (piece := max(_AT_ONCE, _samples(4 * MEMORY_S, limits))):
        return _flags(values, limits)
    firsts = range(0, len(values), piece)
    return np.concatenate(
        [find_artefacts(values[at : at + piece], limits, values[:at]) for at in firsts]
    )


def _flags(values: Floats, limits: SignalLimits) -> Flags:
    gap = ~np.isfinite(values)
    flags = np.where(gap, Artefact.GAP, 0).astype(np.uint8)
    if gap.all():
        return flags
    values = np.where(gap, values[gap.argmin()], values).astype(float)
    present = _run_lengths(~gap)

    def lasting(seconds: float) -> Mask:
        return present >= _samples(seconds, limits)

    railed = _run_lengths(_railed(values, limits) & ~gap)
    flat = (_range(values, _FLAT_S, limits) <= _FLAT_STEPS * limits.step) & lasting(_FLAT_S)
    lead_off = railed >= _samples(_RAILED_S, limits)
    lead_off |= _noisy(values, limits) & lasting(_NOISE_S) & ~flat
    if limits.usual_range:
        faint = _range(values, MEMORY_S, limits) < 0.1 * limits.usual_range
        varying = _run_lengths(~flat) > _samples(MEMORY_S, limits) - _samples(_FLAT_S, limits)
        lead_off |= faint & lasting(MEMORY_S) & varying
    flags[flat] |= Artefact.FLAT.value
    flags[(railed > 1) | (_plateau(values, limits) & lasting(_EXTREME_S))] |= Artefact.CLIPPED.value
    flags[lead_off] |= Artefact.LEAD_OFF.value
    return flags


def artefacts_in(flags: Flags) -> Artefact:
    return Artefact(int(np.bitwise_or.reduce(flags, initial=0)))


def spans_of(flags: Flags, rate_hz: float, start_s: float = 0.0) -> list[Span]:
    """Return each artefact's periods in order of time, merging those within a second."""
    spans = [
        Span(kind.words[0], round(start_s + first / rate_hz, 3), round(start_s + stop / rate_hz, 3))
        for kind in Artefact
        for first, stop in _merged(runs(flags & kind.value > 0), _MERGED_S * rate_hz)
    ]
    return sorted(spans, key=lambda span: span.from_s)


def clean_only(values: Floats, flags: Flags, limits: SignalLimits) -> Floats:
    """Return a calibration with NaN for its artefacts, and for the time taken to detect them."""
    clean = np.where(flags > 0, np.nan, values)
    for first, _ in runs(flags & (Artefact.FLAT | Artefact.LEAD_OFF).value > 0):
        clean[max(0, first - _samples(_FLAT_S, limits)) : first] = np.nan
    return clean


def _merged(periods: list[tuple[int, int]], within: float) -> list[tuple[int, int]]:
    merged = periods[:1]
    for first, stop in periods[1:]:
        if first - merged[-1][1] < within:
            first = merged.pop()[0]
        merged.append((first, stop))
    return merged


def _samples(seconds: float, limits: SignalLimits) -> int:
    return max(round(seconds * limits.rate_hz), round(_FEWEST_SAMPLES * seconds / _NOISE_S))


def _run_lengths(mask: Mask) -> NDArray[np.intp]:
    """Return, at each sample, the length of the run of true values that ends there."""
    at = np.arange(len(mask))
    return at - np.maximum.accumulate(np.where(mask, -1, at))


def _extremes(values: Floats, seconds: float, limits: SignalLimits) -> tuple[Floats, Floats]:
    size = _samples(seconds, limits)
    return (
        scipy.ndimage.minimum_filter1d(values, size, mode="nearest", origin=(size - 1) // 2),
        scipy.ndimage.maximum_filter1d(values, size, mode="nearest", origin=(size - 1) // 2),
    )


def _range(values: Floats, seconds: float, limits: SignalLimits) -> Floats:
    low, high = _extremes(values, seconds, limits)
    return high - low


def _railed(values: Floats, limits: SignalLimits) -> Mask:
    if limits.rails is None:
        return np.zeros(len(values), dtype=bool)
    low, high = limits.rails
    return (values <= low + 1.5 * limits.step) | (values >= high - 1.5 * limits.step)


def _plateau(values: Floats, limits: SignalLimits) -> Mask:
    """Return where a steep slope ends in a constant value, at the extreme of the last seconds.

    That is clipping at an undeclared level, as by an amplifier ahead of the converter.
    """
    level = _run_lengths(np.diff(values, prepend=np.nan) == 0)
    long = (level >= max(3, round(_PLATEAU_S * limits.rate_hz))) & (level < limits.rate_hz)
    low, high = _extremes(values, _EXTREME_S, limits)
    approach = np.abs(values - values[np.maximum(np.arange(len(values)) - level - 2, 0)])
    steep = approach > np.maximum(0.1 * (high - low), 12 * limits.step)
    plateau: Mask = long & steep & ((values == low) | (values == high))
    return plateau


def _noisy(values: Floats, limits: SignalLimits) -> Mask:
    """Return where there is little but mains hum, or hiss has replaced a smooth signal."""
    size = _samples(_NOISE_S, limits)

    def mean(terms: Floats, size: int = size) -> Floats:
        sums = np.cumsum(terms)
        sums[size:] -= sums[:-size].copy()
        return sums / size

    values = values - values[0]
    power = mean(values**2) - (level := mean(values)) ** 2
    noisy = np.zeros(len(values), dtype=bool)
    for mains_hz in (hz for hz in _MAINS_HZ if limits.rate_hz > 2.05 * hz):
        phase = 2 * np.pi * mains_hz / limits.rate_hz * np.arange(len(values))
        waves = (np.cos(phase), np.sin(phase))
        hum = 2 * sum((mean(values * wave) - level * mean(wave)) ** 2 for wave in waves)
        noisy |= hum > 0.9 * power
    if limits.smooth:
        steps = np.diff(values, prepend=0) ** 2
        noisy |= mean(steps, size - 1) > 1.6 * power
    if not noisy.any():
        return noisy
    # Between two beats there may be only hum or hiss. That is harmless if far smaller than a beat.
    least = np.maximum(0.6 * _range(values, _EXTREME_S, limits), 40 * limits.step)
    return noisy & (_range(values, _NOISE_S, limits) > least)
