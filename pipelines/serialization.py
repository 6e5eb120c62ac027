"""Structs that hold arrays, as MessagePack: each array is its type, shape and bytes."""

from typing import Any

import msgspec
import numpy as np


class _Array(msgspec.Struct):
    dtype: str
    shape: tuple[int, ...]
    data: bytes


def dump(value: msgspec.Struct) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_dump_array)


def load(data: bytes, kind: Any) -> Any:
    """Return the struct, of type `kind`, that `dump` wrote. Its arrays are read-only."""
    return msgspec.msgpack.decode(data, type=kind, dec_hook=_load_array)


def _dump_array(value: Any) -> object:
    if isinstance(value, np.generic):
        return value.item()
    return _Array(value.dtype.str, value.shape, value.tobytes())


def _load_array(_: type, value: object) -> object:
    array = msgspec.convert(value, _Array)
    return np.frombuffer(array.data, dtype=array.dtype).reshape(array.shape)
