"""Learning plans off the event loop, one at a time, while the shoes keep streaming."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future

from gateway.control.knowledge import Knowledge, Lesson, study
from gateway.store.queries import Queries
from pipelines.errors import InputError

log = logging.getLogger(__name__)

Report = Callable[[str, Lesson, Knowledge | str], Awaitable[None]]


class Learner:
    """Holds at most one waiting lesson for each device: the latest."""

    def __init__(self, queries: Queries, report: Report) -> None:
        self._queries = queries
        self._report = report
        self._waiting: dict[str, Lesson] = {}
        self._current: tuple[str, int] | None = None
        self._wake = asyncio.Event()

    def want(self, device: str, lesson: Lesson | None) -> None:
        """Say what should be learned for a device now. Saying it again costs nothing."""
        if lesson is None:
            self._waiting.pop(device, None)
        elif (device, lesson.number) != self._current:
            self._waiting[device] = lesson
            self._wake.set()

    async def run(self) -> None:
        """Learn what is wanted, until cancelled."""
        while True:
            await self._wake.wait()
            self._wake.clear()
            while self._waiting:
                device = next(iter(self._waiting))
                lesson = self._waiting.pop(device)
                self._current = device, lesson.number
                await self._report(device, lesson, await self._in_thread(device, lesson))
                self._current = None

    async def _in_thread(self, device: str, lesson: Lesson) -> Knowledge | str:
        """Use a daemon thread, so that a long lesson cannot hold up the gateway's exit."""
        result: Future[Knowledge | str] = Future()
        result.set_running_or_notify_cancel()
        threading.Thread(
            target=lambda: result.set_result(self._learn(device, lesson)),
            name="learner",
            daemon=True,
        ).start()
        return await asyncio.wrap_future(result)

    def _learn(self, device: str, lesson: Lesson) -> Knowledge | str:
        try:
            return study(lesson, self._queries.examples(device, lesson.packets))
        except InputError as error:
            return str(error)
        except Exception as error:
            log.exception("The planner %s failed for %s.", lesson.planner, device)
            return f"The planner {lesson.planner} failed: {error!r}"[:300]
