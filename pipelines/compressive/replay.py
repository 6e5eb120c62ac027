"""A whole recording through a device, a link and the gateway's recovery."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipelines.arrays import Floats
from pipelines.compressive.bases import Basis
from pipelines.compressive.link import Link, converter_for
from pipelines.compressive.model import Method, Model, calibrate, recover
from pipelines.compressive.packets import blanked
from pipelines.signal_quality import Flags, Limits, find_troubles, sound_only, with_usual


@dataclass
class Replay:
    """What the gateway made of a recording."""

    values: Floats
    """The calibration as it was read, then the recovered windows. NaN where there is none."""
    flags: Flags
    """As the device found them."""
    model: Model
    windows: int
    marked: list[tuple[int, int]]
    """The first and after-last sample of each window of which too little arrived."""
    sent: int
    arrived: int


def replay(
    values: Floats,
    limits: Limits,
    calibration: int,
    method: Method,
    link: Link,
    basis: Basis | None = None,
    progress: Callable[[float], object] | None = None,
) -> Replay:
    """Send the first `calibration` samples in full, and the rest as measurements."""
    head = values[:calibration]
    head_flags = find_troubles(head, limits)
    flags = find_troubles(values[calibration:], with_usual(limits, head), before=head)
    sound = sound_only(head, head_flags, limits)
    converter = converter_for(sound if np.isfinite(sound).any() else values, limits.step)
    basis = "wavelet" if method == "learned" else basis  # It uses none, so spare the trial.
    model = calibrate(converter.counts(sound), link.length, link.kind, basis=basis)
    rest = np.full(len(flags), np.nan)
    marked, windows, sent, arrived = [], 0, 0, 0
    for got in link.carry(converter.counts(values[calibration:]), flags):
        stop = min(got.first + link.length, len(rest))
        if (window := recover(model, method, got.matrix, got.arrived)) is None:
            marked.append((calibration + got.first, calibration + stop))
        else:
            rest[got.first : stop] = blanked(window, got.notice)[: stop - got.first]
        windows += 1
        sent += got.matrix.count
        arrived += int(np.isfinite(got.arrived).sum())
        if progress:
            progress(stop / len(rest))
    whole = np.concatenate([head, converter.values(rest)])
    return Replay(whole, np.concatenate([head_flags, flags]), model, windows, marked, sent, arrived)
