"""Reading stored strides again after a verdict, a batch at a time between commits of packets."""

import asyncio
import logging
import time
from dataclasses import replace
from functools import partial

from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.store.write_batch import DeviceWearing

log = logging.getLogger(__name__)

IDLE_FACTOR = 2.0
"""After each batch, packets have the writer to themselves for this many times as long."""
RETRY_S = 5.0
AFTER_FAILURE_S = 300.0


class AmendmentWorker:
    """Serves devices round robin. What is left to do is in their stored states."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._queue = database.follow_up.amendments
        self._paused: set[str] = set()

    async def run(self) -> None:
        """Amend what is queued, until cancelled."""
        while True:
            device, _ = await self._queue.get()
            if device in self._paused:
                continue
            began = time.monotonic()
            try:
                if await self._database.transact(partial(amend, device=device), only=[device]):
                    self._queue.put(device, None)
            except UnavailableError:  # The database reports its own problem.
                self._pause(device, RETRY_S)
            except Exception:
                log.exception("The strides of %s could not be read again.", device)
                self._pause(device, AFTER_FAILURE_S)
            await asyncio.sleep(min(IDLE_FACTOR * (time.monotonic() - began), RETRY_S))

    def _pause(self, device: str, pause_s: float) -> None:
        def resume() -> None:
            self._paused.discard(device)
            self._queue.put(device, None)

        self._paused.add(device)
        asyncio.get_running_loop().call_later(pause_s, resume)


def amend(tx: Transaction, device: str) -> bool:
    """Store a device's next batch, even if it is retired, and return whether it has more."""
    if active := tx.controllers.find(device, tx.now):
        return active.amending and tx.decide(device, lambda c: c.amend(tx.now)).amending
    retired = tx.controllers.retired(device)
    if retired is None or not retired.amending:
        return False
    outcome = replace(retired.amend(tx.now), commands=[], closed=[], changed=True)
    tx.writer.record(DeviceWearing(device, retired.wearing), outcome, tx.now)
    tx.writer.set_state(device, retired.state)
    return retired.amending
