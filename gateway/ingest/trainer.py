"""Learning plans off the event loop, one at a time, while the shoes keep streaming."""

import asyncio
import ctypes
import logging
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from functools import partial

from sqlalchemy.exc import OperationalError

from gateway.control.controller import TrainingJob
from gateway.control.insole_model import InsoleTrainingJob, train
from gateway.control.motion.training import MotionTrainingJob
from gateway.control.waveform.training import CalibrationJob, ValidationJob
from gateway.store.queries import Queries
from gateway.store.sensors import examples, traces
from pipelines.errors import InputError

log = logging.getLogger(__name__)

Report = Callable[[str, TrainingJob, object], Awaitable[None]]
"""Takes what a lesson gave, or the reason why it failed as a string."""

SLOW_S = 60.0
"""After this long, other lessons go on beside a slow one."""
LONGEST_S = 600.0
MOST_SLOW = 2


class _Stopped(BaseException):
    """Raised in a planner's thread, to end it."""


class TrainingWorker:
    """Holds at most one waiting lesson for each device: the latest."""

    def __init__(self, queries: Queries, report: Report) -> None:
        self._queries = queries
        self._report = report
        self._waiting: dict[str, TrainingJob] = {}
        self._current: set[tuple[str, int]] = set()
        self._slow: set[asyncio.Task[None]] = set()
        self._wake = asyncio.Event()

    @property
    def waiting(self) -> int:
        """How many lessons have not ended."""
        return len(self._waiting) + len(self._current)

    @property
    def problem(self) -> str | None:
        """Says so while a lesson is slow."""
        return f"A plan has taken over {SLOW_S:g} s to learn." if self._slow else None

    def want(self, device: str, lesson: TrainingJob | None) -> None:
        """Say what should be learned for a device now. Saying it again costs nothing."""
        if lesson is None:
            self._waiting.pop(device, None)
        elif (device, lesson.number) not in self._current:
            self._waiting[device] = lesson
            self._wake.set()

    async def run(self) -> None:
        """Learn what is wanted, until cancelled."""
        async with asyncio.TaskGroup() as lessons:
            while True:
                while not self._waiting:
                    self._wake.clear()
                    await self._wake.wait()
                lesson = self._waiting.pop(device := next(iter(self._waiting)))
                self._current.add((device, lesson.number))
                await self._await_turn(lessons.create_task(self._take(device, lesson)))

    async def _await_turn(self, lesson: asyncio.Task[None]) -> None:
        await asyncio.wait([lesson], timeout=SLOW_S)
        if not lesson.done():
            self._slow.add(lesson)
            lesson.add_done_callback(self._slow.discard)
        if len(self._slow) > MOST_SLOW:
            await asyncio.wait(self._slow, return_when=asyncio.FIRST_COMPLETED)

    async def _take(self, device: str, lesson: TrainingJob) -> None:
        try:
            result = await _in_thread(await asyncio.to_thread(self._prepare, device, lesson))
        except OperationalError:  # No fault of the planner's: the next packet starts it again.
            self._current.remove((device, lesson.number))
            return
        except InputError as error:
            result = str(error)
        except TimeoutError:
            result = f"The planner {lesson.planner} was stopped after {LONGEST_S:g} s."
            log.error("%s: %s", device, result)
        except Exception as error:
            log.exception("The planner %s failed for %s.", lesson.planner, device)
            result = f"The planner {lesson.planner} failed: {error!r}"[:300]
        await self._report(device, lesson, result)
        self._current.remove((device, lesson.number))

    def _prepare(self, device: str, lesson: TrainingJob) -> Callable[[], object]:
        """Read what a lesson learns from, and return the rest of the work, which does no I/O."""
        queries = self._queries
        match lesson:
            case InsoleTrainingJob():
                return partial(train, lesson, queries.examples(device, lesson.packets))
            case MotionTrainingJob(wearing=wearing):
                labelled = queries.read(lambda db: examples.load(db, device, wearing))
                return partial(lesson.study, labelled)
            case CalibrationJob(packets=packets):
                windows = queries.read(lambda db: traces.full_windows(db, device, packets))
                return partial(lesson.study, windows)
            case ValidationJob(packet=packet, model=model):
                calibrated = queries.read(lambda db: traces.calibrated(db, device, model))
                (window,) = queries.read(lambda db: traces.full_windows(db, device, [packet]))
                return partial(lesson.study, calibrated, window)
        raise TypeError(f"no way to prepare {lesson!r}")


async def _in_thread(work: Callable[[], object]) -> object:
    """Use a daemon thread, so that a long lesson cannot hold up the gateway's exit."""
    result: Future[object] = Future()
    result.set_running_or_notify_cancel()

    def learn() -> None:
        try:
            result.set_result(work())
        except Exception as error:  # noqa: BLE001 - It is raised where the result is awaited.
            result.set_exception(error)
        except _Stopped:
            pass

    thread = threading.Thread(target=learn, name="learner", daemon=True)
    thread.start()
    try:
        async with asyncio.timeout(LONGEST_S):
            return await asyncio.wrap_future(result)
    except TimeoutError:
        # A planner holds no lock and does no I/O, so it can be ended at any line of Python.
        if not result.done():
            stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
            stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Stopped))
        raise
