"""The background loops that keep summaries, alerts and erasures up to date."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from functools import partial

from cachetools import TTLCache
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from gateway.clinic import aiming, patient_alerts, patient_changes
from gateway.clinic.alert_lifecycle import AlertEvaluation, silent_devices
from gateway.clinic.day_limits import DayEnds
from gateway.clinic.device_rules import SwapFinder
from gateway.clinic.eraser import Eraser
from gateway.clinic.invalidation import CHANGES_AT_ONCE, Invalidation
from gateway.clinic.pace import Pace
from gateway.clinic.summariser import SummaryUpdate, WalkUnderWay
from gateway.clinic.sustained import EpisodeUpdate
from gateway.errors import UnavailableError
from gateway.ingest.transaction import Transaction, TransactionFn
from gateway.services.wiring import Services
from gateway.store.clinic import assignments, erasure, patients, stale
from gateway.store.clinic.patients import Patient
from gateway.tasks import running

log = logging.getLogger(__name__)

MIN_PAUSE_S = 0.5
MAX_PAUSE_S = 15.0
"""Also the time between two checks of every device's alerts."""
RETRY_S = 5.0
IDLE_FACTOR = 4.0
"""Unless it is behind, summarising idles this many times as long as it works, to spare ingest."""
LONG_HISTORY_SLOTS = 100
"""With so many old walks to judge again, a request does not wait for them."""
MOST_UNDER_WAY, UNDER_WAY_S = 1000, 300.0
"""So many patients' latest walks are kept as running sums, for this long after an update."""

_Update = SummaryUpdate | EpisodeUpdate
_Step = Callable[[], Awaitable[float]]
"""Does some work, and returns the longest wait for a commit before it runs again."""


class SummaryWorker:
    """Make one inside the event loop, and use it inside `running`."""

    def __init__(self, services: Services) -> None:
        self.upload_lock = asyncio.Lock()
        """Held while an upload is parsed, so that only one is in memory."""
        self._database = services.database
        self._clock = services.clock
        self._membership = services.membership
        self._with_radio = services.devices.with_radio
        self._eraser = Eraser(services.database)
        self._swaps = SwapFinder()
        self._day_ends = DayEnds()
        self._updating = asyncio.Lock()
        """Held from a read until its result is stored."""
        self._all_checked_at = time.monotonic()
        self._cpu_s = 0.0
        self._pace = Pace()
        self._under_way: TTLCache[str, WalkUnderWay] = TTLCache(MOST_UNDER_WAY, UNDER_WAY_S)
        """Used only under `_updating`."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run the loops while the block does. They begin with whatever a restart interrupted."""
        with suppress(UnavailableError):
            await self._release_overdue()
            if await self._database.poll(aiming.any_outdated):  # A release did not aim plans.
                await self._database.transact(aiming.note_outdated)
        loops = self._repeat(self._poll), self._repeat(self._purge)
        async with running(*loops, self._repeat(self._summarise, everywhere=True)):
            yield

    async def catch_up(self, patient: str, within_s: float) -> None:
        """Bring a patient's summaries up to date, or as near to it as the time allows."""
        deadline = time.monotonic() + within_s
        with suppress(UnavailableError):
            await self._database.apply_journal()
            while await self._consume_feed() and time.monotonic() < deadline:
                pass
            while await self._update_patient(patient) and time.monotonic() < deadline:
                if await self._database.poll(partial(_only_long_history, patient=patient)):
                    return

    async def erase(self, marking: TransactionFn[None]) -> None:
        """Mark something for erasure, and return when it is gone from the disk."""

        def mark_and_forget(tx: Transaction) -> None:
            marking(tx)
            _forget_erased(tx)

        async with self._updating:
            await self._database.transact(mark_and_forget)
            self._under_way.clear()
        await self._eraser.purge(tries=20)

    async def check_alerts(self, devices: Collection[str] | None = None) -> None:
        async with self._updating:
            now = self._database.now()
            uptime_s = 0 if self._clock.problem() else self._clock.running_s
            found = await self._database.poll(
                lambda db: AlertEvaluation.evaluate(
                    db, devices, self._with_radio, self._swaps, now, uptime_s
                )
            )
            if found.raised or found.ended or found.updated:
                await self._database.transact(lambda tx: found.store(tx.db, tx.now))
            if devices is None and not self._clock.problem():
                await self._mark_ended_days(now)

    async def _mark_ended_days(self, now: float) -> None:
        marks, judged = await self._database.poll(lambda db: self._day_ends.due(db, now))
        if marks:
            await self._database.transact(lambda tx: stale.mark(tx.db, marks, tx.now))
        self._day_ends.judged = judged

    async def _repeat(self, step: _Step, *, everywhere: bool = False) -> None:
        """In a cluster, only the leader takes a step, unless it is for `everywhere`."""
        while True:
            seen = self._database.table_changes.version
            try:
                if not (everywhere or self._membership.leading):
                    await asyncio.sleep(MIN_PAUSE_S)
                elif idle_s := await step():
                    await asyncio.sleep(min(MIN_PAUSE_S, idle_s))
                    await self._database.table_changes.wait(seen, idle_s - MIN_PAUSE_S)
            except (UnavailableError, OperationalError):
                await asyncio.sleep(RETRY_S)  # `Database` logs it when a write fails.
            except Exception:
                log.exception("Work on summaries or alerts failed, and is tried again.")
                await asyncio.sleep(RETRY_S)

    async def _poll(self) -> float:
        until_release_s = await self._release_overdue()
        if time.monotonic() - self._all_checked_at >= MAX_PAUSE_S:
            self._all_checked_at = time.monotonic()
            await self.check_alerts()
        return 0 if await self._consume_feed() else min(MAX_PAUSE_S, until_release_s)

    async def _consume_feed(self) -> bool:
        """Mark stale summaries and check changed devices. Return whether more changes wait."""
        async with self._updating:
            found, silent = await self._database.poll(
                lambda db: (Invalidation.read(db), silent_devices(db))
            )
            if found.changes or found.moved_clocks:
                await self._database.write_derived(lambda db: found.store(db, self._database.now()))
        routine = "stride", "window", "frame"
        notable = (one for one in found.changes if one.kind not in routine or one.device in silent)
        if devices := {change.device for change in notable if change.device}:
            await self.check_alerts(devices)
        return len(found.changes) == CHANGES_AT_ONCE

    async def _release_overdue(self) -> float:
        """End the assignments that have expired, and return the time until the next one does."""
        if (
            self._clock.problem()
            or (end := await self._database.poll(assignments.next_end)) is None
        ):
            return MAX_PAUSE_S
        if end <= self._database.now():
            await self._database.transact(patient_changes.release_overdue)
        return max(0.01, end - self._database.now())

    async def _summarise(self) -> float:
        """Update this worker's share of the patients. A walk under way waits for more strides."""
        anyone_behind, next_at = False, time.monotonic() + MAX_PAUSE_S
        waiting, growing = await self._database.poll(
            lambda db: (stale.patients(db), stale.only_grown(db))
        )
        async with self._updating:
            self._under_way.expire()
        for patient in filter(self._membership.summarises, waiting):
            if patient in growing and (due_at := self._pace.due_at(patient)) > time.monotonic():
                next_at = min(next_at, due_at)
                continue
            cpu_before_s = self._cpu_s
            try:
                behind = await self._update_patient(patient)
            except (UnavailableError, OperationalError):
                raise
            except Exception:  # One patient's strides must not hold up the others'.
                log.exception("A patient's walks could not be summarised.")
                await asyncio.sleep(RETRY_S)
                continue
            anyone_behind |= behind
            self._pace.note_update(patient, behind=behind)
            await asyncio.sleep(0 if behind else IDLE_FACTOR * (self._cpu_s - cpu_before_s))
        return 0 if anyone_behind else max(next_at - time.monotonic(), 0.01)

    async def _update_patient(self, patient: str) -> bool:
        """Recompute some stale walks, then days, then episodes. Return whether more are stale."""

        def of_walks(db: Connection, found: Patient) -> SummaryUpdate:
            return SummaryUpdate.of_walks(db, found, self._under_way.get(patient))

        more_walks, kinds = await self._update(patient, of_walks)
        more_days = more_frames = False
        if "day" in kinds:
            more_days, kinds = await self._update(patient, SummaryUpdate.of_days)
        if "frames" in kinds:
            more_frames, kinds = await self._update(patient, EpisodeUpdate.of)
        # Storing days can leave others stale, as when the baseline has changed.
        return more_walks or more_days or more_frames or "day" in kinds

    async def _update(
        self, patient: str, compute: Callable[[Connection, Patient], _Update]
    ) -> tuple[bool, set[str]]:
        """Return whether more marks of its kind wait, and the kinds that the patient has then."""

        def timed(db: Connection) -> tuple[_Update | None, set[str]]:
            began, found = time.thread_time(), patients.find(db, patient)
            update = compute(db, found) if found else None
            self._cpu_s += time.thread_time() - began
            idle = update is not None and not update.marks
            return update, patient_alerts.stale_kinds(db, patient) if idle else set()

        def store(db: Connection, update: _Update) -> tuple[bool, set[str]]:
            began = time.thread_time()
            stored = update.store(db, self._database.now()), patient_alerts.stale_kinds(db, patient)
            self._cpu_s += time.thread_time() - began
            return stored

        async with self._updating:
            try:
                update, kinds = await self._database.poll(timed)
                if update and update.marks:
                    stored, kinds = await self._database.write_derived(
                        partial(store, update=update)
                    )
                    self._keep_under_way(patient, update if stored else None)
            except BaseException:  # It may have taken in strides that were not stored.
                self._under_way.pop(patient, None)
                raise
        return bool(update and update.behind), kinds

    def _keep_under_way(self, patient: str, stored: _Update | None) -> None:
        walk = self._under_way.pop(patient, None)
        if isinstance(stored, SummaryUpdate) and not stored.days:
            walk = stored.under_way
        elif stored and walk and walk.version == stored.version:
            walk.version += 1
        else:
            walk = None
        if walk:
            self._under_way[patient] = walk

    async def _purge(self) -> float:
        if await self._database.poll(erasure.marked_wearings):  # By another gateway, or a restore.
            async with self._updating:
                await self._database.transact(_forget_erased)
        await self._eraser.purge()
        return MAX_PAUSE_S


def _forget_erased(tx: Transaction) -> None:
    for patient in {row.patient for row in erasure.marked_wearings(tx.db)}:
        patient_alerts.forget_erased(tx.db, patient, tx.now)


def _only_long_history(db: Connection, patient: str) -> bool:
    if patient_alerts.stale_kinds(db, patient) != {"history"}:
        return False
    return len(stale.first(db, patient, "history", LONG_HISTORY_SLOTS)) == LONG_HISTORY_SLOTS
