"""The rolling median and spread of a wearer's strides, and whether the next one is an outlier."""

import math
import struct
from array import array
from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec import Struct

from pipelines.gait.metrics import HEADLINE
from pipelines.gait.stride import Stride

JUDGED = (*HEADLINE, "stance_s")
REMEMBERED = 60
FEWEST = 10
UNUSUAL = 3.0
"""In robust standard deviations from the median."""

_MAD_TO_SD = 1.4826
_FEW = 10
_ROW = struct.Struct(f"<{len(JUDGED)}f")
_Columns = Sequence[Sequence[float]]


class RollingBaseline(Struct, dict=True):
    """The latest strides' metrics, as 32-bit floats, and how many in a row were unusual."""

    history: bytes = b""
    run: int = 0

    def keep(self, strides: int) -> None:
        """Forget all but the latest strides."""
        self.history = self.history[-_ROW.size * strides :]
        self.run = 0

    def judge(self, stride: Stride, rate_hz: float) -> list[str]:
        """Return the metrics in which a stride is unusual, and remember it."""
        values = [m.value if (m := stride.metrics[name]) else math.nan for name in JUDGED]
        if math.isnan(values[0]):  # Nothing was read.
            return []
        known, before = self._rising.of(self.history), self.history
        self.history = (before + _ROW.pack(*values))[-REMEMBERED * _ROW.size :]
        unusual = self._unusual(values, known, rate_hz) if known[0] else []
        self._rising.follow(before, self.history)
        return unusual

    @cached_property
    def _rising(self) -> "_SortedColumns":
        return _SortedColumns()

    def _unusual(self, values: Sequence[float], known: _Columns, rate_hz: float) -> list[str]:
        # However steady the wearer, a hundredth of the load or a frame or two is nothing unusual.
        load = abs(_median(known[0]))
        least = 0.01 * load, 0.01 * load, 0.5 / rate_hz, 1.5 / rate_hz
        unusual = [
            name
            for name, value, column, spread in zip(JUDGED, values, known, least, strict=True)
            if column and _is_unusual(value, column, spread)
        ]
        self.run = self.run + 1 if unusual else 0
        return unusual


class _SortedColumns:
    """Each metric's values in rising order, kept up with a history for as long as none is NaN."""

    __slots__ = ("_columns", "_history")

    def __init__(self) -> None:
        self._history: bytes | None = None
        self._columns: list[array[float]] = []

    def of(self, history: bytes) -> _Columns:
        """Return them, with none for a metric that the wearer often lacks."""
        if history is self._history:
            return self._columns
        rows = np.frombuffer(history, dtype="<f4").reshape(-1, len(JUDGED))
        if len(rows) < FEWEST:
            return [() for _ in JUDGED]
        if (finite := np.isfinite(rows)).all():
            self._columns = [array("f", column) for column in np.sort(rows.T).tolist()]
            self._history = history
            return self._columns
        usual = finite.mean(axis=0) > 0.8
        columns = np.sort(rows[finite[:, usual].all(axis=1)].T).tolist()
        return [column if has else () for column, has in zip(columns, usual, strict=True)]

    def follow(self, before: bytes, after: bytes) -> None:
        """Take in the row that a history has gained, and drop any that it has lost."""
        added = _ROW.unpack_from(after, len(after) - _ROW.size)
        if before is not self._history or not math.isfinite(sum(added)):
            return
        for column, old, new in zip(self._columns, _ROW.unpack_from(before), added, strict=True):
            if len(after) == len(before):
                del column[bisect_left(column, old)]
            insort(column, new)
        self._history = after


def _is_unusual(value: float, rising: Sequence[float], least_spread: float) -> bool:
    """Return whether a value is missing, or over UNUSUAL spreads from the median of some others."""
    middle = _median(rising)
    if (miss := abs(value - middle)) <= UNUSUAL * least_spread:
        return False
    factor = _MAD_TO_SD * (1 + (_FEW / len(rising)) ** 2)  # A few strides understate the spread.
    needed = miss / (UNUSUAL * factor)
    # If under half lie nearer than `needed`, the median distance exceeds it: skip the sort.
    nearer = bisect_left(rising, middle + needed) - bisect_right(rising, middle - needed)
    if 2 * nearer < len(rising):
        return math.isnan(value)
    return not needed <= _median(sorted(abs(one - middle) for one in rising))


def _median(rising: Sequence[float]) -> float:
    return (rising[len(rising) // 2] + rising[(len(rising) - 1) // 2]) / 2
