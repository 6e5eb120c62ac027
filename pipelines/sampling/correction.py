"""Correcting sparse estimates by what the plan missed on strides that were read in full."""

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.gait.metrics import Meter
from pipelines.gait.stride import Estimates

PRIOR_STRIDES = 10
"""The belief that there is no bias counts as this many validation strides."""


class Correction(Struct):
    """Each peak's summed relative error over the validation strides since the calibration."""

    strides: int = 0
    errors: list[float] = []

    def record(self, estimates: Estimates, truth: Floats, meter: Meter, *, fair: bool) -> None:
        """Note what the plan makes of a full stride. It is `fair` unless picked for being odd."""
        peaks = np.char.endswith(meter.names, "peak") & (estimates.value > 0)
        errors = np.divide(truth, estimates.value, out=np.ones_like(truth), where=peaks) - 1
        if fair:
            self.strides += 1
            self.errors = (errors.clip(-0.2, 0.2) + (self.errors or 0)).round(4).tolist()

    def apply(self, estimates: Estimates, meter: Meter) -> Estimates:
        """Return a sparse stride's estimates without the bias."""
        factors = 1 + np.array(self.errors or 0) / (self.strides + PRIOR_STRIDES)
        return Estimates(*(np.array(estimates) * factors))
