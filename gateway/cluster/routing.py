"""Which worker subscribes to which device, and summarises which patient.

Locks make it safe for any worker to take any packet. This only makes it cheap: each device's
controller stays in one worker's memory. Rendezvous hashing moves no more devices than it must.
"""

import time
from collections.abc import Callable, Collection, Iterable
from hashlib import blake2b

FRESH_S = 3.0
"""A worker also listens to a device that it has just registered, until the others know of it."""


class Routing:
    """One worker's view."""

    def __init__(self, worker: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._worker, self._clock = worker, clock
        self._others: frozenset[str] = frozenset()
        self._mine: dict[str, bool] = {}
        self._fresh: dict[str, float] = {}

    def set_peers(self, others: Iterable[str]) -> bool:
        """Take note of the other workers that listen, and return whether the share has changed."""
        now, others = self._clock(), frozenset(others)
        fresh = {device: at for device, at in self._fresh.items() if now - at < FRESH_S}
        changed = others != self._others or len(fresh) < len(self._fresh)
        if others != self._others:
            self._others, self._mine = others, {}
        self._fresh = fresh
        return changed

    def add_new(self, device: str) -> None:
        """Listen to a device for a while, whoever's it is."""
        self._fresh[device] = self._clock()

    def share_of(self, devices: Callable[[], Iterable[str]]) -> Collection[str] | None:
        """Return the devices to subscribe to, or None for all there may be."""
        if not self._others:
            return None
        return [device for device in devices() if self._is_mine(device) or device in self._fresh]

    def _is_mine(self, device: str) -> bool:
        if device not in self._mine:
            self._mine[device] = is_first_for(device, self._worker, self._others)
        return self._mine[device]


def is_first_for(name: str, worker: str, others: Iterable[str]) -> bool:
    """Return whether a device or a patient falls to one worker, and not to any of the others."""

    def weight(one: str) -> bytes:
        return blake2b(f"{one}/{name}".encode(), digest_size=8).digest()

    return weight(worker) > max(map(weight, others), default=b"")
