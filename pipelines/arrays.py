"""The array types that every package uses, and two small array functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Reals = NDArray[np.floating[Any]]
"""Of either precision."""
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def median(rows: Floats) -> Floats:
    """Return the median along the first axis. For a few rows, `np.median` takes ten times longer.

    Unlike that, it gives no meaning to NaN.
    """
    ordered, (half, odd) = rows.copy(), divmod(len(rows), 2)
    ordered.sort(axis=0)
    middle: Floats = ordered[half] if odd else (ordered[half] + ordered[half - 1]) / 2
    return middle


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Return each unbroken run of true values as (start, stop), with stop exclusive."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
