"""Deciding what an insole is told: which plan, when in full, and when to calibrate anew."""

from msgspec import structs

from gateway.control.controller import PlanOrder
from gateway.control.device import Device
from gateway.control.insole_state import InsoleState
from gateway.control.knowledge import Knowledge
from gateway.control.outcome import Event, KeptKnowledge, KeptPlan, Outcome
from gateway.control.plans import PlanBook
from gateway.protocol.messages import SendFull, Stance, Status


class Director:
    """Acts on an insole's state. What it decides goes into the outcome that it is given."""

    def __init__(self, device: Device, state: InsoleState, plans: PlanBook) -> None:
        self._device, self._state, self._plans = device, state, plans
        self._steering = state.steering

    def adopt(self, knowledge: Knowledge, outcome: Outcome) -> None:
        """Keep what was learned, and send its plan."""
        state = self._state
        if (
            not state.knowledge
            or self._plans.knowledge(state.knowledge).packets != knowledge.packets
        ):
            state.supervisor.begin_anew()
        state.knowledge += 1
        state.by_hand = state.calibration.trusting = False
        outcome.knowledge = KeptKnowledge(state.knowledge, knowledge)
        self._send(self._fitting(knowledge), outcome)

    def order(self, order: PlanOrder, outcome: Outcome) -> None:
        """Send the plan that a person asks for."""
        state = self._state
        self._send(self._plans.ordered(order, state.last_plan, state.knowledge), outcome)
        state.by_hand = True

    def recalibrate(self, now: float, outcome: Outcome) -> None:
        """Gather full stances anew."""
        self._state.calibration.restart()
        self._state.supervisor.picked = True
        self._ask_for_calibration(now, outcome)

    def after_status(self, status: Status, outcome: Outcome) -> None:
        """React to the plan that a shoe reports."""
        if status.plan is not None and self._steering.strayed_in_status(status.boot, status.plan):
            self._send_again(status.boot, None, outcome)

    def after_stance(self, stance: Stance, now: float, outcome: Outcome) -> None:
        """React to a stance that shows what the shoe does now."""
        state, steering = self._state, self._steering
        if steering.strayed_in_stance(stance.boot, stance.plan):
            self._send_again(stance.boot, stance.seq, outcome)
        if steering.full_left or steering.mailbox.holds(SendFull):
            return
        if state.calibration.gathering:
            if stance.plan:
                self._ask_for_calibration(now, outcome)
        elif steering.wanted and steering.held and steering.enforced:
            self._supervise(stance, now, outcome)

    def _supervise(self, stance: Stance, now: float, outcome: Outcome) -> None:
        state, settings = self._state, self._device.settings
        knowledge = self._plans.knowledge(state.knowledge)
        free = not (state.calibration.learning or state.by_hand)
        if free and (event := state.supervisor.gait_change(knowledge, settings)):
            outcome.events.append(structs.replace(event, boot=stance.boot, seq=stance.seq))
            self.recalibrate(now, outcome)
            return
        if free and (self._plans.plan(self._steering.wanted).checks is None) == self._wants_checks:
            self._send(self._fitting(knowledge), outcome)
        if strides := state.supervisor.full_strides_wanted(settings):
            self._steering.ask_full(strides, now, outcome)

    def _fitting(self, knowledge: Knowledge) -> KeptPlan:
        """Return the plan that the device should have now, under the next number."""
        state = self._state
        checks = knowledge.checks.in_samples(self._device.scale) if self._wants_checks else None
        return KeptPlan(state.last_plan + 1, knowledge.schedule, state.knowledge, checks)

    @property
    def _wants_checks(self) -> bool:
        allowed = self._device.settings.escalated_share > 0
        return allowed and self._state.supervisor.checks_affordable

    def _send(self, plan: KeptPlan, outcome: Outcome) -> None:
        if plan.number > self._state.last_plan:
            self._state.last_plan = plan.number
            outcome.plans.append(plan)
        self._steering.use_plan(plan, outcome)

    def _send_again(self, boot: int, seq: int | None, outcome: Outcome) -> None:
        steering = self._steering
        reason = f"The device is on plan {steering.held}. It is sent plan {steering.wanted} again."
        outcome.events.append(Event(kind="plan_lost", reason=reason, boot=boot, seq=seq))
        self._send(self._plans.plan(steering.wanted), outcome)

    def _ask_for_calibration(self, now: float, outcome: Outcome) -> None:
        """Ask a sparse shoe for the full stances that are missing."""
        steering, needed = self._steering, self._device.settings.calibration_strides
        if (steering.wanted or steering.held) and steering.mailbox.has_room(now):
            steering.ask_full(needed - len(self._state.calibration.packets), now, outcome)
