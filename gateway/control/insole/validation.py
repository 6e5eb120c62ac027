"""Measuring a plan's true error, on the occasional validation stride, and paying for those."""

import math
from typing import ClassVar

import numpy as np
from msgspec import Struct, field

from pipelines.arrays import Floats
from pipelines.gait.metrics import HEADLINE
from pipelines.gait.stride import Estimates, Metrics
from pipelines.sampling.correction import Correction
from pipelines.sampling.schedule import FIRST_PAUSE, GROWTH

SHORT_PAUSE = 3
REMEMBERED = 30

POOR = 2.0
"""A validation stride is poor if its errors are this many times the calibration's margins."""
DRIFT = (5, 6)
"""The error has drifted when so many of the last so many were poor."""
MISSED, STILL_MISSED, MISSES = 0.1, 0.05, 6
"""A region's peak that is missed by the first share is validated again at once. If all but one of
so many strides miss it the same way by the second share, the plan reads the wrong sensors."""


class FullStrideCredit(Struct):
    """Each stride earns a share of a full one, so that a rough walk cannot drain the battery."""

    START: ClassVar[float] = 10.0
    MOST: ClassVar[float] = 24.0

    balance: float = START

    def earn(self, share: float) -> None:
        """Add a stride's share, up to what may be saved."""
        self.balance = min(self.MOST, self.balance + share)

    def spend(self, strides: int, *, down_to: float = 0.0) -> bool:
        """Pay for strides if that leaves at least `down_to`, and return whether it did."""
        if self.balance - strides < down_to:
            return False
        self.balance -= strides
        return True


class ValidationResult(Struct, frozen=True, array_like=True):
    """Each headline metric's error, if it had one, and whether its interval held the truth."""

    errors: list[float | None]
    held: list[bool]


class Accuracy(Struct, frozen=True):
    """One metric over the latest validation strides."""

    strides: int
    rmse: float
    coverage: float


class Validation(Struct):
    """When the next validation stride is due, and how the latest went. Good ones thin them out."""

    pause: float = FIRST_PAUSE
    wait: float = FIRST_PAUSE
    latest: list[ValidationResult] = []
    poor: list[bool] = []
    correction: Correction = field(default_factory=Correction)
    missed: tuple[str, list[float]] | None = None
    """A peak that the plan is missing, and by what share of the truth each time since."""

    @property
    def doubtful(self) -> bool:
        """Whether the next one is due early, because the last went badly."""
        return any(self.poor[-1:]) or self.missed is not None

    @property
    def drifted(self) -> bool:
        """Whether the error has stayed well above what was promised."""
        return sum(self.poor) >= DRIFT[0] or bool(self.missed and len(self.missed[1]) >= MISSES)

    def forget_misses(self) -> None:
        """Hold no earlier stride against the plan, since the cause has been found."""
        self.poor = []
        self.missed = None

    def hasten(self) -> None:
        """Validate again soon, and then less and less often."""
        self.pause = self.wait = FIRST_PAUSE / GROWTH

    def asked(self, longest_pause: int, growth: float) -> None:
        self.pause = self.wait = min(self.pause * growth, longest_pause)

    def record(
        self, estimates: Estimates, truth: Floats, margins: Floats, *, fair: bool, alike: bool
    ) -> None:
        """Note what the plan makes of a full stride. It is `fair` unless picked for being odd.

        One that is not `alike` to the calibration's is poor, even if the estimate was lucky.
        """
        value, low, high = (column[: len(HEADLINE)] for column in estimates)
        errors = value - truth
        judged = np.isfinite(errors) & (margins > 0)
        poor = judged.any() and math.sqrt(((errors[judged] / margins[judged]) ** 2).mean()) > POOR
        poor = poor or not alike
        self.poor = [*self.poor, bool(poor)][-DRIFT[1] :]
        if poor or sum(self.poor[-3:]) >= 2:
            self.wait = min(self.wait, SHORT_PAUSE)
        if fair:
            known = [error if math.isfinite(error) else None for error in errors.tolist()]
            held = ((low - 1e-6 <= truth) & (truth <= high + 1e-6)).tolist()
            self.latest = [*self.latest, ValidationResult(known, held)][-REMEMBERED:]

    def follow_peaks(self, served: Metrics, truth: Metrics, *, fair: bool) -> None:
        """Note how a plan that skips sensors did on the regions' peaks, which may have moved."""
        shares = {
            name: ((true.value - one.value) / true.value, one.low <= true.value <= one.high)
            for name, one in served.items()
            if name.endswith("_peak") and one and (true := truth[name]) and true.value > 0
        }
        outside = {name: share for name, (share, held) in shares.items() if not held}
        if self.missed and (name := self.missed[0]) in shares:
            misses = [*self.missed[1], round(shares[name][0], 3)][-MISSES:]
            lasting = sum(math.copysign(1, misses[0]) * one < STILL_MISSED for one in misses) < 2
            self.missed = (name, misses) if lasting else None
        else:
            name = max(outside, key=lambda one: abs(outside[one]), default="")
            large = fair and abs(outside.get(name, 0)) > MISSED
            self.missed = (name, [round(outside[name], 3)]) if large else None
        if self.missed and not self.drifted:
            self.wait = 0

    def accuracy(self) -> dict[str, Accuracy | None]:
        return {name: self._accuracy(at) for at, name in enumerate(HEADLINE)}

    def _accuracy(self, at: int) -> Accuracy | None:
        rows = [
            (error, one.held[at]) for one in self.latest if (error := one.errors[at]) is not None
        ]
        if not rows:
            return None
        errors, held = np.array(rows).T
        rmse = round(math.sqrt((errors**2).mean()), 6)
        return Accuracy(strides=len(rows), rmse=rmse, coverage=round(float(held.mean()), 3))
