"""A compressing sensor's bid for the link, in the terms in which shoes bid."""

import math
from typing import NamedTuple

import numpy as np

from gateway.control.waveform.device import WaveformDevice
from pipelines.arrays import Indices
from pipelines.compressive.model import fewest
from pipelines.compressive.rate_control import LADDER, RateController
from pipelines.rates.rate_distortion import NOTHING, STEP, RateDistortionCurve
from pipelines.rates.shares import Bid

_UNAUDITED_DB = tuple(40 * share**0.5 for share in LADDER)
"""A curve to bid by before the first audit."""


class RateLevels(NamedTuple):
    """The measurements a window of each rung, from none to those wanted, and the bid for them."""

    counts: Indices
    bid: Bid

    def within(self, cap: int | None) -> int:
        """Return the highest rung that a cap allows."""
        return self.bid.ceiling if cap is None else int(self.counts.searchsorted(cap, "right")) - 1


def rungs_for(device: WaveformDevice, steering: RateController, wanted: int) -> RateLevels:
    """An error is the RMS error over the signal's own spread, and a rung pays for its audits."""
    frames, settings, least = device.frames, device.settings, fewest(device.frames)
    steps = 1 + int(math.log(wanted / least) / math.log(STEP))
    counts = np.unique(np.append(np.geomspace(wanted, least, steps).round(), 0)).astype(np.intp)
    curve = np.median(steering.curves or [_UNAUDITED_DB], axis=0)
    snr_db = np.interp(counts * (1 - steering.loss) / frames, (0, *LADDER), (0, *curve))
    errors = np.minimum.accumulate(10 ** (-snr_db / 20))
    samples = np.where(counts > 0, counts + (frames - counts) / settings.audit_windows, 0.0)
    ladder = RateDistortionCurve(
        counts, samples, errors, np.append(NOTHING * errors[0], errors[1:])
    )
    return RateLevels(counts, Bid(ladder, 1 / device.window_s, settings.priority, ladder.top))
