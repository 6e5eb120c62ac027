"""The one thread that writes, and whether it can."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gateway.errors import UnavailableError
from gateway.store.integrity import IntegrityMonitor, ServerIntegrity

log = logging.getLogger(__name__)

Result = TypeVar("Result")

STUCK_S = 60.0


class Writer:
    """Runs work in the order given. Make one inside the event loop."""

    def __init__(self, sentry: IntegrityMonitor | ServerIntegrity) -> None:
        self._sentry = sentry
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="writer")
        self._failure: str | None = None
        self._began_at: float | None = None

    @property
    def stuck(self) -> bool:
        """Whether one piece of work has taken far too long."""
        began_at = self._began_at
        return began_at is not None and time.monotonic() - began_at > STUCK_S

    @property
    def problem(self) -> str | None:
        """Why nothing can be stored, if it cannot."""
        if self.stuck:
            return f"A commit has taken over {STUCK_S:g} s. Is the disk failing?"
        try:
            self._sentry.check()
        except UnavailableError as error:
            self._fail(error)
        return self._failure

    async def run(self, work: Callable[[], Result]) -> Result:
        """Do work that may write. That it succeeds does not show that the disk has room."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._do, work)
        except UnavailableError as error:
            self._fail(error)
            raise

    async def commit(self, work: Callable[[], Result]) -> Result:
        """Do work that writes."""
        result = await self.run(work)
        if self._failure is not None:
            log.warning("The database can be written again.")
            self._failure = None
        return result

    def close(self) -> None:
        """Finish the work under way, and drop the rest."""
        self._thread.shutdown(cancel_futures=True)

    def _do(self, work: Callable[[], Result]) -> Result:
        self._began_at = time.monotonic()
        try:
            self._sentry.check()
            result = work()
            self._sentry.check()
        finally:
            self._began_at = None
        return result

    def _fail(self, error: UnavailableError) -> None:
        if self._failure != str(error):
            log.error("%s Nothing is acknowledged meanwhile.", error)
        self._failure = str(error)
