"""The controllers that are in memory. Each is loaded when it is needed, or out of date."""

from collections.abc import Collection, Iterable, Iterator

from gateway.cluster.leases import UNUSED_S, DeviceLocks
from gateway.control.bandwidth import Demand, LinkBudget
from gateway.control.controller import Controller, TrainingJob
from gateway.control.kinds import KINDS
from gateway.errors import ConflictError, NotFoundError
from gateway.store.clinic import assignments
from gateway.store.history import StoredHistory
from gateway.store.rows import AnyRow
from gateway.store.writer import StoreWriter


class ControllerCache:
    """Use it inside the writer's transactions, each of which starts with `begin`."""

    def __init__(self, writer: StoreWriter, link: LinkBudget, locks: DeviceLocks) -> None:
        self._writer = writer
        self._link = link
        self._locks = locks
        self._controllers: dict[str, Controller] = {}
        self._histories: dict[str, StoredHistory] = {}
        self._stored_jobs: dict[str, int | None] = {}
        """The number of the training job in each stored state."""
        self._used_at: dict[str, float] = {}
        self._evicted: dict[str, Demand] = {}
        """The last demand of each idle device whose controller has left memory."""

    def __contains__(self, device: str) -> bool:
        return device in self._controllers

    def __getitem__(self, device: str) -> Controller:
        return self._controllers[device]

    def begin(self, devices: Collection[str], now: float) -> None:
        """Wait for the locks on some devices, and on the shoes that may have to follow them."""
        self._locks.asked.clear()
        self._lock(self._with_followers(devices), now)

    def find(self, device: str, now: float) -> Controller | None:
        """Return the controller of a device that is in use at this gateway."""
        self._lock([device], now)
        if device not in self._controllers:
            row = self._writer.find_device(device)
            if row is None or row.retired_at is not None or row.gateway:
                self._histories.pop(device, None)
                return None
            history = self._histories.setdefault(device, StoredHistory(self._writer, device))
            controller = self._controllers[device] = self._load(row, history)
            self._stored_jobs[device] = _number(controller.training_job)
            self._evicted.pop(device, None)
        self._used_at[device] = now
        return self._controllers[device]

    def active(self, device: str, now: float) -> Controller:
        """Return a controller, or raise why there is none."""
        if controller := self.find(device, now):
            return controller
        if (row := self._writer.find_device(device)) is None:
            raise NotFoundError(f"There is no device {device!r}.")
        if row.retired_at is not None:
            raise ConflictError(f"The device {device} is retired.")
        raise ConflictError(f"The device {device} is at the gateway {row.gateway}. Do it there.")

    def retired(self, device: str) -> Controller | None:
        """Return a controller for one of this gateway's retired devices. It is not cached."""
        row = self._writer.find_device(device)
        if row is None or row.retired_at is None or row.gateway:
            return None
        return self._load(row, StoredHistory(self._writer, device))

    def save(self, device: str, now: float, *, heard: bool) -> TrainingJob | None:
        """Store a controller's state, and return its training job if this worker is to run it."""
        controller = self._controllers[device]
        job = controller.training_job
        began = job is not None and job.number != self._stored_jobs[device]
        self._stored_jobs[device] = _number(job)
        lease = self._locks.renew(device, now, heard=heard, began_training=began)
        self._writer.set_state(device, controller.state, lease)
        return job if self._locks.holds(device) else None

    def drop(self, devices: Collection[str]) -> None:
        """Forget controllers, so that they are loaded from the database again."""
        for device in devices:
            self._forget(device)
        self._locks.note_dropped(devices)

    def demands(self, now: float) -> dict[str, Demand]:
        """Return what each device that this worker holds asks of the link.

        A controller that is idle, and has been unused for UNUSED_S, then leaves memory.
        """
        self.drop(self._locks.release_unused(now))
        for device in self._locks.to_reload():
            self.find(device, now)
        held = filter(self._locks.holds, self._controllers)
        demands = {device: self._controllers[device].demand(now) for device in held}
        for device, demand in demands.items():
            unused = demand.role == "idle" and abs(now - self._used_at[device]) > UNUSED_S
            if unused and self._stored_jobs[device] is None:
                self._forget(device)
                self._evicted[device] = demand
        return self._evicted | demands

    def _forget(self, device: str) -> None:
        for cache in (self._controllers, self._histories, self._stored_jobs, self._used_at):
            cache.pop(device, None)
        self._evicted.pop(device, None)

    def _lock(self, devices: Iterable[str], now: float) -> None:
        for stale in self._locks.lock(devices, now):
            self._controllers.pop(stale, None)
            self._evicted.pop(stale, None)

    def _load(self, row: AnyRow, history: StoredHistory) -> Controller:
        kind = KINDS[row.kind]
        device, state = kind.decode_device(row.registration), kind.decode_state(row.state)
        return kind.controller(device, state, history, self._link)

    def _with_followers(self, devices: Collection[str]) -> Iterator[str]:
        """A generator, so that a gateway that takes no locks never runs the query."""
        yield from devices
        if sensors := [one for one in devices if one in self and self[one].reports_activity]:
            yield from (row.device for row in self._writer.all(assignments.worn_with(sensors)))


def _number(job: TrainingJob | None) -> int | None:
    return None if job is None else job.number
