"""Deciding what an insole is told: which plan, when in full, and when to calibrate anew."""

import math

from msgspec import structs

from gateway.control.controller import PlanRequest
from gateway.control.device import Device
from gateway.control.insole.budget import SamplingBudget
from gateway.control.insole.load_changes import Position
from gateway.control.insole.plans import PlanCache
from gateway.control.insole.profiles import ActivityProfile, ActivityProfiles
from gateway.control.insole.reconciler import AFTER_REFUSAL
from gateway.control.insole.state import InsoleState
from gateway.control.insole_model import WearerModel
from gateway.control.outcome import Event, Outcome, PlanRecord, WearerModelRecord
from gateway.control.resync import unused_after
from gateway.errors import ConflictError
from gateway.protocol.messages import SendFull, Stance, Status, UsePlan
from pipelines.faults.detector import LONGEST_AMENDMENT
from pipelines.outliers.rolling_baseline import RollingBaseline

MOST_UNHEEDED = 3


class PlanPolicy:
    """Acts on an insole's state. What it decides goes into the outcome that it is given."""

    def __init__(
        self, device: Device, state: InsoleState, plans: PlanCache, thrift: SamplingBudget
    ) -> None:
        self._device, self._state, self._plans = device, state, plans
        self._thrift = thrift
        self._steering = state.steering

    def adopt(self, knowledge: WearerModel, outcome: Outcome) -> None:
        """Keep what was learned, and send its plan."""
        state = self._state
        if (
            not state.knowledge
            or self._plans.knowledge(state.knowledge).packets != knowledge.packets
        ):
            state.supervisor.begin_anew(len(knowledge.packets))
            if found := knowledge.interrupted:
                since = state.packets - knowledge.packets[found.stance] + 1
                state.supervisor.watch.inherited = found, min(since, LONGEST_AMENDMENT)
        state.knowledge = state.last_knowledge = state.last_knowledge + 1
        state.calibration.trusting = False
        outcome.knowledge = WearerModelRecord(state.knowledge, knowledge, state.repertoire.activity)
        self._thrift.review_battery(knowledge, outcome)
        if not state.by_hand:
            self._send(self._thrift.fitting(knowledge), outcome)

    def order(self, order: PlanRequest, outcome: Outcome) -> None:
        """Send the plan that a person asks for."""
        state = self._state
        if order == PlanRequest():
            own = state.knowledge and self._thrift.fitting(self._plans.knowledge(state.knowledge))
            self._send(own or self._plans.plan(0), outcome)
        else:
            plan = self._plans.ordered(order, state.last_plan, state.knowledge)
            if 0 < plan.knowledge <= state.wearers.current.after_knowledge:
                raise ConflictError(f"Plan {plan.number} was made for an earlier wearer.")
            self._send(plan, outcome)
        state.by_hand = order != PlanRequest()

    def recalibrate(self, now: float, outcome: Outcome) -> None:
        """Gather full stances anew."""
        self._state.calibration.restart()
        self._state.supervisor.picked = True
        self._ask_for_calibration(now, outcome)

    def hand_over(self, now: float, outcome: Outcome) -> None:
        """Forget the wearer, and read everything until the next one is known. Faults stay."""
        state = self._state
        state.wearers.hand_over(now, state.last_knowledge)
        state.knowledge, state.by_hand, state.repertoire = 0, False, ActivityProfiles()
        state.calibration.restart()
        state.supervisor.begin_anew(0)
        state.supervisor.norm = RollingBaseline()
        if self._steering.wanted or self._steering.held:
            self._send(self._plans.plan(0), outcome)

    def follow(self, now: float, outcome: Outcome) -> None:
        """Put the gait in force that the wearer's activity calls for.

        A plan that a person chose holds, but its strides are still judged by their own gait.
        """
        state, supervisor = self._state, self._state.supervisor
        activity = state.repertoire.wanted(now)
        if activity == state.repertoire.activity:
            return
        if state.by_hand and not state.repertoire.knows(activity):
            return
        learned = state.knowledge, self._steering.wanted, state.calibration
        gait = state.repertoire.swap(
            activity, ActivityProfile(*learned, supervisor.norm, supervisor.audits)
        )
        state.knowledge, state.calibration = gait.knowledge, gait.calibration
        if suspicion := supervisor.watch.suspicion:
            state.repertoire.passed_over += suspicion.strides
        outcome.events += supervisor.change_gait(gait.norm, gait.audits)
        outcome.changed = True
        if state.by_hand:
            return
        plan = self._plans.plan(gait.plan if gait.knowledge else 0)
        if gait.knowledge:
            fitting = self._thrift.fitting(self._plans.knowledge(gait.knowledge))
            same = plan.knowledge == gait.knowledge and plan.is_like(fitting)
            plan = plan if same else fitting
        if plan.number != self._steering.wanted:
            self._send(plan, outcome)

    def renumber(self, now: float, outcome: Outcome) -> None:
        """Leap past the numbers that a shoe may have heard, and tell it its plan again."""
        state, mailbox = self._state, self._steering.mailbox
        state.last_plan = unused_after(state.last_plan, now)
        mailbox.last = unused_after(mailbox.last, now)
        self._send(self._plans.plan(self._steering.wanted), outcome)

    def after_status(self, status: Status, outcome: Outcome) -> None:
        """React to the plan and the charge that a shoe reports."""
        if status.plan is not None and self._steering.strayed_in_status(status.boot, status.plan):
            self._send_again(status.boot, None, outcome)
        if status.battery is not None:
            self.refit(outcome)

    def after_stance(self, stance: Stance, struck_at: float, now: float, outcome: Outcome) -> None:
        """React to the newest stance, unless it is too old to show what the shoe does now."""
        state, steering = self._state, self._steering
        if not steering.is_current(stance, struck_at, now):
            return
        if steering.strayed_in_stance(stance.boot, stance.plan, struck_at):
            self._send_again(stance.boot, stance.seq, outcome)
        if state.repertoire.bout:
            state.repertoire.step(struck_at)
            self.follow(now, outcome)
        if steering.full_left or steering.full_refused or steering.mailbox.holds(SendFull):
            return
        if state.calibration.gathering:
            if stance.plan and (steering.wanted or not steering.mailbox.holds(UsePlan)):
                self._ask_for_calibration(now, outcome)
        elif steering.wanted and steering.held and steering.enforced and state.knowledge:
            self._supervise(stance, now, outcome)

    def refit(self, outcome: Outcome) -> None:
        """Send another plan if the link, the battery or the allowance for checks calls for one."""
        state = self._state
        if not state.knowledge:
            return
        knowledge = self._plans.knowledge(state.knowledge)
        self._thrift.review_battery(knowledge, outcome)
        if not state.by_hand and self._steering.enforced:
            sent, fitting = self._plans.plan(self._steering.wanted), self._thrift.fitting(knowledge)
            if not sent.is_like(fitting):
                self._send(fitting, outcome)

    def _supervise(self, stance: Stance, now: float, outcome: Outcome) -> None:
        state, settings = self._state, self._device.settings
        if state.supervisor.doubting and state.repertoire.awaits_window(now):
            return
        knowledge = self._plans.knowledge(state.knowledge)
        if self._recalibrates(stance, knowledge, outcome):
            state.supervisor.full.spend(settings.calibration_strides, down_to=-math.inf)
            self.recalibrate(now, outcome)
            return
        sent = self._plans.plan(self._steering.wanted)
        if sent.schedule == knowledge.schedule and bool(sent.checks) != self._thrift.wants_checks(
            knowledge
        ):
            self.refit(outcome)
        affordable = self._thrift.affords_full(now, outcome)
        escalating = stance.full_from is not None
        skips = not knowledge.watched(sent.schedule).all()
        if strides := state.supervisor.full_strides_wanted(
            settings, affordable, escalating=escalating, skips=skips
        ):
            self.ask_full(strides, now, outcome)

    def _recalibrates(self, stance: Stance, knowledge: WearerModel, outcome: Outcome) -> bool:
        """Return whether the load or the gait has left the calibration, and say so of the gait."""
        state = self._state
        busy = state.calibration.learning or state.by_hand
        if busy or not state.supervisor.may_recalibrate(self._device.settings):
            return False
        here = Position(state.packets, stance.boot, stance.seq), state.wearers.current.number
        if state.changes.needs_calibration(state.knowledge, knowledge, *here):
            return True
        if event := state.supervisor.gait_change(knowledge.baseline):
            outcome.events.append(structs.replace(event, boot=stance.boot, seq=stance.seq))
        return event is not None

    def ask_full(self, strides: int, now: float, outcome: Outcome) -> None:
        """Ask for full strides, and charge them to the link. A person's are never refused."""
        self._steering.ask_full(strides, now, outcome)
        self._thrift.charge_full(strides, outcome)

    def _send(self, plan: PlanRecord, outcome: Outcome) -> None:
        if plan.number > self._state.last_plan:
            self._state.last_plan = plan.number
            self._plans.remember(plan)
            outcome.plans.append(plan)
        self._state.density = plan.density
        self._steering.use_plan(plan, outcome)

    def _send_again(self, boot: int, seq: int | None, outcome: Outcome) -> None:
        steering = self._steering
        reason = f"The device is on plan {steering.held}. It is sent plan {steering.wanted} again."
        outcome.events.append(Event(kind="plan_lost", reason=reason, boot=boot, seq=seq))
        self._send(self._plans.plan(steering.wanted), outcome)

    def _ask_for_calibration(self, now: float, outcome: Outcome) -> None:
        """Ask a sparse shoe for the full stances that are missing."""
        steering, needed = self._steering, self._device.settings.calibration_strides
        if not (steering.wanted or steering.held) or steering.mailbox.holds(SendFull):
            return
        calibration = self._state.calibration
        missing = max(needed - len(calibration.packets), 1)  # More, while a suspicion is open.
        strides = self._state.repertoire.strides_to_ask(missing, now)
        if not strides:
            return
        if calibration.unheeded >= MOST_UNHEEDED:
            calibration.unheeded, steering.full_refused = MOST_UNHEEDED - 1, AFTER_REFUSAL
            reason = "The device confirms `full` but sends no full stances, so it cannot calibrate."
            outcome.events.append(Event(kind="command_failed", reason=reason))
        else:
            calibration.unheeded += 1
            steering.ask_full(strides, now, outcome)
