"""The `results` column of a stride, in its two forms.

The **plain** form is MessagePack, with each metric under its name. The first release stored it, and
gateways send it to each other. The **compact** form is a quarter of its size, and begins with
`MARK`. It leaves out the names, and keeps each number as a whole count of millionths, which is what
metrics are rounded to. A stride that it would not give back to the last bit is stored plain.

The names and codes here are part of the stored format, whatever `pipelines` comes to compute.
"""

from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from gateway.control.insole.model import Gains
from pipelines.arrays import Floats
from pipelines.gait.layout import Foot
from pipelines.gait.stride import Estimate, Metrics, Source

MARK = b"\xc1"
"""No MessagePack begins with this byte."""

_FEET: tuple[Foot, ...] = ("left", "right")
_SOURCES: tuple[Source, ...] = ("full", "sparse", "escalated")
_WHOLE_FOOT = ("mean_peak", "lateral_difference", "heel_to_toe_s", "peak")
_REGIONS = ("heel", "midfoot", "forefoot")
_PER_REGION = ("peak", "pti", "contact_s")
_TIMES = ("stance_s", "stride_s", "swing_s")

_MILLION = 1e6
_LARGEST = 2.0**50
"""Sums of a few whole numbers below this are exact in floating point."""
_TO_MARGINS = np.array([[1.0, 1, -2], [0, -1, 1], [0, 0, 1]])
"""(value, low, high) to (value, the margin below, how much wider the margin above is)."""
_FROM_MARGINS = np.array([[1.0, 1, 1], [0, -1, 1], [0, 0, 1]])
_NO_VALUE = Estimate(0.0, 0.0, 0.0)


class Results(Struct, array_like=True, gc=False):
    """What the column holds, whichever its form."""

    foot: Foot
    stance_s: float
    unit: str
    source: Source
    samples: int
    flags: list[str]
    metrics: Metrics
    model_version: int
    ignored: tuple[int, ...]
    gains: Gains


class PlainResults(Struct, array_like=True, omit_defaults=True):
    """An exact metric is one number, and an estimate is three."""

    foot: Foot
    stance_s: float
    unit: str
    source: Source
    samples: int
    flags: list[str]
    metrics: dict[str, float | tuple[float, float, float] | None]
    model_version: int
    ignored: tuple[int, ...]
    gains: Gains = ()


class CompactResults(Struct, array_like=True, gc=False):
    """`numbers` has three for each metric, each `width` bytes wide before zeros are left out."""

    foot: int
    source: int
    unit: str
    samples: int
    model_version: int
    width: int
    numbers: bytes
    missing: tuple[int, ...] = ()
    """The places of the metrics that have no value."""
    flags: list[str] = []
    ignored: tuple[int, ...] = ()
    gains: Gains = ()
    regions: tuple[str, ...] = ()
    """The layout's own, which follow the standard three."""


_REQUIRED = CompactResults.__struct_fields__.index("missing")
_PLAIN = msgspec.msgpack.Decoder(PlainResults)
_COMPACT = msgspec.msgpack.Decoder(CompactResults)


def pack_results(results: Results) -> bytes:
    """Return the compact form or, if that would change anything, the plain one."""
    metrics = results.metrics
    regions, stance = _regions_of(tuple(metrics)), metrics.get("stance_s")
    if regions is None or stance is None or stance.value != results.stance_s:
        return _plain(results)
    flat: list[float] = []
    missing: tuple[int, ...] = ()
    for one in metrics.values():
        if one is None:
            one, missing = _NO_VALUE, (*missing, len(flat) // 3)
        flat += one.value, one.low, one.high
    if (packed := _pack_numbers(np.array(flat, np.float64))) is None:
        return _plain(results)
    compact = CompactResults(
        _FEET.index(results.foot),
        _SOURCES.index(results.source),
        results.unit,
        results.samples,
        results.model_version,
        *packed,
        missing=missing,
        flags=results.flags,
        ignored=results.ignored,
        gains=results.gains,
        regions=regions,
    )
    fields = msgspec.structs.astuple(compact)
    return MARK + msgspec.msgpack.encode(fields if any(fields[_REQUIRED:]) else fields[:_REQUIRED])


def unpack_results(stored: bytes, *, metrics: bool = True) -> Results:
    """Read either form, or raise msgspec.DecodeError. Without `metrics`, they may be left out."""
    if not stored.startswith(MARK):
        return _from_plain(_PLAIN.decode(stored))
    compact = _COMPACT.decode(stored[1:])
    names = _names_of(compact.regions)
    try:
        values, lows, highs = _unpack_numbers(compact.width, compact.numbers, len(names)).T.tolist()
        named: Metrics = {}
        if metrics:
            named = dict(zip(names, map(Estimate, values, lows, highs), strict=True))
            named |= {names[place]: None for place in compact.missing}
        foot, source = _FEET[compact.foot], _SOURCES[compact.source]
    except (ValueError, IndexError) as error:
        raise msgspec.DecodeError(f"The stride's numbers are damaged: {error}") from error
    return Results(
        foot=foot,
        stance_s=values[-len(_TIMES)],
        unit=compact.unit,
        source=source,
        samples=compact.samples,
        flags=compact.flags,
        metrics=named,
        model_version=compact.model_version,
        ignored=compact.ignored,
        gains=compact.gains,
    )


def compact_results(stored: bytes) -> bytes:
    """Return the column as it is stored, given either form."""
    return pack_results(unpack_results(stored))


def plain_results(stored: bytes) -> bytes:
    """Return the column as gateways send it, given either form."""
    return _plain(unpack_results(stored)) if stored.startswith(MARK) else stored


def _plain(results: Results) -> bytes:
    metrics = {
        name: None if m is None else m.value if m.low == m.high else (m.value, m.low, m.high)
        for name, m in results.metrics.items()
    }
    fields: dict[str, Any] = msgspec.structs.asdict(results) | {"metrics": metrics}
    return msgspec.msgpack.encode(PlainResults(**fields))


def _from_plain(plain: PlainResults) -> Results:
    metrics = {
        name: None if m is None else Estimate(*m) if isinstance(m, tuple) else Estimate(m, m, m)
        for name, m in plain.metrics.items()
    }
    fields: dict[str, Any] = msgspec.structs.asdict(plain) | {"metrics": metrics}
    return Results(**fields)


@lru_cache(maxsize=256)
def _names_of(regions: tuple[str, ...]) -> tuple[str, ...]:
    regional = (f"{region}_{kind}" for region in (*_REGIONS, *regions) for kind in _PER_REGION)
    return (*_WHOLE_FOOT, *regional, *_TIMES)


@lru_cache(maxsize=256)
def _regions_of(names: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the further regions from which these names follow, or None if they do not."""
    further = names[len(_names_of(())) - len(_TIMES) : -len(_TIMES) : len(_PER_REGION)]
    regions = tuple(name.removesuffix("_peak") for name in further)
    return regions if _names_of(regions) == names else None


def _pack_numbers(numbers: Floats) -> tuple[int, bytes] | None:
    """Return the width and the bytes of each metric's value, low and high, or None if inexact.

    Most margins are small, and equal on both sides, so most bytes are zero. A bitmap says which
    are not, and only those follow it. Signs go in the lowest bit, as in Protocol Buffers' ZigZag.
    """
    if not np.abs(numbers).max() < _LARGEST / _MILLION:
        return None
    millionths = np.rint(numbers * _MILLION) + 0.0  # The sum has no negative zero.
    if (millionths / _MILLION).tobytes() != numbers.tobytes():
        return None
    signed = millionths.reshape(-1, 3).dot(_TO_MARGINS).astype("<i8").ravel()
    unsigned = (signed << 1) ^ (signed >> 63)
    width = (int(unsigned.max()).bit_length() + 7) // 8
    octets = unsigned.view(np.uint8).reshape(-1, 8)[:, :width].tobytes()
    bitmap = np.packbits(np.frombuffer(octets, np.uint8))
    return width, bitmap.tobytes() + octets.replace(b"\0", b"")


def _unpack_numbers(width: int, packed: bytes, metrics: int) -> Floats:
    """Return value, low and high, shape (metrics, 3)."""
    if not 0 <= width <= 8:
        raise ValueError(f"they are {width} bytes wide")
    given, size = np.frombuffer(packed, np.uint8), 3 * metrics * width
    bitmap, rest = given[: (size + 7) // 8], given[(size + 7) // 8 :]
    octets = np.zeros((3 * metrics, 8), np.uint8)
    kept = np.unpackbits(bitmap, count=size).view(np.bool_).reshape(3 * metrics, width)
    octets[:, :width][kept] = rest
    unsigned = octets.view("<i8")
    signed = (unsigned >> 1) ^ -(unsigned & 1)
    numbers: Floats = signed.reshape(-1, 3).dot(_FROM_MARGINS) / _MILLION
    return numbers
