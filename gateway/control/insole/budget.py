"""How much of its plan an insole may read, given the link and its battery."""

from gateway.control.bandwidth import Allocation, Demand, LinkBudget, Role
from gateway.control.device import Device
from gateway.control.insole.plans import PlanCache
from gateway.control.insole.state import InsoleState
from gateway.control.insole_model import WearerModel
from gateway.control.outcome import Boot, Event, Outcome, PlanRecord
from gateway.protocol.messages import Stance, Status
from pipelines.gait.stride import Contact
from pipelines.rates.capacity import Arrival
from pipelines.rates.shares import Bid

MOST_MISSED = 5
"""A longer hole is one shoe out of range, and says little about the link."""
FEWEST_FOR_CHECKS = 10
"""Checks that were learned from fewer strides trip on most."""


class SamplingBudget:
    """Reads and changes an insole's state. It sends nothing."""

    def __init__(
        self, device: Device, state: InsoleState, plans: PlanCache, link: LinkBudget
    ) -> None:
        self._device, self._state, self._plans, self._link = device, state, plans, link

    def fitting(self, knowledge: WearerModel) -> PlanRecord:
        """Return the plan that the device should have now, under the next number."""
        state, ladder = self._state, knowledge.ladder
        rung = min(ladder.within(state.pace.samples), self._ceiling(knowledge))
        timing = knowledge.timing and knowledge.timing.in_samples(self._device.scale)
        if rung < ladder.top:
            schedule = knowledge.field.schedule(int(ladder.picks[rung]))
            return PlanRecord(state.last_plan + 1, schedule, state.knowledge, None, timing)
        checks = (
            knowledge.checks.in_samples(self._device.scale)
            if self.wants_checks(knowledge)
            else None
        )
        return PlanRecord(state.last_plan + 1, knowledge.schedule, state.knowledge, checks, timing)

    def wants_checks(self, knowledge: WearerModel) -> bool:
        """Whether a whole plan should carry checks. A thinned one never does."""
        state = self._state
        allowed = self._device.settings.escalated_share > 0 and state.supervisor.checks_affordable
        return allowed and state.pace.checks and len(knowledge.packets) >= FEWEST_FOR_CHECKS

    @property
    def samples_per_epoch(self) -> float:
        """What the shoe's plan reads, as a mean."""
        steering = self._state.steering
        return self._plans.plan(steering.wanted if steering.enforced else steering.held).density

    def affords_full(self, now: float, outcome: Outcome) -> float:
        """Return how many full strides the link can pay for now."""
        urgent = self._state.supervisor.watch.looks_wanted > 0
        spent = outcome.link_usage.extra_samples
        return self._link.affords(self._extra_samples, now, urgent=urgent, spent=spent)

    def charge_full(self, strides: int, outcome: Outcome) -> None:
        """Charge the link for full strides that were asked for. A first calibration is free."""
        if self._state.knowledge:
            outcome.link_usage.extra_samples += strides * self._extra_samples

    def meter(
        self,
        stance: Stance,
        boot: Boot,
        contact: Contact,
        previous: Contact | None,
        now: float,
        outcome: Outcome,
    ) -> None:
        """Tell the link of a stance that it carried, before the ledger takes it in."""
        arrival = Arrival(now, samples := len(stance.samples))
        if stance.seq > boot.highest:
            skipped = stance.seq - max(boot.highest + 1, stance.oldest or 0)
            missed = min(skipped, MOST_MISSED) if boot.highest else 0
            age_s = now - (boot.clock.origin + contact.start_s + contact.stance_s)
            lag = self._state.pace.step(contact, previous, now)
            arrival = Arrival(now, samples, missed, age_s, lag)
            if stance.full_from is not None:
                planned = self._plans.plan(stance.plan).density * stance.frames
                outcome.link_usage.extra_samples += max(0.0, samples - planned)
        outcome.link_usage.arrival = arrival

    def demand(self, now: float) -> Demand:
        """Return what the device sends, and could."""
        state, settings = self._state, self._device.settings
        pace, steering = state.pace, state.steering
        if state.repertoire.resting(pace.arrived_at or 0.0, now):
            return Demand("resting", settings.priority)
        if pace.idle(now):
            return Demand("idle", settings.priority)
        if not state.knowledge:
            return Demand("calibrating", settings.priority, self._full_rate)
        knowledge = self._plans.knowledge(state.knowledge)
        epochs_per_s = knowledge.baseline.frames * pace.strides_per_s
        if state.by_hand or not steering.enforced:
            return Demand("fixed", settings.priority, self.samples_per_epoch * epochs_per_s)
        bid = Bid(knowledge.ladder, pace.strides_per_s, settings.priority, self._ceiling(knowledge))
        held = Allocation(min(knowledge.ladder.within(pace.samples), bid.ceiling), pace.checks)
        extra = self._extra_samples
        escalations = settings.escalated_share * pace.strides_per_s * extra
        role: Role = "calibrating" if state.calibration.gathering else "steered"
        rate = bid.rate(held.rung) if role == "steered" else self._full_rate
        return Demand(
            role,
            settings.priority,
            rate,
            bid,
            held,
            pace.changed_at,
            extra,
            escalations,
            *self._looks,
        )

    def allocate(self, allotment: Allocation, now: float) -> None:
        """Take a share of the link."""
        pace, knowledge = self._state.pace, self._plans.knowledge(self._state.knowledge)
        scarce = allotment.rung < self._ceiling(knowledge)
        pace.samples = float(knowledge.ladder.samples[allotment.rung]) if scarce else None
        pace.checks, pace.changed_at = allotment.checks, now

    def report(self, status: Status, now: float) -> None:
        """Take in the battery's charge."""
        self._state.endurance.report(status, now, self._device.energy, self.samples_per_epoch)

    def review_battery(self, knowledge: WearerModel, outcome: Outcome) -> None:
        """Set the battery's cap on the plan, and say so when the goal falls out of reach."""
        endurance, goal_h = self._state.endurance, self._device.settings.battery_hours
        samples, frames = knowledge.ladder.samples, knowledge.baseline.frames
        least = float(samples[knowledge.ladder.fewest]) / frames
        model = self._device.energy
        if endurance.review(goal_h, model, least, float(samples[-1]) / frames) and goal_h:
            full_h = model.platform.hours_at(model.power(least).total_mw)
            hours = endurance.hours_left(model, least)
            reason = (
                f"The battery cannot last another {goal_h - endurance.used_h:.3g} h. On the "
                f"thinnest plan it is modelled to last {full_h if hours is None else hours:.3g} h."
            )
            outcome.events.append(Event(kind="battery_short", reason=reason))

    def _ceiling(self, knowledge: WearerModel) -> int:
        cap = self._state.endurance.cap
        return knowledge.ladder.within(cap and cap * knowledge.baseline.frames + 1e-6)

    @property
    def _looks(self) -> tuple[int, bool]:
        """How many full strides a suspicion has yet to ask for, and whether it is overdue."""
        watch = self._state.supervisor.watch
        wanted = max(0, watch.looks_wanted - self._state.steering.full_left)
        return wanted, watch.overdue

    @property
    def _extra_samples(self) -> float:
        """How many more samples a full stride has than one under the present plan."""
        frames = self._plans.knowledge(self._state.knowledge).baseline.frames
        return frames * (self._device.layout.size - self.samples_per_epoch)

    @property
    def _full_rate(self) -> float:
        return self._state.pace.stance_share * self._device.rate_hz * self._device.layout.size
