"""A first cross-check of each stride, against a fit that serves for several.

Fitting costs more than checking, and a reference of fifty strides changes slowly. The prescreen
decides nothing: whatever comes near a suspicion is judged again, with a fresh fit.
"""

from collections.abc import Callable

from pipelines.arrays import Floats, Mask
from pipelines.faults.crosscheck import Reference
from pipelines.faults.isolation import WINDOWS

HELD_STRIDES = 24
MARGIN = 0.75
"""The share of a suspicion's score from which a fresh fit is made."""


class Prescreen:
    """It is not stored: after a restart it fits anew."""

    def __init__(self) -> None:
        self._fit: Reference | None = None
        self._used = b""
        self._age = 0

    def forget(self) -> None:
        """Fit anew at the next stride."""
        self._fit = None

    def steady(
        self, recent: Floats, used: Mask, neighbours: Mask, reference: Callable[[], Floats]
    ) -> bool:
        """Return whether the latest strides' loads lie well short of a suspicion."""
        if not used.any():
            return True
        self._age += 1
        if self._fit is None or self._age >= HELD_STRIDES or used.tobytes() != self._used:
            self._fit = Reference(reference(), used)
            self._used, self._age = used.tobytes(), 0
        for strides, least in WINDOWS.items():
            loads, near = recent[-strides:], MARGIN * least.score
            size = MARGIN * least.own * least.shift
            if len(loads) == strides and self._fit.is_far(loads, near, size):
                change = self._fit.find(loads, neighbours)
                large = change.score > near and abs(change.shift) > MARGIN * least.shift
                if large and change.share >= MARGIN * least.share:
                    return False
        return True
