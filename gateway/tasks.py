"""Tasks that live exactly as long as a block. If one fails, its exception is the block's."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

Work = Coroutine[Any, Any, None]


class Notifier:
    """Wakes all who wait. Note `rings` before you look, so that no ring is missed meanwhile."""

    def __init__(self) -> None:
        self.rings = 0
        self._rung = asyncio.Event()

    def ring(self) -> None:
        """Wake them."""
        self.rings += 1
        self._rung.set()
        self._rung.clear()

    async def wait(self, heard: int, timeout_s: float) -> bool:
        """Return whether it has rung more than `heard` times, within a time."""
        if self.rings == heard:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._rung.wait()
        return self.rings > heard


@asynccontextmanager
async def running(*work: Work) -> AsyncIterator[None]:
    """Run work beside a block, and cancel it at the block's end."""
    async with _group() as group:
        tasks = [group.create_task(coroutine) for coroutine in work]
        try:
            yield
        finally:
            # Insist, because `asyncio.wait_for` in Python 3.11 can swallow a cancellation.
            while tasks := [task for task in tasks if task.cancel()]:
                await asyncio.wait(tasks, timeout=0.5)


async def together(*work: Work) -> None:
    """Run work side by side, to its end."""
    async with _group() as group:
        for coroutine in work:
            group.create_task(coroutine)


@asynccontextmanager
async def _group() -> AsyncIterator[asyncio.TaskGroup]:
    try:
        async with asyncio.TaskGroup() as group:
            yield group
    except BaseExceptionGroup as failures:
        first = failures.exceptions[0]
        raise first from first.__cause__
