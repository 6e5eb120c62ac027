"""A window's measurements in packets, each of use without the others (Charbiwala, 6.3.1.2)."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from pipelines.arrays import Floats, runs
from pipelines.compressive.matrices import Integers
from pipelines.errors import InputError
from pipelines.signal_quality import Artefact, Flags, artefacts_in

PARTS = (1, 2, 4, 8, 16, 32, 64)
MAX_GAPS = 8


class WindowHeader(msgspec.Struct, frozen=True):
    """What only the device can know of a window. Each of its packets repeats it."""

    flags: int = 0
    """The bits of `Artefact`."""
    gaps: tuple[tuple[int, int], ...] = ()
    """The first and the after-last sample of each stretch that was not read."""


def header_of(flags: Flags) -> WindowHeader:
    """Return the header of a window whose samples have these flags. The nearest gaps merge."""
    gaps = runs(flags & Artefact.GAP.value > 0)
    if len(gaps) > MAX_GAPS:
        firsts, stops = np.array(gaps).T
        cuts = np.sort(np.argsort(stops[:-1] - firsts[1:], kind="stable")[: MAX_GAPS - 1])
        gaps = list(zip(firsts[[0, *cuts + 1]].tolist(), stops[[*cuts, -1]].tolist(), strict=True))
    return WindowHeader(int(artefacts_in(flags)), tuple(gaps))


def held(samples: Floats) -> Integers:
    """Return a window as integers, in which the last sample that was read stands in for a NaN."""
    read = np.isfinite(samples)
    latest = np.maximum.accumulate(np.where(read, np.arange(len(samples)), read.argmax()))
    return np.round(np.nan_to_num(samples[latest])).astype(np.int64)


def blanked(values: Floats, header: WindowHeader) -> Floats:
    """Return a recovered window with NaN where the device read nothing."""
    values = values.copy()
    for first, stop in header.gaps:
        values[first:stop] = np.nan
    return values


def share_of(part: int, parts: int) -> slice:
    """Return which measurements a packet carries.

    Its number's bits are reversed, so that a burst of loss takes measurements that lie far apart.
    """
    if parts not in PARTS:
        raise InputError(f"A window goes in 1, 2, 4, 8, 16, 32 or 64 packets, not {parts}.")
    if not 0 <= part < parts:
        raise InputError(f"Of {parts} packets, counted from 0, none is number {part}.")
    return slice(int(f"{part:0{parts.bit_length() - 1}b}"[::-1], 2), None, parts)


def scatter(measurements: Integers, parts: int) -> list[list[int]]:
    """Return the contents of a window's packets, in the order of sending."""
    return [measurements[share_of(part, parts)].tolist() for part in range(parts)]


def gather(count: int, parts: int, packets: Mapping[int, Sequence[int]]) -> Floats:
    """Return a window's measurements from the packets that arrived, with NaN for the others."""
    arrived = np.full(count, np.nan)
    for part, values in packets.items():
        places = arrived[share_of(part, parts)]
        if len(values) != len(places):
            raise InputError(f"Packet {part} has {len(values)} measurements, not {len(places)}.")
        places[:] = values
    return arrived
