"""How many measurements a device should send, from its validation windows and packet loss.

A validation window is sent in full, so the gateway can measure it at any rate, recover it, and
compare. That gives a curve of SNR against the share of samples.
"""

import math
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import replace

from pipelines.arrays import Floats
from pipelines.compressive.matrices import Integers, Matrix
from pipelines.compressive.model import Method, WaveformModel, fewest, recover

SHARES = (0.125, 0.2, 0.3, 0.4, 0.55, 0.75, 1.0)
"""The shares of the samples at which a validation measures the SNR."""
BEST_DB = 99.0

_FIRST_SHARE = 0.5
_VALIDATIONS = 8
_LOSS_WINDOWS = 16
_HIGHEST_LOSS = 0.9
_SLACK = 0.1

Curve = tuple[float, ...]
"""The SNR in dB at each share of `SHARES`."""


class RateDecision(msgspec.Struct, frozen=True):
    count: int
    snr_db: float | None
    """What the latest validations reach with that count and the present loss, if there are any."""
    short: bool
    """Whether the cap or the window's length keeps the count under what is needed."""


class RateController(msgspec.Struct, frozen=True):
    """The latest validations and losses of one device. Each step returns the next state."""

    curves: tuple[Curve, ...] = ()
    losses: tuple[float, ...] = ()

    @property
    def loss(self) -> float:
        """The share of packets that the latest windows lost."""
        return sum(self.losses) / max(1, len(self.losses))

    def validated(self, curve: Curve) -> Self:
        return replace(self, curves=(*self.curves, curve)[-_VALIDATIONS:])

    def heard(self, arrived: int, sent: int) -> Self:
        """Record how many of a window's packets arrived, which may be none."""
        return replace(self, losses=(*self.losses, 1 - arrived / sent)[-_LOSS_WINDOWS:])

    def advise(self, length: int, min_snr_db: float, cap: int, current: int = 0) -> RateDecision:
        """Return the count with which each of the latest validations would have held `min_snr_db`.

        It is raised by the loss (Charbiwala, 6.2.3), and by half the loss's spread, since a window
        suffers more from bad luck than it gains from good. The `current` count stays while it is
        enough and not much more, which saves commands.
        """
        floor = np.minimum.accumulate(np.min(self.curves or [SHARES], axis=0)[::-1])[::-1]
        share = float(np.interp(min_snr_db, floor, SHARES)) if self.curves else _FIRST_SHARE
        loss = min(self.loss + float(np.std(self.losses or [0])) / 2, _HIGHEST_LOSS)
        needed = math.ceil(share * length / (1 - loss))
        count = current if needed <= current <= needed * (1 + _SLACK) else needed * (1 + _SLACK / 3)
        count = max(min(round(count), cap, length), fewest(length))
        if not self.curves:
            return RateDecision(count, None, count < needed)
        reached = np.interp(
            count * (1 - self.loss) / length, SHARES, np.median(self.curves, axis=0)
        )
        return RateDecision(count, float(reached), count < needed or bool(floor[-1] < min_snr_db))


def snr_db(true: Floats, found: Floats) -> float | None:
    """Return the signal's variance over the mean squared error, where both have a value.

    There is none for a flat signal. An exact recovery gives `BEST_DB`.
    """
    both = np.isfinite(true) & np.isfinite(found)
    if not both.any() or not np.ptp(true[both]):
        return None
    error = float(np.mean((true[both] - found[both]) ** 2) / true[both].var())
    return -10 * math.log10(max(error, 10 ** (-BEST_DB / 10)))


def true_snr_db(
    model: WaveformModel, method: Method, matrix: Matrix, samples: Integers
) -> float | None:
    """Return the SNR that a full-rate window would have had, if measured with this matrix."""
    found = recover(model, method, matrix, matrix.measure(samples).astype(float))
    return None if found is None else snr_db(samples.astype(float), found)


def validate(
    model: WaveformModel, method: Method, matrix: Matrix, samples: Integers
) -> Curve | None:
    """Return a full-rate window's curve, or None if it is flat. The matrix's count is ignored."""
    if not np.ptp(samples):
        return None
    matrices = (replace(matrix, count=math.ceil(share * matrix.length)) for share in SHARES)
    return tuple(round(true_snr_db(model, method, one, samples) or 0, 2) for one in matrices)
