"""Which worker may act on a device, when several share the database.

Any worker may apply a device's packets while it has the row lock on the device's state. A state
bears the version of the commit that wrote it, by which a worker knows whether its copy in memory
is still good. One worker *holds* each device's lease: it counts that device on the link, and
trains its models.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import Protocol

from gateway.store.writer import Lease, StoreWriter

SILENCE_S = 15.0
"""A device's lease passes to whoever hears it, once its holder has not for this long."""
UNUSED_S = 600.0
"""A controller leaves memory once it has been unused for this long."""


class DeviceLocks(Protocol):
    """Use it on the writer thread, inside transactions."""

    asked: set[str]
    """The devices that this transaction has locked, or tried to."""

    def lock(self, devices: Iterable[str], now: float) -> set[str]:
        """Lock some more devices, and return those that another worker has changed meanwhile."""

    def renew(self, device: str, now: float, *, heard: bool, began_training: bool) -> Lease | None:
        """Return the lease to store with a locked device's new state."""

    def holds(self, device: str) -> bool:
        """Whether this worker held a device's lease when it last looked."""

    def release_unused(self, now: float) -> list[str]:
        """Forget and return the devices that this worker has not acted on for UNUSED_S."""

    def note_dropped(self, devices: Collection[str]) -> None:
        """Take note of controllers that have left the cache."""

    def to_reload(self) -> Iterable[str]:
        """Yield the dropped devices that must still be counted on the link."""


class NoLocks:
    """The `DeviceLocks` of a gateway that runs alone. It holds every device, always."""

    def __init__(self) -> None:
        self.asked: set[str] = set()
        self._dropped: set[str] = set()

    def lock(self, devices: Iterable[str], now: float) -> set[str]:
        return set()

    def renew(self, device: str, now: float, *, heard: bool, began_training: bool) -> None:
        return None

    def holds(self, device: str) -> bool:
        return True

    def release_unused(self, now: float) -> list[str]:
        return []

    def note_dropped(self, devices: Collection[str]) -> None:
        self._dropped.update(devices)

    def to_reload(self) -> Iterator[str]:
        while self._dropped:
            yield self._dropped.pop()


class Leases:
    """The `DeviceLocks` of one worker in a cluster."""

    def __init__(self, writer: StoreWriter, worker: str) -> None:
        self.worker = worker
        self.peers: Collection[str] = ()
        """The other workers that are alive. Any thread may replace it."""
        self.asked: set[str] = set()
        self._writer = writer
        self._known: dict[str, Lease] = {}
        self._used_at: dict[str, float] = {}

    def lock(self, devices: Iterable[str], now: float) -> set[str]:
        """Only a transaction's first locks are waited for, so that no two wait for each other."""
        if not (wanted := set(devices) - self.asked):
            return set()
        first = not (self.asked or self._writer.has_sequence_lock)
        self.asked |= wanted
        found = self._writer.lock(wanted, wait=first)
        same = {device for device, lease in found.items() if self._known.get(device) == lease}
        self._known |= found
        self._used_at |= dict.fromkeys(found, now)
        return wanted - same

    def renew(self, device: str, now: float, *, heard: bool, began_training: bool) -> Lease:
        old = self._known.get(device, Lease())
        silent = heard and abs(now - old.heard_at) > SILENCE_S
        mine = old.worker not in self.peers or silent or began_training
        heard_at = now if mine and (heard or old.worker != self.worker) else old.heard_at
        lease = Lease(self._writer.version, self.worker if mine else old.worker, heard_at)
        self._known[device] = lease
        self._used_at[device] = now
        return lease

    def holds(self, device: str) -> bool:
        return self._known.get(device, Lease()).worker == self.worker

    def release_unused(self, now: float) -> list[str]:
        unused = [device for device, at in self._used_at.items() if abs(now - at) > UNUSED_S]
        for device in unused:
            del self._known[device], self._used_at[device]
        return unused

    def note_dropped(self, devices: Collection[str]) -> None:
        """A device's next packet loads it again, at whichever worker hears that."""

    def to_reload(self) -> Iterable[str]:
        return ()
