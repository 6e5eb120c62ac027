"""Making a battery last: how many samples a stance the charge that is left can pay for."""

from msgspec import Struct

from gateway.protocol.messages import Status
from pipelines.energy.model import EnergyModel

JUMP = 0.08
"""A report this far from what was expected is no noise. A rise is a recharge."""
TRUST = 0.05
"""The model counts as much as reports over this share of the battery."""
LEAST_WEIGHT = 0.15
"""Gauges are noisy, so a report soon after the last moves the charge only by this share."""
MARGIN = 0.998
RAISE = 1.25
"""The cap rises only by this much or more, because a new plan costs power too."""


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
    """The most samples an epoch, as a mean, or None if the whole plan is affordable."""
    short: bool = False
    """Whether the goal is out of reach."""
    told: bool = False
    clock: tuple[int, int, float] | None = None
    discharge: Discharge | None = None

    def begin(self) -> None:
        """Count the hours from now."""
        self.used_h, self.cap, self.short, self.told = 0.0, None, False, False

    def report(
        self, status: Status, now: float, model: EnergyModel, samples_per_epoch: float
    ) -> None:
        """Take in a status that tells the charge."""
        if (reported := status.charge) is None:
            return
        boot, now_ms, at = self.clock or (status.boot, status.now_ms, now)
        hours = (
            max(0.0, (status.now_ms - now_ms) / 1000 if boot == status.boot else now - at) / 3600
        )
        self.clock = status.boot, status.now_ms, now
        self.used_h += hours
        modelled = hours / model.platform.hours_at(model.power(samples_per_epoch).total_mw)
        if self.charge is not None and reported > self.charge + JUMP:
            self.begin()
        expected = (reported if self.charge is None else self.charge) - self.drain * modelled
        jumped = not -JUMP - 2 * modelled < reported - expected < JUMP + self.drain * modelled
        if self.discharge is None or jumped or boot != status.boot:  # It may have been off.
            self.charge, self.discharge = reported, Discharge(reported, self.drain)
            return
        weight = min(1.0, max(LEAST_WEIGHT, modelled / TRUST))
        self.charge = max(0.0, expected + weight * (reported - expected))
        since = self.discharge
        since.modelled += modelled
        drain = (TRUST * since.drain_before + since.began - self.charge) / (TRUST + since.modelled)
        self.drain = min(max(drain, 0.1), 10)

    def hours_left(self, model: EnergyModel, samples_per_epoch: float) -> float | None:
        """Return how long the charge would last at that many samples, if it is known."""
        if self.charge is None:
            return None
        power_mw = self.drain * model.power(samples_per_epoch).total_mw
        return model.platform.hours_at(power_mw, self.charge)

    def review(self, goal_h: float | None, model: EnergyModel, least: float, whole: float) -> bool:
        """Set the cap, between the thinnest plan's samples an epoch and the richest's.

        Returns whether to say that the goal is out of reach, which is once for each charge.
        """
        if goal_h is None or self.used_h >= goal_h:
            self.cap, self.short = None, False
            return False
        charge = 1.0 if self.charge is None else self.charge
        limit_mw = MARGIN * model.platform.power_to_last(goal_h - self.used_h, charge) / self.drain
        affordable = model.most_samples(limit_mw) or 0.0
        self.short = affordable < least
        cap = max(affordable, least)
        if self.cap is None or cap < self.cap or cap > RAISE * self.cap:
            self.cap = cap if cap < whole else None
        tell, self.told = self.short and not self.told, self.told or self.short
        return tell
