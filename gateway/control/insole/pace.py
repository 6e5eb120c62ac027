"""How fast a device's stances come, and how much of the link it holds."""

from msgspec import Struct

from pipelines.gait.stride import LONGEST_SWING_S, Contact

IDLE_S = 15.0
_SMOOTHING = 0.08


class StrideRate(Struct):
    """The period is on the shoe's own clock, so that delays on the way do not change it."""

    period_s: float | None = None
    stance_share: float = 0.6
    arrived_at: float | None = None
    samples: float | None = None
    """The most samples a stance that the link allows, or None for the whole plan."""
    checks: bool = True
    changed_at: float = 0.0

    @property
    def strides_per_s(self) -> float:
        """The cadence while walking."""
        return 1 / (self.period_s or 1.1)

    def idle(self, now: float) -> bool:
        """Whether the wearer has stopped walking."""
        return self.arrived_at is None or abs(now - self.arrived_at) > IDLE_S

    def step(self, contact: Contact, previous: Contact | None, now: float) -> float | None:
        """Note the newest stance, and return its `Arrival.lag` if it follows on the last."""
        before, self.arrived_at = self.arrived_at, now
        if previous is None or before is None:
            return None
        period_s = contact.start_s - previous.start_s
        if not 0 < period_s - previous.stance_s <= LONGEST_SWING_S:
            return None
        usual = self.period_s or period_s
        self.period_s = usual + _SMOOTHING * (period_s - usual)
        self.stance_share += _SMOOTHING * (previous.stance_s / period_s - self.stance_share)
        walked_s = period_s + contact.stance_s - previous.stance_s
        return (now - before - walked_s) / max(now - before, walked_s)
