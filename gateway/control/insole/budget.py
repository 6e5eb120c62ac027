"""What limits an insole's samples: its share of the link, and the charge left in its battery."""

from msgspec import Struct, field

from gateway.control.bandwidth import Allocation
from gateway.control.outcome import LONGEST_WEAR_S, Event, Results, Wear
from gateway.control.recorder import Received
from gateway.protocol.messages import Stance, Status
from pipelines.energy.model import EnergyModel
from pipelines.gait.stride import LONGEST_SWING_S, Contact
from pipelines.rates.capacity import StanceArrival

IDLE_S = 15.0
MOST_MISSED = 5
"""A longer gap is one shoe out of range, and says little about the link."""
_SMOOTHING = 0.08

JUMP = 0.08
"""A report this far from what was expected is no noise. A rise is a recharge."""
TRUST = 0.05
"""The model counts as much as reports over this share of the battery."""
LEAST_WEIGHT = 0.15
"""Gauges are noisy, so a report soon after the last moves the charge only by this share."""
MARGIN = 0.998
RAISE = 1.25
"""The cap rises only by this much or more, because a new plan costs power too."""


class StrideRate(Struct):
    """The cadence, by the shoe's own clock to leave delays out, and the link's share."""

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

    def for_next_wearer(self) -> "StrideRate":
        """Return the link's share alone, without the cadence."""
        return StrideRate(samples=self.samples, checks=self.checks, changed_at=self.changed_at)

    def allow(self, samples: float | None, allocation: Allocation, now: float) -> None:
        """Take a new share of the link."""
        self.samples = samples
        self.checks = allocation.checks
        self.changed_at = now

    def note(self, stance: Stance, received: Received) -> StanceArrival:
        """Note a stance, and return what its arrival shows of the link."""
        highest, now, samples = received.highest_before, received.now, len(stance.samples)
        if stance.seq <= highest or not received.live:  # It may be the last wearer's.
            return StanceArrival(now, samples)
        skipped = stance.seq - max(highest + 1, stance.oldest or 0)
        missed = min(skipped, MOST_MISSED) if highest else 0
        lag = self._step(received.span, received.previous, now)
        return StanceArrival(now, samples, missed, received.age_s, lag)

    def _step(self, contact: Contact, previous: Contact | None, now: float) -> float | None:
        """Note the newest stance, and return its `StanceArrival.lag` if it follows on the last."""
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


class Discharge(Struct):
    """Since the charge was `began`, the model says that `modelled` of the battery has gone."""

    began: float
    drain_before: float
    modelled: float = 0.0


class BatteryBudget(Struct):
    """Hours go by the shoe's clock within a boot, and by the gateway's across boots."""

    charge: float | None = None
    used_h: float = 0.0
    """Since the last recharge, or since the goal was set."""
    drain: float = 1.0
    """The reported drain over the modelled one."""
    cap: float | None = None
    """The most samples in a mean frame, full strides included. None if the whole plan fits."""
    short: bool = False
    """Whether the goal is out of reach."""
    warned: bool = field(default=False, name="told")
    clock: tuple[int, int, float] | None = None
    discharge: Discharge | None = None

    def begin(self) -> None:
        """Count the hours from now."""
        self.used_h = 0.0
        self.cap = None
        self.short = self.warned = False

    def report(
        self, status: Status, now: float, model: EnergyModel, samples_per_frame: float
    ) -> None:
        """Take in a status that gives the charge."""
        if (reported := status.charge) is None:
            return
        boot, now_ms, at = self.clock or (status.boot, status.now_ms, now)
        elapsed_s = (status.now_ms - now_ms) / 1000 if boot == status.boot else now - at
        hours = max(0.0, elapsed_s) / 3600
        self.clock = status.boot, status.now_ms, now
        self.used_h += hours
        modelled = hours / model.platform.hours_at(model.power(samples_per_frame).total_mw)
        if self.charge is not None and reported > self.charge + JUMP:
            self.begin()
        expected = (reported if self.charge is None else self.charge) - self.drain * modelled
        jumped = not -JUMP - 2 * modelled < reported - expected < JUMP + self.drain * modelled
        if self.discharge is None or jumped or boot != status.boot:  # It may have been off.
            self.charge = reported
            self.discharge = Discharge(reported, self.drain)
            return
        weight = min(1.0, max(LEAST_WEIGHT, modelled / TRUST))
        self.charge = max(0.0, expected + weight * (reported - expected))
        since = self.discharge
        since.modelled += modelled
        drain = (TRUST * since.drain_before + since.began - self.charge) / (TRUST + since.modelled)
        self.drain = min(max(drain, 0.1), 10)

    def hours_left(self, model: EnergyModel, samples_per_frame: float) -> float | None:
        """Return how long the charge would last at that many samples, if it is known."""
        if self.charge is None:
            return None
        power_mw = self.drain * model.power(samples_per_frame).total_mw
        return model.platform.hours_at(power_mw, self.charge)

    def review(
        self, goal_h: float | None, energy: EnergyModel, least: float, whole: float
    ) -> Results:
        """Set the cap as `set_cap` does, and say so when the goal falls out of reach."""
        if not (self.set_cap(goal_h, energy, least, whole) and goal_h):
            return []
        if (hours := self.hours_left(energy, least)) is None:
            hours = energy.platform.hours_at(energy.power(least).total_mw)
        reason = (
            f"The battery cannot last another {goal_h - self.used_h:.3g} h. On the "
            f"thinnest plan it is modelled to last {hours:.3g} h."
        )
        return [Event(kind="battery_short", reason=reason)]

    def set_cap(self, goal_h: float | None, model: EnergyModel, least: float, whole: float) -> bool:
        """Set the cap, between the thinnest plan's samples a frame and the richest's.

        Returns whether to say that the goal is out of reach, which is once for each charge.
        """
        if goal_h is None or self.used_h >= goal_h:
            self.cap = None
            self.short = False
            return False
        charge = 1.0 if self.charge is None else self.charge
        limit_mw = MARGIN * model.platform.power_to_last(goal_h - self.used_h, charge) / self.drain
        affordable = model.most_samples(limit_mw) or 0.0
        self.short = affordable < least
        cap = max(affordable, least)
        if self.cap is None or cap < self.cap or cap > RAISE * self.cap:
            self.cap = cap if cap < whole else None
        warn = self.short and not self.warned
        self.warned |= self.short
        return warn


def wear_of(status: Status, previous: Status | None, origin: float) -> Wear | None:
    """Return the wear since the status before, which may have been lost on the way."""
    if status.worn_s is None and status.standing_s is None:
        return None
    span_s = 0.0
    if previous and previous.boot == status.boot:
        span_s = (status.now_ms - previous.now_ms) / 1000
    span_s = min(max(span_s, status.worn_s or 0, status.standing_s or 0, 1e-3), LONGEST_WEAR_S)
    until = origin + status.now_ms / 1000
    counted = (count and min(count, span_s) for count in (status.worn_s, status.standing_s))
    return Wear(status.boot, status.now_ms, until - span_s, until, *counted)
