"""Dating strides anew once the gateway's own clock has been put right."""

import logging
from functools import partial

from gateway.control.outcome import Outcome
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.store import redating
from gateway.store.redating import StoredBefore
from gateway.store.write_batch import DeviceWearing
from gateway.system_clock import ClockCorrection, ClockMonitor

log = logging.getLogger(__name__)


class Redater:
    """Make it before any packet is taken in. Walks and days follow the strides by themselves."""

    def __init__(self, database: Database, clock: ClockMonitor) -> None:
        self._database = database
        self._clock = clock
        self._before = StoredBefore({}, 0)
        if clock.unset_since is not None:
            self._before = database.queries.read(StoredBefore.read)

    async def catch_up(self) -> None:
        """Apply each correction that the clock has had."""
        self._clock.problem()
        while self._clock.corrections:
            wrong = self._clock.corrections.pop(0)
            try:
                moved = await self._database.transact(partial(self._apply, wrong))
            except Exception:
                self._clock.corrections.insert(0, wrong)
                raise
            if moved:
                log.warning("The clock was wrong before. %d devices' data is dated anew.", moved)

    def _apply(self, wrong: ClockCorrection, tx: Transaction) -> int:
        if redating.has_other_workers(tx.db):
            return 0
        moved = list(redating.move_boots(tx.db, wrong, self._before))
        for device, boot in moved:
            tx.writer.record(DeviceWearing(device, 0), Outcome(boot=boot), tx.now)
        redating.move_wear(tx.db, wrong, self._before, tx.now)
        devices = {device for device, _ in moved}
        tx.controllers.drop(devices)  # They hold their boots as they were.
        return len(devices)
