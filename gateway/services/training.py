"""Training wearers' models in another process, one at a time, while the devices keep sending.

A process can be killed if a planner hangs, and a crash in native code does not end the gateway.
"""

import asyncio
import logging

from sqlalchemy.exc import OperationalError

from gateway.control.controller import TrainingJob
from gateway.ingest.database import Database
from gateway.services.devices import DeviceService
from gateway.tasks import end_idle_process, in_process
from gateway.views.training_data import StoredTrainingData
from pipelines.errors import InputError

log = logging.getLogger(__name__)

SLOW_S = 60.0
"""After this long, other jobs go on beside a slow one."""
LONGEST_S = 600.0
MOST_SLOW = 2
IDLE_S = 60.0
"""The process ends after this long without a job, which gives its memory back."""


class TrainingWorker:
    """Gives each result, or the reason for a failure, back to the device's controller."""

    def __init__(self, database: Database, devices: DeviceService) -> None:
        self._database = database
        self._devices = devices
        self._queue = database.follow_up.training_jobs
        self._running: set[tuple[str, int]] = set()
        self._slow: set[asyncio.Task[None]] = set()
        self._processes = 0
        """How many may be alive."""

    @property
    def unfinished(self) -> int:
        """How many jobs wait or run."""
        return len(self._running | {(d, job.number) for d, job in self._queue.waiting.items()})

    @property
    def problem(self) -> str | None:
        """Says so while a job is slow."""
        return f"A plan has taken over {SLOW_S:g} s to learn." if self._slow else None

    async def run(self) -> None:
        """Run what is queued, until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            while True:
                device, job = await self._next_job()
                if (device, job.number) not in self._running:
                    self._running.add((device, job.number))
                    self._processes = max(self._processes, len(self._running))
                    await self._await_slot(tasks.create_task(self._train(device, job)))

    async def _next_job(self) -> tuple[str, TrainingJob]:
        while True:
            try:
                async with asyncio.timeout(IDLE_S if self._processes else None):
                    return await self._queue.get()
            except TimeoutError:
                if self._processes > len(self._running):
                    self._processes -= 1
                    await end_idle_process()

    async def _await_slot(self, task: asyncio.Task[None]) -> None:
        await asyncio.wait([task], timeout=SLOW_S)
        if not task.done():
            self._slow.add(task)
            task.add_done_callback(self._slow.discard)
        if len(self._slow) > MOST_SLOW:
            await asyncio.wait(self._slow, return_when=asyncio.FIRST_COMPLETED)

    async def _train(self, device: str, job: TrainingJob) -> None:
        try:
            result = await self._result_of(device, job)
            now = self._database.now
            await self._devices.decide_or_log(device, lambda c: c.on_trained(job, result, now()))
        except (OperationalError, OSError) as error:  # No fault of the planner's.
            log.warning("Training for %s waits for its next packet: %s", device, error)
        finally:
            self._running.remove((device, job.number))
            waiting = self._queue.waiting.get(device)
            if waiting and waiting.number == job.number:  # Queued again while it ran.
                del self._queue.waiting[device]

    async def _result_of(self, device: str, job: TrainingJob) -> object:
        try:
            data = StoredTrainingData(self._database.queries, device)
            work = await asyncio.to_thread(job.load, data)
            async with asyncio.timeout(LONGEST_S):
                return await in_process(work)
        except InputError as error:
            return str(error)
        except TimeoutError:
            reason = f"The planner {job.planner} was stopped after {LONGEST_S:g} s."
            log.error("%s: %s", device, reason)
            return reason
        except (OperationalError, OSError):
            raise
        except Exception as error:
            log.exception("The planner %s failed for %s.", job.planner, device)
            return f"The planner {job.planner} failed: {error!r}"[:300]
