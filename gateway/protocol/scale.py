"""Choosing the scale at which readings become a message's integers."""

import numpy as np

from pipelines.arrays import Floats

_STEPS = (10, 5, 2.5, 1, 0.5, 0.25, 0.1, 0.05, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)


def scale_for(readings: Floats, headroom: float = 1.0) -> float:
    """Return the coarsest step that holds every reading exactly, or the finest that fits int32.

    With `headroom`, that many times the highest reading fits too.
    """
    values = np.unique(readings)
    finest = headroom * float(np.abs(values).max(initial=0)) / (2**31 - 1)
    fitting = [step for step in _STEPS if step >= finest] or [finest]
    exact = (s for s in fitting if np.allclose((values / s).round() * s, values, rtol=0, atol=1e-9))
    return float(next(exact, fitting[-1]))
