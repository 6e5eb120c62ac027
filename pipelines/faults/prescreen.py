"""A first cross-check of each stride, against a fit that serves for several.

Fitting costs more than checking, and a reference of fifty strides changes slowly. The prescreen
decides nothing: whatever comes near a suspicion is judged again, with a fresh fit.
"""

from collections.abc import Callable

import numpy as np

from pipelines.arrays import Floats, Mask, median
from pipelines.faults.crosscheck import Reference
from pipelines.faults.isolation import WINDOWS, Threshold

HELD_STRIDES = 24
MARGIN = 0.75
"""The share of a suspicion's score from which a fresh fit is made."""

_LONGEST = max(WINDOWS)
_MEANS = np.array([(np.arange(_LONGEST) >= _LONGEST - count) / count for count in WINDOWS])
"""The weight of each of the latest strides in each window's mean."""


class Prescreen:
    """It is not stored: after a restart it fits anew."""

    def __init__(self) -> None:
        self._fit: Reference | None = None
        self._precisions = np.zeros(0)
        self._used = b""
        self._age = 0

    def forget(self) -> None:
        """Fit anew at the next stride."""
        self._fit = None

    def steady(
        self, recent: Floats, used: Mask, neighbours: Mask, reference: Callable[[], Floats]
    ) -> bool:
        """Return whether the latest strides' loads lie well short of a suspicion."""
        if 1 not in (key := used.tobytes()):
            return True
        self._age += 1
        if (fit := self._fit) is None or self._age >= HELD_STRIDES or key != self._used:
            fit = self._fit = Reference(reference(), used)
            self._precisions = np.array([fit.precision(strides) for strides in WINDOWS])
            self._used, self._age = key, 0
        levels = fit.levels(recent[-_LONGEST:])
        means = _MEANS[:, _LONGEST - len(levels) :].dot(levels)
        # No score exceeds the Mahalanobis distance of the mean.
        squares = np.vecdot(np.matvec(self._precisions, means), means).tolist()
        return not any(
            _comes_near(fit, levels[-strides:], neighbours, least)
            for (strides, least), square in zip(WINDOWS.items(), squares, strict=True)
            if strides <= len(levels) and square > (MARGIN * least.score) ** 2
        )


def _comes_near(fit: Reference, levels: Floats, neighbours: Mask, least: Threshold) -> bool:
    """The median rules out a single turn, before any group is sought."""
    middle, score = median(levels), MARGIN * least.score
    if middle.dot(fit.precision(len(levels))).dot(middle) <= score**2:
        return False
    if max(map(abs, (middle / fit.response).tolist())) <= MARGIN * least.own * least.shift:
        return False
    found = fit.locate(levels, neighbours)
    large = found.score > score and abs(found.shift) > MARGIN * least.shift
    return large and found.share() >= MARGIN * least.share
