"""Keeping the process's memory close to what it uses. Most of this needs glibc."""

import ctypes
import gc
from contextlib import suppress

_M_ARENA_MAX = -8
_YOUNG_OBJECTS = 20_000


def share() -> None:
    """Give all threads one heap, so that what one frees is of use to the next."""
    _call("mallopt", _M_ARENA_MAX, 1)


def trim() -> None:
    """Give the heap's free pages back to the system."""
    _call("malloc_trim", 0)


def settle() -> None:
    """Spare the collector the modules, which stay, and a batch's objects, which go unaided."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)


def _call(function: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), function)(*arguments)
