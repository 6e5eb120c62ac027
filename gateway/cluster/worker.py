"""The `Membership` of one worker in a cluster: its heartbeat, and what that shows of its peers."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.exc import DBAPIError, OperationalError, SQLAlchemyError

from gateway.cluster.key_sync import KeySync
from gateway.cluster.leases import Leases
from gateway.cluster.routing import Routing, is_first_for
from gateway.control.bandwidth import BandwidthAllocator, Demand
from gateway.control.bandwidth_report import WorkerShare
from gateway.ingest.database import Database
from gateway.store import postgres, schema, workers
from gateway.store.workers import Heartbeat, Peer
from gateway.tasks import running
from gateway.tokens import Keyring
from gateway.transports.ble_status import RadioState
from gateway.transports.flood_throttle import FloodThrottle
from gateway.transports.mqtt import MqttClient
from gateway.views.queries import BUDGET, budget_of

log = logging.getLogger(__name__)

BEAT_S = 0.25
DETAILED_EVERY = 6
"""Bluetooth links and shares of the link budget are exchanged once in so many beats."""
COMMIT_S, LONGEST_COMMIT_S = 0.1, 0.5
"""Packets gather this long for each worker, so that more workers make no more commits."""

_LATEST = select(
    *(select(func.max(t.c.number)).scalar_subquery() for t in (schema.feed, schema.token_changes)),
    BUDGET.scalar_subquery(),
)
_Details = tuple[dict[str, RadioState], WorkerShare]


class _ClusterView(NamedTuple):
    peers: Sequence[Peer] = ()
    leading: bool = False
    radios: Mapping[str, RadioState] = {}
    last_change: int | None = None
    last_token_change: int | None = None
    budget: float | None = None


class Worker:
    """Make it before the keyring is loaded, so that no change of token falls between the two."""

    def __init__(
        self,
        engine: Engine,
        database: Database,
        leases: Leases,
        link: BandwidthAllocator,
        keyring: Keyring,
        own_radios: Mapping[str, RadioState],
    ) -> None:
        self.budget_changed = asyncio.Event()
        self.admin_token_is_set = False
        self._engine = engine
        self._database = database
        self._leases = leases
        self._link = link
        self._keyring = keyring
        self._own_radios = own_radios
        self._key_sync = KeySync(database.queries, keyring)
        self._routing = Routing(leases.worker)
        self._broker: tuple[MqttClient, FloodThrottle] | None = None
        self._own_share = WorkerShare()
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="heartbeat")
        self._db: Connection | None = None
        self._peer_gone = asyncio.Event()
        self._keyring_version = -1
        self._beat_at = time.monotonic()
        self._set_view(_ClusterView(), problem=None)

    @property
    def lapsed(self) -> bool:
        return bool(self._view.peers) and time.monotonic() - self._beat_at > workers.LAPSE_S

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            await self._beat(detailed=False)
            async with running(self._keep_beating()):
                yield
        finally:
            self._thread.submit(self._disconnect)
            self._thread.shutdown()

    async def refresh_keyring(self) -> bool:
        return await self._key_sync.refresh(keep_admin=self.admin_token_is_set)

    async def change_keyring(self, committed: Callable[[], None]) -> None:
        """Only the database knows which of two workers' changes came last."""
        await self.refresh_keyring()

    async def devices_to_resume(self) -> AsyncIterator[list[str]]:
        """The leader takes up the training jobs of a worker that has gone."""
        while True:
            await self._peer_gone.wait()
            self._peer_gone.clear()
            alive = [self._leases.worker, *self._leases.peers]
            with suppress(OperationalError):  # The next leader looks again.
                yield await asyncio.to_thread(self._database.queries.orphans, alive)

    def divide_budget(self, demands: Mapping[str, Demand], now: float) -> None:
        beats = (peer.heartbeat for peer in self._view.peers)
        self._link.apportion(demands.values(), [np.array(one.wants) for one in beats if one.wants])
        self._own_share = WorkerShare.of(self._link, demands, now).active()

    async def link_shares(self, own: WorkerShare) -> list[WorkerShare]:
        query = partial(workers.link_shares, workers=[peer.id for peer in self._view.peers])
        return [*await self._database.read(query), own.active()]

    def share_broker(self, client: MqttClient, throttle: FloodThrottle) -> None:
        self._broker = client, throttle
        self._resubscribe()

    def own_devices(self) -> Collection[str] | None:
        return self._routing.share_of(self._keyring.devices)

    def summarises(self, patient: str) -> bool:
        return not self.problem and is_first_for(patient, self._leases.worker, self._leases.peers)

    def note_registered(self, device: str) -> None:
        self._routing.add_new(device)
        self._resubscribe()

    async def _keep_beating(self) -> None:
        """A worker whose writer is stuck falls silent, so that its peers cut it off."""
        for beat in count():
            if not self._database.stuck:
                await self._beat(detailed=beat % DETAILED_EVERY == 0)
            await asyncio.sleep(BEAT_S)

    async def _beat(self, *, detailed: bool) -> None:
        listening = self._broker is not None and self._broker[0].connected.is_set()
        heartbeat, before = Heartbeat(listening, self._link.wants), self._view
        details = (dict(self._own_radios), self._own_share) if detailed and before.peers else None
        try:
            view = await asyncio.wrap_future(
                self._thread.submit(self._exchange, heartbeat, details)
            )
        except SQLAlchemyError as error:
            reason = postgres.reason_of(error) if isinstance(error, DBAPIError) else error
            if not self.problem:
                log.error("The database cannot be reached: %s.", reason)
            alone = before._replace(peers=(), leading=False, radios={})
            self._set_view(alone, problem=f"The database cannot be reached: {reason}.")
            return
        self._set_view(view, problem=None)
        await self._follow(before, view)

    async def _follow(self, before: _ClusterView, view: _ClusterView) -> None:
        self._beat_at = time.monotonic()
        self._leases.peers = frozenset(peer.id for peer in view.peers)
        gone = any(peer.id not in self._leases.peers for peer in before.peers)
        if view.leading and (gone or not before.leading):
            self._peer_gone.set()
        if view.budget != self._link.whole_budget:
            self.budget_changed.set()
        if view.last_change != before.last_change:
            self._database.commits.notify()
            self._database.table_changes.notify()
        if view.last_token_change != before.last_token_change:
            await self.refresh_keyring()
        listeners = (peer.id for peer in view.peers if peer.heartbeat.listening)
        if self._routing.set_peers(listeners) or self._keyring_version != self._keyring.changes:
            self._keyring_version = self._keyring.changes
            self._resubscribe()

    def _set_view(self, view: _ClusterView, problem: str | None) -> None:
        if self._broker and self.lapsed:
            self._broker[0].reconnect()  # Peers have stood in, so what is queued is old.
        self._view = view
        self.problem = problem
        self.leading = view.leading
        self.peer_radios = view.radios
        self.commit_period_s = min(COMMIT_S * (1 + len(view.peers)), LONGEST_COMMIT_S)

    def _resubscribe(self) -> None:
        if self._broker:
            client, throttle = self._broker
            client.subscribe(throttle.filters())

    def _exchange(self, heartbeat: Heartbeat, details: _Details | None) -> _ClusterView:
        """On the heartbeat's own thread and connection."""
        known, me = self._view, self._leases.worker
        try:
            db = self._db or self._connect()
            peers = workers.beat(db, me, heartbeat)
            radios = known.radios if peers else {}
            leading = known.leading or workers.try_to_lead(db)
            if details:
                workers.publish(db, me, *details)
                radios = workers.radios(db, [peer.id for peer in peers])
            latest = db.execute(_LATEST).one()
        except SQLAlchemyError:
            self._disconnect()
            raise
        if (len(peers), leading) != (len(known.peers), known.leading):
            log.info("Workers: %d. This one %s.", 1 + len(peers), "leads" if leading else "follows")
        return _ClusterView(peers, leading, radios, latest[0], latest[1], budget_of(latest[2]))

    def _connect(self) -> Connection:
        """The lead is a lock of this connection's, so it is never handed back to the pool."""
        self._db = db = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        db.exec_driver_sql("SET synchronous_commit = off")
        return db

    def _disconnect(self) -> None:
        if db := self._db:
            self._db = None
            db.invalidate()
            db.close()
