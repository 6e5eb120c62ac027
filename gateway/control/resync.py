"""After a backup is restored, a device is ahead of the database. These let the two meet again."""

from msgspec import Struct

from gateway.control.outcome import Boot

_NUMBERED_FROM = 1_767_225_600  # 2026, so that a plan's number fits 31 bits until 2094.
_LEAST_LEAP = 100_000
_BOOTS = 4
_SIGHTINGS = 3


def unused_after(last: int, now: float) -> int:
    """Return a number past any given since the backup, even after an earlier restore of it."""
    return max(last + _LEAST_LEAP, int(now) - _NUMBERED_FROM)


class RestoreResync(Struct):
    """The first few boots that were heard since: each one's lowest `seq`, and how often it came.

    A shoe has let go of what was acknowledged after the backup, and sees no gap to tell of. But it
    resends its oldest stance first, so the one that keeps coming shows where the gap ends.
    """

    lowest: dict[int, tuple[int, int] | None] = {}

    def oldest(self, boot: Boot, seq: int) -> int | None:
        """Return the lowest `seq` that the shoe still holds, once that has become clear."""
        if boot.boot not in self.lowest and len(self.lowest) >= _BOOTS:
            return None
        if (seen := self.lowest.get(boot.boot, (seq, 0))) is None:
            return None
        lowest, sightings = seen if seen[0] <= seq else (seq, 0)
        sightings += seq == lowest
        met = lowest <= boot.acked or sightings >= _SIGHTINGS
        self.lowest[boot.boot] = None if met else (lowest, sightings)
        return lowest if met else None
