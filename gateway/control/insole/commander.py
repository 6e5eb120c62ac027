"""What an insole is told: its plan, and when to send strides in full."""

import math

from msgspec import structs

from gateway.control.bandwidth import LinkUsage
from gateway.control.insole.device import Device
from gateway.control.insole.estimator import StanceContext
from gateway.control.insole.model import WearerModel
from gateway.control.insole.policy import PlanCache, PlanPolicy
from gateway.control.insole.state import GATHERING, READY, InsoleState, Trigger
from gateway.control.outcome import DeviceChanged, Event, PlanRecord, Results
from gateway.protocol.messages import Status
from pipelines.energy.model import Extras


class Commander:
    """Returns one insole's commands and their events. `policy` says which plan it should have."""

    def __init__(
        self, device: Device, state: InsoleState, plans: PlanCache, policy: PlanPolicy
    ) -> None:
        self._device = device
        self._state = state
        self._plans = plans
        self._policy = policy

    def after_stance(self, context: StanceContext) -> Results:
        """React to the newest stance, unless it is too old to show what the shoe does now."""
        state, reconciler, stance = self._state, self._state.reconciler, context.stance
        struck_at, now = context.received.began_at, context.received.now
        results: Results = []
        if not reconciler.is_current(stance, struck_at, now):
            return results
        steered = not state.reads_all
        if steered and reconciler.diverged_in_stance(stance.boot, stance.plan, struck_at):
            results += self._send_again(stance.boot, stance.seq)
        if state.profiles.bout:
            state.profiles.step(struck_at)
            results += self.follow_activity(now)
        if not steered:
            return results + self._renew_model(context)
        if not reconciler.may_ask_full:
            return results
        if state.stage is GATHERING:
            if stance.plan and not reconciler.awaits_plan_0:
                results += self._ask_for_calibration(now)
        elif reconciler.is_sparse and state.model_version:
            results += self._keep_model_true(context)
        return results

    def _keep_model_true(self, context: StanceContext) -> Results:
        """Calibrate anew if the model is outdated. Otherwise ask for the full strides now due."""
        state, quality, settings = self._state, self._state.quality, self._device.settings
        stance, now = context.stance, context.received.now
        if quality.suspecting and state.profiles.awaits_window(now):
            return []
        results = self._renew_model(context)
        if state.stage is GATHERING:
            return results
        skips = not self._policy.model.watched(self._policy.desired.schedule).all()
        results = self.refit() if self._policy.checks_outdated else []
        affordable = self._policy.affordable_full_strides(stance, now)
        escalating = stance.full_from is not None
        strides = quality.full_strides_due(settings, affordable, escalating=escalating, skips=skips)
        return results + self.ask_full(strides, now) if strides else results

    def _renew_model(self, context: StanceContext) -> Results:
        """Begin a calibration if the gait or the load has left the model."""
        state, quality, settings = self._state, self._state.quality, self._device.settings
        if state.stage is not READY or state.manual_override:
            return []
        if not quality.may_recalibrate(settings):
            return []
        stance, model = context.stance, self._policy.model
        place = context.position, state.wearers.current.number
        load_changed = state.changes.needs_calibration(state.model_version, model, *place)
        events = [] if load_changed else quality.gait_change(model.baseline)
        if not (load_changed or events):
            return []
        quality.full_credit.spend(settings.calibration_strides, down_to=-math.inf)
        events = [structs.replace(one, boot=stance.boot, seq=stance.seq) for one in events]
        return [*events, *self.calibrate(Trigger.MODEL_OUTDATED, context.received.now)]

    def after_status(self, status: Status, before: Status | None) -> Results:
        """React to the status that has just become the state's."""
        state, read_all = self._state, before is not None and "reads_all" in before.features
        if state.reads_all:
            return [] if read_all else self._stop_planning()
        if read_all and state.model_version:
            return self.send(self._policy.fitting(self._policy.model))
        results: Results = []
        reconciler = state.reconciler
        if status.plan is not None and reconciler.diverged_in_status(status.boot, status.plan):
            results += self._send_again(status.boot, None)
        changed = status.features != (before.features if before else ())
        detects = changed and state.has_feature("detect") and state.model_version
        if detects and self._policy.model.detection is None:  # Trained by an earlier release.
            state.advance(Trigger.SETTINGS_CHANGED)
        return results + self.refit() if changed or status.battery is not None else results

    def _stop_planning(self) -> Results:
        """Withdraw what was asked of the device before it said that it takes no plan."""
        state = self._state
        state.advance(Trigger.PLAN_RELEASED)
        state.full_request = None
        results = state.reconciler.withdraw()
        if state.model_version:
            results += self.send(self._policy.fitting(self._policy.model))
        return results

    def follow_activity(self, now: float) -> Results:
        """Switch to the activity's model. A plan that a person chose holds, but not its model."""
        state, activity = self._state, self._state.profiles.desired(now)
        if activity == state.profiles.activity:
            return []
        if state.manual_override and not state.profiles.has_model(activity):
            return []
        last_sent, events = state.switch_activity(activity)
        results: Results = [*events, DeviceChanged()]
        if state.manual_override:
            return results
        plan = self._policy.resumed(last_sent)
        return results if plan.number == state.reconciler.desired else results + self.send(plan)

    def calibrate(self, trigger: Trigger, now: float) -> Results:
        """Begin to gather a calibration, and ask for its full strides."""
        self._state.advance(trigger)
        self._state.quality.triggered = True
        return self._ask_for_calibration(now)

    def _ask_for_calibration(self, now: float) -> Results:
        state, needed = self._state, self._device.settings.calibration_strides
        missing = max(needed - len(state.calibration.packets), 1)  # More, during a suspicion.
        strides = state.profiles.strides_to_ask(missing, now)
        if not (strides and state.reconciler.needs_full_request):
            return []
        if failures := state.calibration.count_request():
            state.reconciler.pause_full_requests()
            return [*failures]
        return state.reconciler.ask_full(strides, now)

    def ask_full(self, strides: int, now: float) -> Results:
        """Ask for full strides, and charge them to the link unless there is no model yet."""
        extra = strides * self._policy.extra_samples if self._state.model_version else 0.0
        return [*self._state.reconciler.ask_full(strides, now), LinkUsage(extra)]

    def refit(self) -> Results:
        """Send another plan if the link, the battery or the credit for checks calls for one."""
        state, policy = self._state, self._policy
        if not state.model_version or state.reads_all:
            return []
        results = self._review_battery(policy.model)
        if state.manual_override or not state.reconciler.enforced:
            return results
        fitting = policy.fitting(policy.model)
        return results if policy.desired.is_like(fitting) else results + self.send(fitting)

    def adopt(self, model: WearerModel) -> Results:
        """Send the plan of a model that has just been trained, unless a person chose another."""
        state = self._state
        self._plans.remember_model(state.model_version, model)
        results = [] if state.reads_all else self._review_battery(model)
        if not state.manual_override:
            results += self.send(self._policy.fitting(model))
        return results

    def _review_battery(self, model: WearerModel) -> Results:
        state, device, costs = self._state, self._device, self._policy.costs(model)
        whole = costs.whole(checked=self._policy.may_check(model))
        detection = device.energy.detection(0) if costs.detects else None
        energy = device.energy.given(Extras(detection=detection))
        return state.battery.review(device.settings.battery_hours, energy, costs.least, whole)

    def resize(self) -> Results:
        """Fit the plan to a new limit on its size, or to another encoding."""
        state, policy, reconciler = self._state, self._policy, self._state.reconciler
        if state.reads_all:
            return []
        if state.manual_override or not state.model_version:
            stuck = reconciler.unconfirmed and policy.too_large(policy.desired)
            wanted = policy.desired if state.manual_override else self._plans.plan(0)
            return self.send(wanted) if stuck or reconciler.too_large else []
        fitting = policy.fitting(policy.model)
        in_order = reconciler.enforced and not policy.too_large(policy.desired)
        return [] if in_order and policy.desired.is_like(fitting) else self.send(fitting)

    def send(self, plan: PlanRecord) -> Results:
        """Send a plan. For a device that takes none, only note what it would read."""
        state = self._state
        if reason := self._policy.too_large(plan):
            return state.reconciler.withhold(reason)
        state.density = plan.density
        if model := self._policy.model_of(plan):
            costs = self._policy.costs(model)
            state.density = costs.density(plan)
            state.extras = costs.extras(plan)
        if state.reads_all:
            return []
        if plan.number <= state.last_plan:
            return state.reconciler.use_plan(plan)
        state.last_plan = plan.number
        self._plans.remember(plan)
        return [plan, *state.reconciler.use_plan(plan)]

    def _send_again(self, boot: int, seq: int | None) -> Results:
        reported, plan = self._state.reconciler.reported, self._policy.desired
        reason = f"The device is on plan {reported}. It is sent plan {plan.number} again."
        return [Event(kind="plan_lost", reason=reason, boot=boot, seq=seq), *self.send(plan)]
