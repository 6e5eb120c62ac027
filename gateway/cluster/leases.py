"""Which worker may act on a device, when several share the database.

Any worker may apply a device's packets, while it has the lock on the device's state. A state bears
the stamp of the commit that wrote it, by which a worker knows whether its copy in memory is still
good. One worker *holds* each device: it counts that device on the link, and learns its plans.
"""

from collections.abc import Collection, Iterable

from gateway.store.writer import Lease, StoreWriter

SILENCE_S = 15.0
"""A device passes to whoever hears it, once its holder has not for this long."""
FORGOTTEN_S = 600.0


class Leases:
    """Use from the writer's thread, inside the journal's transactions."""

    def __init__(self, journal: StoreWriter, worker: str) -> None:
        self.worker = worker
        self.others: Collection[str] = ()
        """The other workers that are alive. Any thread may replace it."""
        self.asked: set[str] = set()
        """The devices that this transaction has locked, or tried to."""
        self._journal = journal
        self._known: dict[str, Lease] = {}
        self._used_at: dict[str, float] = {}

    def lock(self, devices: Iterable[str], now: float, *, wait: bool) -> set[str]:
        """Lock some more devices, and return those that another worker has changed meanwhile."""
        if not (wanted := set(devices) - self.asked):
            return set()
        self.asked |= wanted
        found = self._journal.lock(wanted, wait=wait)
        same = {d for d, lease in found.items() if self._known.get(d) == lease}
        self._known |= found
        self._used_at |= dict.fromkeys(found, now)
        return wanted - same

    def renew(self, device: str, now: float, *, heard: bool, began_lesson: bool) -> Lease:
        """Return the lease to store with a locked device's new state."""
        old = self._known.get(device, Lease())
        silent = heard and abs(now - old.heard_at) > SILENCE_S
        mine = old.worker not in self.others or silent or began_lesson
        heard_at = now if mine and (heard or old.worker != self.worker) else old.heard_at
        lease = Lease(self._journal.stamp, self.worker if mine else old.worker, heard_at)
        self._known[device], self._used_at[device] = lease, now
        return lease

    def holds(self, device: str) -> bool:
        """Whether this worker held a device when it last looked."""
        return self._known.get(device, Lease()).worker == self.worker

    def let_go(self, now: float) -> list[str]:
        """Forget and return the devices that have not been used here for long."""
        unused = [device for device, at in self._used_at.items() if abs(now - at) > FORGOTTEN_S]
        for device in unused:
            del self._known[device], self._used_at[device]
        return unused
