"""Making a battery last: how many samples a stance the charge that is left can pay for."""

from msgspec import Struct

from gateway.protocol.messages import Status
from pipelines.energy.model import EnergyModel

RECHARGED = 0.05
"""A rise of this much is a new charge, from which the hours count again."""
TELLING_DROP = 0.02
"""After each such fall, the true drain is set against the model's."""
MARGIN = 0.998
RAISE = 1.25
"""The cap rises only by this much or more, because a new plan costs power too."""


class Endurance(Struct):
    """Hours go by the shoe's clock within a boot, and by the gateway's across boots."""

    charge: float | None = None
    used_h: float = 0.0
    """Since the last charge, or since the goal was set."""
    drain: float = 1.0
    """The reported drain over the modelled one."""
    cap: float | None = None
    """The most samples an epoch, as a mean, or None if the whole plan is affordable."""
    short: bool = False
    """Whether the goal is out of reach."""
    clock: tuple[int, int, float] | None = None
    mark: tuple[float, float] | None = None
    """A charge, and the modelled share of the battery that has been used since."""

    def begin(self) -> None:
        """Count the hours from now, towards a new goal."""
        self.used_h, self.cap, self.short = 0.0, None, False

    def report(
        self, status: Status, now: float, model: EnergyModel, samples_per_epoch: float
    ) -> None:
        """Take in a status that tells the charge."""
        if (charge := status.charge) is None:
            return
        boot, now_ms, at = self.clock or (status.boot, status.now_ms, now)
        hours = (
            max(0.0, (status.now_ms - now_ms) / 1000 if boot == status.boot else now - at) / 3600
        )
        self.clock, self.charge = (status.boot, status.now_ms, now), charge
        if self.mark is not None and charge > self.mark[0] + RECHARGED:
            self.used_h, self.mark = 0.0, None
        else:
            self.used_h += hours
        if self.mark is None or boot != status.boot:  # It may have been switched off meanwhile.
            self.mark = charge, 0.0
            return
        marked, modelled = self.mark
        modelled += hours / model.platform.hours_at(model.power(samples_per_epoch).total_mw)
        self.mark = marked, modelled
        if marked - charge >= TELLING_DROP and modelled > 0:
            self.drain += 0.5 * (min(max((marked - charge) / modelled, 0.1), 10) - self.drain)
            self.mark = charge, 0.0

    def hours_left(self, model: EnergyModel, samples_per_epoch: float) -> float | None:
        """Return how long the charge would last at that many samples, if it is known."""
        if self.charge is None:
            return None
        power_mw = self.drain * model.power(samples_per_epoch).total_mw
        return model.platform.hours_at(power_mw, self.charge)

    def review(self, goal_h: float | None, model: EnergyModel, least: float, whole: float) -> None:
        """Set the cap for a goal. `least` and `whole` are the thinnest plan's and the richest's."""
        if goal_h is None or self.used_h >= goal_h:
            self.cap, self.short = None, False
            return
        charge = 1.0 if self.charge is None else self.charge
        limit_mw = MARGIN * model.platform.power_to_last(goal_h - self.used_h, charge) / self.drain
        affordable = model.most_samples(limit_mw) or 0.0
        self.short = affordable < least
        cap = max(affordable, least)
        if self.cap is None or cap < self.cap or cap > RAISE * self.cap:
            self.cap = cap if cap < whole else None
