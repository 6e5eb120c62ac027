"""Running work that needs `add_reader`, which Windows' default event loop lacks.

The process keeps that loop, since the selector loop there cannot start a child process and fails
at 512 sockets. Only the work that needs it moves, to a selector loop in a thread.
"""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from gateway.tasks import Work, running

Call = Callable[..., object]


def directly(function: Call, *arguments: object) -> None:
    function(*arguments)


def calls_on(loop: asyncio.AbstractEventLoop) -> Call:
    """Return a function like `directly` for other threads. Its calls keep their order."""

    def call(function: Call, *arguments: object) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(function, *arguments)

    return call


def watches_sockets(loop: asyncio.AbstractEventLoop) -> bool:
    return type(loop).add_reader is not asyncio.AbstractEventLoop.add_reader


@cache
def selector_loop() -> asyncio.AbstractEventLoop:
    """Return the process's one loop for such work, which runs until the process ends."""
    loop = asyncio.SelectorEventLoop()
    threading.Thread(target=loop.run_forever, name="selector", daemon=True).start()
    return loop


async def run_on_selector_loop(work: Callable[[], Work]) -> None:
    """Run endless work there. If this is cancelled, it returns once the work has ended."""
    stop = asyncio.Event()

    async def until_stopped() -> None:
        async with running(work()):
            await stop.wait()

    ended = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(until_stopped(), selector_loop()))
    try:
        await asyncio.shield(ended)
    finally:
        selector_loop().call_soon_threadsafe(stop.set)
        while not ended.done():
            with suppress(asyncio.CancelledError):  # A second one must not cut the wait short.
                await asyncio.wait([ended])
