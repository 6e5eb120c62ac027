"""The clinic's front, and the rounds that keep summaries, alerts and webhooks up to date."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from functools import partial

from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from gateway.clinic import eraser, patient_changes
from gateway.clinic.alert_lifecycle import AlertEvaluation, silent_devices
from gateway.clinic.invalidation import CHANGES_AT_ONCE, FeedConsumer
from gateway.clinic.summariser import SummaryUpdate
from gateway.clinic.swaps import SwapFinder
from gateway.clinic.webhook_dispatcher import WebhookDispatcher
from gateway.errors import UnavailableError
from gateway.ingest.transaction import TransactionFn
from gateway.services.wiring import Services
from gateway.store.clinic import assignments, patients, stale, webhooks
from gateway.store.clinic.patients import Patient
from gateway.tasks import running

log = logging.getLogger(__name__)

ROUND_S = 0.5
REVIEW_S = 15.0
RETRY_S = 5.0
REST = 4.0
"""While it keeps up, the clinic rests this many times as long as it works. Packets come first."""

_Round = Callable[[], Awaitable[float]]
"""Does some work, and returns how long to wait at most for a commit before the next."""


class SummaryWorker:
    """Make one inside the event loop, and use it inside `running`."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._sender = WebhookDispatcher(services.database)
        self._swaps = SwapFinder()
        self.measuring = asyncio.Lock()
        """Held while an upload is read, so that only one is in memory."""
        self._summarising = asyncio.Lock()
        self._erasing = asyncio.Lock()
        self._reviewed_at = time.monotonic()
        self._worked_s = 0.0
        self._log_due_at: float | None = 0.0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keep up with the devices, beginning with whatever a restart interrupted."""
        with suppress(UnavailableError):
            await self._release_overdue()
        rounds = self._watch, self._summarise, self._tidy
        async with running(*map(self._repeat, rounds), self._send()):
            yield

    async def catch_up(self, patient: str, within_s: float) -> None:
        """Summarise what has arrived for a patient so far, as far as that goes within a time."""
        deadline = time.monotonic() + within_s
        with suppress(UnavailableError):
            while await self.survey() and time.monotonic() < deadline:
                pass
            while await self._rework(patient) and time.monotonic() < deadline:
                pass

    async def erase(self, marking: TransactionFn[None]) -> None:
        """Mark something for erasure, and return when it is gone from the disk."""
        async with self._summarising:
            await self._services.database.transact(marking)
        await self._tidy(tries=20)

    async def survey(self) -> bool:
        """Take in the feed, and return whether more of it is waiting."""
        async with self._summarising:
            survey, silent = await self._services.database.read(
                lambda db: (FeedConsumer.take(db), silent_devices(db))
            )
            if survey.changes or survey.moved:
                await self._services.database.transact(lambda at: survey.store(at.db, at.now))
        routine = "stride", "window"
        telling = (one for one in survey.changes if one.kind not in routine or one.device in silent)
        if devices := {change.device for change in telling if change.device}:
            await self.review(devices)
        return len(survey.changes) == CHANGES_AT_ONCE

    async def review(self, devices: Collection[str] | None = None) -> None:
        """Raise and end the alerts of some devices, or of all."""
        services = self._services
        async with self._summarising:
            now, listening_s = (
                services.database.now(),
                0 if services.clock.problem() else services.clock.running_s,
            )
            look = partial(
                AlertEvaluation.take,
                devices=devices,
                with_radio=services.devices.with_radio,
                now=now,
            )
            review = await services.database.read(
                partial(look, swaps=self._swaps, listening_s=listening_s)
            )
            if review.raised or review.ended or review.updated:
                await services.database.transact(lambda at: review.store(at.db, at.now))

    async def _repeat(self, one_round: _Round) -> None:
        while True:
            heard = self._services.database.commits.version
            try:
                if not self._services.membership.leading:
                    await asyncio.sleep(ROUND_S)
                elif idle_s := await one_round():
                    await asyncio.sleep(min(ROUND_S, idle_s))
                    await self._services.database.commits.wait(heard, idle_s - ROUND_S)
            except (UnavailableError, OperationalError):
                await asyncio.sleep(RETRY_S)  # The packets that cannot be stored say so.
            except Exception:
                log.exception("The clinic failed, and will try again.")
                await asyncio.sleep(RETRY_S)

    async def _watch(self) -> float:
        until_release_s = await self._release_overdue()
        if time.monotonic() - self._reviewed_at >= REVIEW_S:
            self._reviewed_at = time.monotonic()
            await self.review()
        return 0 if await self.survey() else min(REVIEW_S, until_release_s)

    async def _release_overdue(self) -> float:
        """Return the time until the next assignment ends."""
        next_end = (
            None
            if self._services.clock.problem()
            else await self._services.database.read(assignments.next_end)
        )
        if next_end is not None and next_end <= self._services.database.now():
            await self._services.database.transact(patient_changes.release_overdue)
        return REVIEW_S if next_end is None else max(0.01, next_end - self._services.database.now())

    async def _summarise(self) -> float:
        anyone_behind = False
        for patient in await self._services.database.read(stale.patients):
            began = self._worked_s
            try:
                behind = await self._rework(patient)
            except (UnavailableError, OperationalError):
                raise
            except Exception:  # One patient's strides must not hold up the others'.
                log.exception("A patient's walks could not be summarised.")
                await asyncio.sleep(RETRY_S)
                continue
            anyone_behind |= behind
            await asyncio.sleep(0 if behind else REST * (self._worked_s - began))
        return 0 if anyone_behind else REVIEW_S

    async def _rework(self, patient: str) -> bool:
        """Make some walks again, and then their days. Return whether more are stale."""
        behind = [
            await self._redo(patient, make)
            for make in (SummaryUpdate.of_walks, SummaryUpdate.of_days)
        ]
        return any(behind)

    async def _redo(
        self, patient: str, make: Callable[[Connection, Patient], SummaryUpdate]
    ) -> bool:
        def made(db: Connection) -> SummaryUpdate | None:
            began, found = time.thread_time(), patients.find(db, patient)
            rework = make(db, found) if found else None
            self._worked_s += time.thread_time() - began
            return rework

        async with self._summarising:
            rework = await self._services.database.read(made)
            if rework and rework.marks:
                await self._services.database.transact(lambda at: rework.store(at.db, at.now))
        return bool(rework and rework.behind)

    async def _tidy(self, tries: int = 1) -> float:
        """A reader keeps the log from being emptied, and then that is tried again later."""
        async with self._erasing:
            if await eraser.purge(self._services.database):
                self._log_due_at = 0.0
            for _ in range(tries if (self._log_due_at or 0) <= time.monotonic() else 0):
                if self._log_due_at is None or await self._services.database.empty_log():
                    self._log_due_at = None
                    break
                self._log_due_at = time.monotonic() + REVIEW_S
        return REVIEW_S

    async def _send(self) -> None:
        async with asyncio.TaskGroup() as attempts:

            async def one_round() -> float:
                await self._sender.start_due(attempts)
                next_at = await self._services.database.read(webhooks.next_turn)
                wait_s = REVIEW_S if next_at is None else next_at - self._services.database.now()
                return min(max(wait_s, 0.1), REVIEW_S)

            await self._repeat(one_round)
