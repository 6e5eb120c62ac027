"""Keeping each finished day on the FHIR server: queueing what differs, and sending it."""

import asyncio
import logging
import time
from collections.abc import Sequence
from functools import partial
from uuid import UUID

import msgspec
from msgspec import Struct, structs
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from gateway.errors import UnavailableError
from gateway.fhir.push_plan import PushJob, PushPlanner, digest_of
from gateway.fhir.resources import Resource, is_ours, searches_for, url_of
from gateway.fhir.server import FhirClient, FhirServer
from gateway.fhir.subject import gateway_id
from gateway.services.deliveries import Sender
from gateway.services.wiring import Services
from gateway.store.clinic import deliveries, fhir_pushes
from gateway.store.clinic.deliveries import DeliveryState, PendingDelivery
from gateway.store.clinic.fhir_pushes import HEADER, SERVER, Digests
from gateway.store.rows import as_text, utc_or_none

log = logging.getLogger(__name__)

PAUSES_S = (2, 10, 60, 300, 900, 3600)
CHECK_S = 2.0
IDLE_FACTOR = 50.0
"""Looking for changes idles at least this many times as long as it works."""
MOST_UNTRIED = 1000
"""With so many messages waiting for their first attempt, only erasures are added."""

_QUEUED_AT_ONCE = 100
_RETRY_S = 60.0


class PushStatus(Struct, kw_only=True):
    """`server` is null if no push is set up. `days` are those that it holds."""

    namespace: str
    server: str | None
    days: int
    messages: DeliveryState


def status_of(db: Connection, server: str | None) -> PushStatus:
    days, last_at = fhir_pushes.totals(db)
    messages = structs.replace(deliveries.state_of(db, SERVER), last_delivered=utc_or_none(last_at))
    namespace = str(fhir_pushes.namespace(db))
    return PushStatus(namespace=namespace, server=server, days=days, messages=messages)


def problem_of(waiting: int, error: str) -> str:
    """Say why the push is behind, in words that name no patient."""
    updates = "1 update waits" if waiting == 1 else f"{waiting:,} updates wait"
    return f"{updates} for the FHIR server. {error.splitlines()[0]}"


class FhirPush:
    """Make it inside the event loop. Every worker runs it, and the leader does the work."""

    def __init__(self, services: Services, server: FhirServer) -> None:
        self.server = server
        self.problem: str | None = None
        self._services = services
        self._database = services.database
        self._client = FhirClient(server)
        self._planner = PushPlanner(server.base)
        self._cpu_s = 0.0
        services.deliveries.senders["fhir"] = Sender(self._send, PAUSES_S, until_delivered=True)

    async def run(self) -> None:
        plan_at = 0.0
        while True:
            try:
                state = await self.note_state()
                if time.monotonic() >= plan_at:
                    await self.queue_due(room=MOST_UNTRIED - state.waiting + state.retried)
                    plan_at = time.monotonic() + IDLE_FACTOR * self._cpu_s
            except (UnavailableError, OperationalError):
                pass  # `Database` logs it when a write fails.
            except Exception:
                self.problem = "The push to the FHIR server fails. The gateway's log says why."
                log.exception("The days for the FHIR server could not be found.")
                await asyncio.sleep(_RETRY_S)
            await asyncio.sleep(CHECK_S)

    async def note_state(self) -> DeliveryState:
        """Bring `problem` up to date from the queue, which all workers share."""
        state = await self._database.poll(partial(deliveries.state_of, to=SERVER))
        problem = problem_of(state.waiting, state.error) if state.error else None
        if problem and not self.problem:
            log.warning("%s It is tried again.", problem)
        self.problem = problem
        return state

    async def queue_due(self, room: int = MOST_UNTRIED) -> list[PushJob]:
        """Queue what the server lacks or holds in error, and return it."""

        def timed(db: Connection) -> list[PushJob]:
            began = time.thread_time()
            jobs = self._planner.new_jobs(db, self._database.now(), room)
            self._cpu_s = time.thread_time() - began
            return jobs

        if not self._services.membership.leading or self._services.clock.problem():
            return []
        jobs = await self._database.poll(timed)
        for at in range(0, len(jobs), _QUEUED_AT_ONCE):
            some = jobs[at : at + _QUEUED_AT_ONCE]
            await self._database.write(partial(_queue, jobs=some, now=self._database.now()))
        return jobs

    async def _send(self, delivery: PendingDelivery) -> None:
        """Put what has changed of a day, and then delete what no longer belongs to it."""
        job, now = msgspec.json.decode(delivery.body, type=PushJob), self._database.now()
        content = await self._database.poll(lambda db: self._planner.content(db, job, now))
        if content is None:
            return
        if content.header:
            await self._put(job.subject, HEADER, content.header)
        held = await self._put(job.subject, job.day, content.resources)
        kept = {url: held[url] for url in map(url_of, content.resources)}
        namespace = await self._database.poll(fhir_pushes.namespace)
        if job.day == HEADER and not content.resources:
            await self._withdraw_unrecorded(job.subject, namespace)
        shared = f"Device/{gateway_id(namespace)}"  # Other patients' observations refer to it too.
        await self._client.delete([url for url in held if url not in kept and url != shared])
        await self._note(job.subject, job.day, kept, content.source, self._database.now())

    async def _withdraw_unrecorded(self, subject: str, namespace: UUID) -> None:
        """Ask the server what else it has of an erased patient, and delete that.

        A restored database has no record of what was pushed after its backup.
        """
        deleted: set[str] = set()
        for kind, parameters in searches_for(subject, namespace).items():
            while True:
                found = await self._client.search(kind, **parameters)
                urls = {url_of(one) for one in found if is_ours(one, subject, namespace)} - deleted
                if not urls:
                    break
                await self._client.delete(sorted(urls))
                deleted |= urls

    async def _put(self, subject: str, day: int, resources: Sequence[Resource]) -> Digests:
        """Send those that the server lacks, and return all that it may hold of the day.

        They are noted first: one whose answer is lost must still be found when it is withdrawn.
        """

        def compare(db: Connection) -> tuple[Digests, Digests]:
            target = self._planner.target(db)
            wanted = {url_of(one): digest_of([target, one]) for one in resources}
            return fhir_pushes.digests(db, subject, day), wanted

        held, wanted = await self._database.poll(compare)
        changed = [one for one in resources if held.get(url_of(one)) != wanted[url_of(one)]]
        if changed:
            await self._note(subject, day, held | dict.fromkeys(map(url_of, changed), ""))
            await self._client.put(changed)
            await self._note(subject, day, held | wanted)
        return held | wanted

    async def _note(
        self, subject: str, day: int, held: Digests, source: str = "", at: float | None = None
    ) -> None:
        await self._database.write(lambda db: fhir_pushes.put(db, subject, day, held, source, at))


def _queue(db: Connection, jobs: Sequence[PushJob], now: float) -> None:
    for job in jobs:
        deliveries.queue(db, SERVER, as_text(job), now)
