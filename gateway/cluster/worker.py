"""One worker's part in a service: its heartbeat, and what it learns of the others by that."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import NamedTuple

from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from gateway.cluster.routing import Routing
from gateway.control.bandwidth_report import WorkerShare
from gateway.ingest.company import Company
from gateway.ingest.hub import Hub
from gateway.store import postgres, schema, workers
from gateway.store.queries import BUDGET, budget_of
from gateway.store.workers import Heartbeat
from gateway.transports.radio import RadioState

log = logging.getLogger(__name__)

BEAT_S = 0.25
NEWS_BEATS = 6
"""Radios and the link's report are exchanged once in so many beats."""

_LATEST = select(
    *(select(func.max(t.c.number)).scalar_subquery() for t in (schema.feed, schema.token_changes)),
    BUDGET.scalar_subquery(),
)
_News = tuple[dict[str, RadioState], WorkerShare]


class _Sight(NamedTuple):
    company: Company
    feed: int | None
    tokens: int | None
    budget: float | None


class Worker:
    """`listening` says whether it hears the shared broker, and `reroute` renews what it hears."""

    def __init__(self, hub: Hub, engine: Engine) -> None:
        self.id = postgres.worker_of(engine)
        self.routing = Routing(self.id)
        self.listening: Callable[[], bool] = lambda: False
        self.reroute: Callable[[], None] = lambda: None
        self.start_over: Callable[[], None] = lambda: None
        """Drops what the broker has queued for it."""
        self._hub, self._engine = hub, engine
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="heartbeat")
        self._db: Connection | None = None
        self._seen = _Sight(Company(), None, None, None)
        self._keys = -1
        self._beat_at = time.monotonic()

    @property
    def lapsed(self) -> bool:
        """Whether others may have stood in since it last reported, which makes its mail old."""
        silent_s = time.monotonic() - self._beat_at
        return bool(self._seen.company.others) and silent_s > workers.LAPSE_S

    async def run(self) -> None:
        """Beat until cancelled. A worker whose writer is stuck falls silent, to be cut off."""
        try:
            for beat in count():
                if not self._hub.stuck:
                    await self.beat(news=beat % NEWS_BEATS == 0)
                await asyncio.sleep(BEAT_S)
        finally:
            self._thread.submit(self._hang_up)
            self._thread.shutdown()

    async def beat(self, *, news: bool = False) -> None:
        """Report to the others, and follow what has changed among them."""
        hub, before = self._hub, self._seen
        word = Heartbeat(self.listening(), hub.sharer.wants)
        told = (dict(hub.radios), hub.sharer.portion) if news and before.company.others else None
        try:
            sight = await asyncio.wrap_future(self._thread.submit(self._exchange, word, told))
        except SQLAlchemyError as error:
            reason = postgres.reason_of(error) if isinstance(error, DBAPIError) else error
            hub.company = Company(problem=f"The database cannot be reached: {reason}.")
            if not before.company.problem:
                log.error("%s", hub.company.problem)
            if self.lapsed:
                self.start_over()
            self._seen = before._replace(company=hub.company)
            return
        if self.lapsed:
            self.start_over()
        self._seen, self._beat_at = sight, time.monotonic()
        await hub.keep_company(sight.company, sight.budget)
        if sight.feed != before.feed:
            hub.commits.ring()
        if sight.tokens != before.tokens:
            await hub.refresh_keys()
        listeners = (other.id for other in sight.company.others if other.word.listening)
        if self.routing.meet(listeners) or self._keys != hub.keyring.changes:
            self._keys = hub.keyring.changes
            self.reroute()

    def _exchange(self, word: Heartbeat, news: _News | None) -> _Sight:
        try:
            return self._look(self._db or self._connect(), word, news)
        except SQLAlchemyError:
            self._hang_up()
            raise

    def _look(self, db: Connection, word: Heartbeat, news: _News | None) -> _Sight:
        known = self._seen.company
        others = workers.beat(db, self.id, word)
        radios = known.radios if others else {}
        leading = known.leading or workers.try_to_lead(db)
        if news:
            workers.publish(db, self.id, *news)
            radios = workers.radios(db, [other.id for other in others])
        if (len(others), leading) != (len(known.others), known.leading):
            log.info(
                "Workers: %d. This one %s.", 1 + len(others), "leads" if leading else "follows"
            )
        latest = db.execute(_LATEST).one()
        return _Sight(Company(others, leading, radios), latest[0], latest[1], budget_of(latest[2]))

    def _connect(self) -> Connection:
        """The lead is a lock of this connection's, so it is never handed back to the pool."""
        self._db = db = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        db.exec_driver_sql("SET synchronous_commit = off")
        return db

    def _hang_up(self) -> None:
        if db := self._db:
            self._db = None
            db.invalidate()
            db.close()
