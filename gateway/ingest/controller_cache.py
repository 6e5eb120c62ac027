"""The controllers that are in memory. Each is read from disk when it is needed, or out of date."""

from collections.abc import Collection, Iterable

from gateway.cluster.leases import Leases
from gateway.control.bandwidth import BandwidthAllocator, Demand
from gateway.control.controller import Controller, TrainingJob
from gateway.control.insole.controller import InsoleController
from gateway.control.kinds import KINDS
from gateway.control.motion.controller import MotionController
from gateway.errors import ConflictError, NotFoundError
from gateway.store.clinic import assignments
from gateway.store.history import StoredHistory
from gateway.store.writer import StoreWriter


class ControllerCache:
    """Use inside the journal's transactions, each of which starts with `begin`."""

    def __init__(
        self, journal: StoreWriter, link: BandwidthAllocator, leases: Leases | None
    ) -> None:
        self._journal, self._link, self._leases = journal, link, leases
        self._controllers: dict[str, Controller] = {}
        self._archives: dict[str, StoredHistory] = {}
        self._dropped: set[str] = set()
        self._lessons: dict[str, int | None] = {}
        """Each one's lesson as it is stored."""

    def __getitem__(self, device: str) -> Controller:
        return self._controllers[device]

    def begin(self, devices: Collection[str], now: float) -> None:
        """Wait for some devices, and for the shoes that may have to follow them."""
        if self._leases:
            self._leases.asked = set()
            moving = [d for d in devices if isinstance(self._controllers.get(d), MotionController)]
            worn = self._journal.all(assignments.worn_with(moving)) if moving else []
            self.lock([*devices, *(row.device for row in worn)], now)

    def lock(self, devices: Iterable[str], now: float) -> set[str]:
        """Keep other workers from some devices, and return those that they have changed.

        Only a transaction's first locks are waited for, so that no two wait for each other.
        """
        if (leases := self._leases) is None:
            return set()
        first = not (leases.asked or self._journal.in_turn)
        stale = leases.lock(devices, now, wait=first)
        for device in stale:
            self._controllers.pop(device, None)
        return stale

    def find(self, device: str, now: float) -> Controller | None:
        """Return the controller of a device that is in use."""
        if self._leases and device not in self._leases.asked:
            self.lock([device], now)
        if device not in self._controllers:
            row = self._journal.find_device(device)
            if row is None or row.retired_at is not None or row.gateway:
                self._archives.pop(device, None)
                return None
            kind = KINDS[row.kind]
            archive = self._archives.setdefault(device, StoredHistory(self._journal, device))
            stored = kind.registered(row.registration), kind.remembered(row.state)
            self._controllers[device] = controller = kind.controller(*stored, archive, self._link)
            self._lessons[device] = _number(controller.lesson)
        return self._controllers[device]

    def active(self, device: str, now: float) -> Controller:
        """Return a controller, or raise why there is none."""
        if controller := self.find(device, now):
            return controller
        if (row := self._journal.find_device(device)) and row.retired_at is None:
            raise ConflictError(
                f"The device {device} is at the gateway {row.gateway}. Do it there."
            )
        if row:
            raise ConflictError(f"The device {device} is retired.")
        raise NotFoundError(f"There is no device {device!r}.")

    def retired_shoe(self, device: str) -> InsoleController | None:
        """Return a controller for one of this gateway's retired shoes. It is not kept."""
        row, kind = self._journal.find_device(device), KINDS["insole"]
        if row is None or row.retired_at is None or row.gateway or row.kind != kind.name:
            return None
        stored = kind.registered(row.registration), kind.remembered(row.state)
        return InsoleController(*stored, StoredHistory(self._journal, device), BandwidthAllocator())

    def save(self, device: str, now: float, *, heard: bool) -> TrainingJob | None:
        """Store a controller's state, and return its lesson if that is this worker's to learn."""
        controller, leases = self._controllers[device], self._leases
        lesson = controller.lesson
        began = lesson is not None and lesson.number != self._lessons[device]
        self._lessons[device] = _number(lesson)
        lease = leases.renew(device, now, heard=heard, began_lesson=began) if leases else None
        self._journal.set_state(device, controller.state, lease)
        return lesson if leases is None or leases.holds(device) else None

    def drop(self, devices: Iterable[str]) -> None:
        """Forget controllers that may be ahead of the disk."""
        for device in devices:
            for kept in (self._controllers, self._archives, self._lessons):
                kept.pop(device, None)
            if not self._leases:
                self._dropped.add(device)

    def demands(self, now: float) -> dict[str, Demand]:
        """Return what each device that counts here asks of the link."""
        while self._dropped:
            self.find(self._dropped.pop(), now)
        if (leases := self._leases) is None:
            return {device: one.demand(now) for device, one in self._controllers.items()}
        self.drop(leases.let_go(now))
        held = filter(leases.holds, self._controllers)
        return {device: self._controllers[device].demand(now) for device in held}


def _number(lesson: TrainingJob | None) -> int | None:
    return None if lesson is None else lesson.number
