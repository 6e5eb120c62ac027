"""What a wearer's strides have lately been like, and whether the next one is unlike them."""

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


class Norm(Struct):
    """The latest strides' metrics, as 32-bit floats, and how many in a row were unusual."""

    history: bytes = b""
    run: int = 0

    def keep(self, strides: int) -> None:
        """Forget all but the latest strides."""
        self.history, self.run = self.history[-4 * len(JUDGED) * strides :], 0

    def judge(self, stride: Stride, rate_hz: float) -> list[str]:
        """Return the metrics in which a stride is unusual, and remember it."""
        known = np.frombuffer(self.history, dtype="<f4").reshape(-1, len(JUDGED))
        values = np.array([m.value if (m := stride.metrics[name]) else np.nan for name in JUDGED])
        if np.isnan(values[0]):  # Nothing was read.
            return []
        self.history = np.vstack([known, values])[-REMEMBERED:].astype("<f4").tobytes()
        usual = np.isfinite(known).mean(axis=0) > 0.8 if len(known) >= FEWEST else np.zeros(4, bool)
        rows = known[np.isfinite(known[:, usual]).all(axis=1)]
        if not usual.any() or not len(rows):
            return []
        middle = np.median(rows, axis=0)
        spread = _MAD_TO_SD * np.median(np.abs(rows - middle), axis=0)
        spread *= 1 + (_FEW / len(rows)) ** 2  # A few strides understate it.
        # However steady the wearer, a hundredth of the load or a frame or two is nothing unusual.
        least = np.array(
            [0.01 * abs(middle[0]), 0.01 * abs(middle[0]), 0.5 / rate_hz, 1.5 / rate_hz]
        )
        unusual = usual & ~(np.abs(values - middle) <= UNUSUAL * np.maximum(spread, least))
        self.run = self.run + 1 if unusual.any() else 0
        return [name for name, odd in zip(JUDGED, unusual, strict=True) if odd]
