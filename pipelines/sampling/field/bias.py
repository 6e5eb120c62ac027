"""By how much a wearer's peaks must be raised, as the expected stance is smoother than a real one.

The maximum of a mean lies below the mean of the maxima. The gap is widest on a dense sole, where
most sensors are not read at their peak, and is measured on stances left out of the prior.
"""

from collections.abc import Sequence

import numpy as np

from pipelines.arrays import Floats

CHANCE = 2.0
"""A bias of `mean_peak` counts only once its square exceeds this many squared standard errors."""
REGIONAL_SHARE = 0.4
"""A regional peak's usual bias over that of `mean_peak`, each in spreads of its own error."""
USUAL_STRIDES = 60
"""How many stances it takes for a regional peak's own errors to count as much as that rule."""
FARTHEST = 3.0
"""An error counts as at most this many mean deviations from the median one."""
FEWEST_STANCES = 5


def lifts_of(values: Floats, truths: Floats, names: Sequence[str]) -> Floats:
    """Return the share by which to raise each metric, given estimates (stances, metrics).

    Only peaks are raised. `mean_peak`, which comes first, shows the bias best.
    """
    count, sizes = len(values), values.mean(axis=0)
    peaks = np.char.endswith(names, "peak") & (sizes > 0)
    if count < FEWEST_STANCES or not peaks[0]:
        return np.zeros(len(names))
    errors = np.divide(truths - values, sizes, out=np.zeros_like(values), where=peaks)
    median = np.median(errors, axis=0)
    reach = FARTHEST * np.abs(errors - median).mean(axis=0)
    errors = errors.clip(median - reach, median + reach)
    means, spreads = errors.mean(axis=0), errors.std(axis=0, ddof=1)
    squared_error = spreads[0] ** 2 / (count - 3)
    if not 0 < CHANCE * squared_error < means[0] ** 2:
        overall, usual = 0.0, np.zeros(len(names))
    else:
        overall = means[0] * (1 - (CHANCE * squared_error / means[0] ** 2) ** 2)
        usual = REGIONAL_SHARE * overall * spreads / spreads[0]
    lifts: Floats = (USUAL_STRIDES * usual + count * means) / (USUAL_STRIDES + count)
    lifts[0] = overall
    return lifts
