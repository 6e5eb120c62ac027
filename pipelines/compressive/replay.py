"""A whole recording through a device, a link and the gateway's recovery, and its error."""

from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import numpy as np

from pipelines.arrays import Floats
from pipelines.compressive.link import Link, converter_for
from pipelines.compressive.model import Method, WaveformModel, calibrate, recover
from pipelines.compressive.packets import blanked
from pipelines.compressive.rate_control import snr_db
from pipelines.compressive.supports import Basis
from pipelines.recordings.waveforms import Waveform
from pipelines.signal_quality import (
    Flags,
    SignalLimits,
    Span,
    clean_only,
    find_artefacts,
    spans_of,
    with_usual,
)


@dataclass
class CompressedReplay:
    """The recording as the gateway recovered it."""

    values: Floats
    """The calibration as it was read, then the recovered windows. NaN where there is none."""
    flags: Flags
    """As the device found them."""
    model: WaveformModel
    windows: int
    marked: list[tuple[int, int]]
    """The first and after-last sample of each window of which too little arrived."""
    sent: int
    arrived: int


def replay(
    values: Floats,
    limits: SignalLimits,
    calibration: int,
    method: Method,
    link: Link,
    basis: Basis | None = None,
    progress: Callable[[float], object] | None = None,
) -> CompressedReplay:
    """Send the first `calibration` samples in full, and the rest as measurements."""
    head = values[:calibration]
    head_flags = find_artefacts(head, limits)
    flags = find_artefacts(values[calibration:], with_usual(limits, head), before=head)
    clean = clean_only(head, head_flags, limits)
    converter = converter_for(clean if np.isfinite(clean).any() else values, limits.step)
    # It uses no basis, so skip the choice of one.
    basis = "wavelet" if method == "learned" else basis
    model = calibrate(converter.counts(clean), link.length, link.kind, basis=basis)
    rest = np.full(len(flags), np.nan)
    marked, windows, sent, arrived = [], 0, 0, 0
    for got in link.carry(converter.counts(values[calibration:]), flags):
        stop = min(got.first + link.length, len(rest))
        if (window := recover(model, method, got.matrix, got.arrived)) is None:
            marked.append((calibration + got.first, calibration + stop))
        else:
            rest[got.first : stop] = blanked(window, got.header)[: stop - got.first]
        windows += 1
        sent += got.matrix.count
        arrived += int(np.isfinite(got.arrived).sum())
        if progress:
            progress(stop / len(rest))
    whole = np.concatenate([head, converter.values(rest)])
    return CompressedReplay(
        whole, np.concatenate([head_flags, flags]), model, windows, marked, sent, arrived
    )


class ReplayReport(msgspec.Struct, frozen=True):
    """Every figure but the troubles is of the time after the calibration."""

    channel: str
    unit: str
    rate_hz: float
    calibration_s: float
    method: Method
    basis: Basis | None
    keep: float
    loss: float
    snr_db: float | None
    """Over the samples that have a value."""
    rms_error: float | None
    windows: int
    marked_windows: int
    marked: list[tuple[float, float]]
    """From and to, in seconds."""
    troubles: list[Span]


def replay_report(
    waveform: Waveform, calibration: int, method: Method, result: CompressedReplay
) -> ReplayReport:
    """Compare a replay with its record, whose first `calibration` samples were sent in full."""
    true, found = waveform.values[calibration:], result.values[calibration:]
    errors = (found - true)[np.isfinite(found - true)]
    marked_s = np.round(waveform.start_s + np.array(result.marked) / waveform.rate_hz, 3)
    return ReplayReport(
        channel=waveform.name,
        unit=waveform.unit,
        rate_hz=waveform.rate_hz,
        calibration_s=round(calibration / waveform.rate_hz, 3),
        method=method,
        basis=None if method == "learned" else result.model.supports[method].basis,
        keep=result.sent / len(true),
        loss=1 - result.arrived / result.sent,
        snr_db=snr_db(true, found),
        rms_error=float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
        windows=result.windows,
        marked_windows=len(result.marked),
        marked=[(from_s, to_s) for from_s, to_s in marked_s.tolist()],
        troubles=spans_of(result.flags, waveform.rate_hz, waveform.start_s),
    )
