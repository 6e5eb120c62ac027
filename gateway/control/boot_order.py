"""Laying out boots whose times are unknown, so that they keep their order and do not overlap.

A device runs one boot at a time, and sends the oldest first. A backlog with no status is dated by
its arrival, so several would fall on the same minutes. Each is therefore moved back until it ends
before the next one began.
"""

from collections.abc import Callable, Iterator

from gateway.control.clock import SETTLING_S
from gateway.control.outcome import Boot
from gateway.control.runs import boot_of

_REMEMBERED = 30
_FORGOTTEN_S = 86400.0
_COUNTED = 1000
"""Boots that differ by less are taken to be counted, and not drawn at random."""


class BootOrder:
    """Keeps `keys`, which are those of the latest doubtful boots, the oldest first.

    Its methods return the other boots whose times they have changed.
    """

    def __init__(self, keys: list[int], find: Callable[[int], Boot | None]) -> None:
        self._keys = keys
        self._find = find

    def note_doubtful(self, boot: Boot, now: float) -> list[Boot]:
        """Take a boot that a message has left doubtful."""
        keys = self._keys
        if boot.boot not in keys:
            place = len(keys)
            while place and self._is_counted_later(keys[place - 1], boot, now):
                place -= 1
            keys.insert(place, boot.boot)
            if later := next(filter(None, map(self._find, keys[place + 1 :])), None):
                _end_by(boot, later.clock.begins_at)
        moved = list(self._move_before(boot, keys[: keys.index(boot.boot)]))
        del keys[:-_REMEMBERED]
        return moved

    def note_running(self, boot: Boot, now: float) -> list[Boot]:
        """Take a boot that is known to be on just now, so that all the others are over."""
        if not self._keys:
            return []
        others = [one for one in map(self._find, self._keys) if one and one is not boot]
        moved = list(self._move_before(boot, [one.boot for one in others]))
        self._keys[:] = (one.boot for one in others if now - one.clock.moved_at < _FORGOTTEN_S)
        return moved

    def _move_before(self, boot: Boot, keys: list[int]) -> Iterator[Boot]:
        for earlier in filter(None, map(self._find, reversed(keys))):
            if not _end_by(earlier, boot.clock.begins_at):
                return
            yield (boot := earlier)

    def _is_counted_later(self, key: int, boot: Boot, now: float) -> bool:
        """Only within one upload, since a count may begin anew when a device is reflashed."""
        other = self._find(key)
        together = other is not None and now - other.clock.moved_at <= SETTLING_S
        return together and 0 < boot_of(key) - boot_of(boot.boot) < _COUNTED


def _end_by(boot: Boot, time: float) -> bool:
    """Note when a boot was over, and return whether that is news."""
    if boot.clock.ended_by is not None and boot.clock.ended_by <= time:
        return False
    boot.clock.ended_by = time
    return True
