"""The `payload` column: a packet in fewer bytes, from which the very bytes that came are rebuilt.

A stored payload that does not begin with `MARK` is the packet itself. After the mark, one byte
names the form:

- A message of whole numbers, in one of the usual spellings, is kept as its fields' values, with its
  samples in one or two bytes each where they fit. That is a third of its JSON.
- Anything else is deflated, if that makes it shorter.
- A packet that is kept as it came, and itself begins with the mark, is escaped.

Every table here is part of the stored format. Add to their ends, and change nothing.
"""

import struct
import zlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgspec

from gateway.protocol.codec import SMALL_BYTES, Encoding

MARK = b"\xc1"
"""No MessagePack and no UTF-8 begins with this byte."""

_ESCAPED, _DEFLATED, _JSON, _SPACED_JSON, _MSGPACK = (MARK + bytes([form]) for form in range(5))
_SPELLINGS: dict[bytes, Callable[[Any], bytes]] = {
    _JSON: msgspec.json.encode,
    _SPACED_JSON: lambda fields: msgspec.json.format(msgspec.json.encode(fields), indent=0),
    _MSGPACK: msgspec.msgpack.encode,
}
_TYPES = ("stance", "window", "samples", "measurements")
_KEYS = (
    *("type", "boot", "seq", "t_ms", "frames", "plan", "samples", "full_from", "oldest", "unread"),
    *("interpolated", "after_gap", "read_from", "counts", "window", "flags", "projections"),
    *("count", "part", "parts", "values"),
)
_SAMPLE_TYPES = "BHh"
"""As `struct` names them, in the order in which they are tried."""

_Fields = dict[str, int | bool | str | list[int] | None]
_FROM_JSON = msgspec.json.Decoder(_Fields)
_FROM_MSGPACK = msgspec.msgpack.Decoder(_Fields)
_UNSUITED = (msgspec.MsgspecError, ValueError, LookupError, OverflowError)


def pack_packet(payload: bytes) -> bytes:
    """Return the `payload` column of a packet. An empty packet stays empty."""
    if len(payload) <= SMALL_BYTES:
        packed = _as_values(payload) or _DEFLATED + zlib.compress(payload, 1, -zlib.MAX_WBITS)
        if len(packed) < len(payload):
            return packed
    return _ESCAPED + payload if payload.startswith(MARK) else payload


def unpack_packet(stored: bytes) -> bytes:
    """Return the bytes that came. Raise ValueError if the column is damaged."""
    if not stored.startswith(MARK):
        return stored
    form, body = stored[:2], stored[2:]
    if form == _ESCAPED:
        return body
    try:
        if form == _DEFLATED:
            return zlib.decompress(body, -zlib.MAX_WBITS)
        keys, *values = msgspec.msgpack.decode(body)
        values = [_samples_of(one) if type(one) is msgspec.msgpack.Ext else one for one in values]
        fields = dict(zip(_keys_of(keys), values, strict=True))
        fields["type"] = _TYPES[fields["type"]]
        return _SPELLINGS[form](fields)
    except (*_UNSUITED, TypeError, struct.error, zlib.error) as error:
        raise ValueError(f"The stored packet is damaged: {error}") from error


def _as_values(payload: bytes) -> bytes | None:
    """Return a message as its fields' values, or None unless they give the same bytes again.

    Fractions and free text are left out, since a later library might spell them another way.
    """
    try:
        if Encoding.of(payload) is Encoding.MSGPACK:
            form, fields = _MSGPACK, _FROM_MSGPACK.decode(payload)
        else:
            form, fields = _SPACED_JSON if b" " in payload else _JSON, _FROM_JSON.decode(payload)
        if _SPELLINGS[form](fields) != payload:
            return None
        fields["type"] = _TYPES.index(fields["type"])
        values = [_narrowed(one) if type(one) is list else one for one in fields.values()]
        if str in map(type, values):
            return None
        return form + msgspec.msgpack.encode([_code_of(tuple(fields)), *values])
    except _UNSUITED:
        return None


@lru_cache(maxsize=64)
def _code_of(keys: tuple[str, ...]) -> int | bytes:
    """Return each key's place in `_KEYS` or, if they are its first ones in order, how many."""
    return len(keys) if keys == _KEYS[: len(keys)] else bytes(map(_KEYS.index, keys))


def _keys_of(code: int | bytes) -> tuple[str, ...]:
    return _KEYS[:code] if isinstance(code, int) else tuple(_KEYS[place] for place in code)


def _narrowed(samples: list[int]) -> msgspec.msgpack.Ext | list[int]:
    """Return samples in the narrowest type that holds them all, if there is one."""
    for code, kind in enumerate(_SAMPLE_TYPES):
        try:
            return msgspec.msgpack.Ext(code, struct.pack(f"<{len(samples)}{kind}", *samples))
        except struct.error:
            continue
    return samples


def _samples_of(narrowed: msgspec.msgpack.Ext) -> tuple[int, ...]:
    kind, data = _SAMPLE_TYPES[narrowed.code], bytes(narrowed.data)
    return struct.unpack(f"<{len(data) // struct.calcsize(kind)}{kind}", data)
