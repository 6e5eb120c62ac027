"""What a long-running command needs of its process: a log, and a clean way to be stopped."""

import asyncio
import logging
import signal
from contextlib import suppress


def start_log(level: int) -> None:
    """Log to standard error. Libraries say only what is grave."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.ERROR)
    logging.getLogger("gateway").setLevel(level)


def stop_signal() -> asyncio.Event:
    """Return an event that SIGINT or SIGTERM sets."""
    stop = asyncio.Event()
    with suppress(NotImplementedError):  # On Windows, Ctrl-C cancels the main task instead.
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
