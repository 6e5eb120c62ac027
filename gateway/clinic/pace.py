"""How often a walk that is under way is summarised.

Each update costs about as much as 30 strides do, whatever it adds. So the pause between two grows
with the time that a patient has been walking. A request for their summaries never waits for it.
"""

import math
import time
from collections.abc import Callable

from cachetools import TTLCache

LONGEST_PAUSE_S = 30.0
SHARE = 0.5
"""The pause, as a share of the time since the first update."""

_MOST_PATIENTS = 100_000


class Pace:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._updates = TTLCache[str, tuple[float, float]](
            _MOST_PATIENTS, 2 * LONGEST_PAUSE_S, clock
        )
        """When each patient who is walking had their first update, and when the next is due."""

    def due_at(self, patient: str) -> float:
        return self._updates.get(patient, (0.0, -math.inf))[1]

    def note_update(self, patient: str, *, behind: bool) -> None:
        """Begin a pause, unless the update has left more to do."""
        now = self._clock()
        first_at, _ = self._updates.get(patient, (now, now))
        pause_s = 0.0 if behind else min(SHARE * (now - first_at), LONGEST_PAUSE_S)
        self._updates[patient] = first_at, now + pause_s
