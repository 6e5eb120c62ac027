"""The daemon as a process: its memory use (mostly with glibc only) and its reports to systemd."""

import ctypes
import gc
import os
import socket
from contextlib import suppress

_M_ARENA_MAX = -8
_YOUNG_OBJECTS = 20_000


def limit_arenas() -> None:
    """Give all threads one malloc arena, so that one thread can reuse what another frees."""
    _call_libc("mallopt", _M_ARENA_MAX, 1)


def trim_heap() -> None:
    _call_libc("malloc_trim", 0)


def tune_gc() -> None:
    """Stop scanning start-up's objects, and collect rarely: refcounts free a batch's objects."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)


def notify_systemd(state: str) -> None:
    """Send one state, such as READY=1, as sd_notify(3) describes. Without systemd, do nothing."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), f"\0{path[1:]}" if path[0] == "@" else path)


def watchdog_s() -> float | None:
    """Return how long systemd waits for WATCHDOG=1 before it restarts the gateway."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdecimal() and int(microseconds) else None


def _call_libc(function: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), function)(*arguments)
