"""Running work: as tasks that live exactly as long as a block, or in another process."""

import asyncio
import os
import pickle
import signal
import traceback
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from anyio import BrokenWorkerProcess, CapacityLimiter, to_process

Work = Coroutine[Any, Any, None]


class Notifier:
    """Wakes all who wait. Read `version` before you look, so that no change is missed."""

    def __init__(self) -> None:
        self.version = 0
        self._changed = asyncio.Event()

    def notify(self) -> None:
        """Wake them."""
        self.version += 1
        self._changed.set()
        self._changed.clear()

    async def wait(self, seen: int, timeout_s: float) -> bool:
        """Return whether the version has passed `seen`, within a time."""
        if self.version == seen:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._changed.wait()
        return self.version > seen


@asynccontextmanager
async def running(*work: Work) -> AsyncIterator[None]:
    """Run work beside a block, and cancel it at its end. A task's exception is the block's."""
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


async def in_process(work: Callable[[], object]) -> object:
    """Run work in an idle or a new process, which is killed if this is cancelled.

    The work and its result cross a pipe as pickles. If the process ends first, the work is tried
    once more: a signal that stops the gateway reaches it too, and is not the work's fault.
    """
    os.environ.setdefault("PYTHONSAFEPATH", "1")  # Or it would import from the current folder.
    run = partial(to_process.run_sync, _run, pickle.dumps(work), cancellable=True)
    try:
        return await run(limiter=CapacityLimiter(1))
    except KeyboardInterrupt:  # It came before `_run`, so that process is one reply ahead.
        await end_idle_process()
    except BrokenWorkerProcess:
        pass
    return await run(limiter=CapacityLimiter(1))


async def end_idle_process() -> None:
    """End one of the processes that `in_process` has left idle."""
    with suppress(BrokenWorkerProcess, OSError):
        await to_process.run_sync(os._exit, 0, limiter=CapacityLimiter(1))


def _run(work: bytes) -> object:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Or Ctrl-C would become the next job's reply.
    try:
        return pickle.loads(work)()
    except Exception as error:
        error.add_note(traceback.format_exc())  # A pickle drops the traceback.
        raise


@asynccontextmanager
async def _group() -> AsyncIterator[asyncio.TaskGroup]:
    try:
        async with asyncio.TaskGroup() as group:
            yield group
    except BaseExceptionGroup as failures:
        first = failures.exceptions[0]
        raise first from first.__cause__
