"""Telling systemd how the gateway is, as sd_notify(3) describes. Elsewhere it does nothing."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """Send one state, such as READY=1."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), f"\0{path[1:]}" if path[0] == "@" else path)


def watchdog_s() -> float | None:
    """Return how long systemd waits for WATCHDOG=1 before it restarts the gateway."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdecimal() and int(microseconds) else None
