"""The controller of an insole. It owns the state, and calls each part in order."""

import math
from collections.abc import Iterable
from dataclasses import replace

from msgspec import structs

from gateway.control.bandwidth import Allocation, Demand, LinkBudget, LinkUsage
from gateway.control.command_queue import CommandQueue
from gateway.control.controller import (
    CommandRequest,
    Controller,
    FullRequest,
    PlanRequest,
    RecordRequest,
)
from gateway.control.history import DeviceHistory
from gateway.control.insole.amendments import StrideAmender
from gateway.control.insole.budget import wear_of
from gateway.control.insole.calibration import InsoleTrainingJob
from gateway.control.insole.checks import StanceChecks
from gateway.control.insole.device import Device
from gateway.control.insole.estimator import StanceContext, StrideEstimator
from gateway.control.insole.load_changes import Cause, Position
from gateway.control.insole.model import WearerModel
from gateway.control.insole.policy import PlanCache, PlanPolicy
from gateway.control.insole.profiles import ActivityProfiles
from gateway.control.insole.state import GATHERING, READY, TRAINING, InsoleState, Trigger
from gateway.control.insole.verdicts import Verdicts
from gateway.control.outcome import (
    ActivityUpdate,
    Amended,
    Boot,
    DeviceChanged,
    Event,
    Outcome,
    PlanRecord,
    Result,
    Results,
    WearerModelRecord,
)
from gateway.control.recorder import Received
from gateway.control.sequence import Arrival, unused_after
from gateway.protocol.codec import INSOLE
from gateway.protocol.messages import Done, Stance, Status
from pipelines.errors import InputError
from pipelines.faults.detector import LONGEST_SUSPICION
from pipelines.gait.stride import Stride
from pipelines.sampling.schedule import Readings


class InsoleController(Controller):
    """`_read` turns a stance into its stride. `Controller` says what public methods promise."""

    schema = INSOLE
    follows_activity = True
    device: Device
    state: InsoleState

    def __init__(
        self, device: Device, state: InsoleState, history: DeviceHistory, link: LinkBudget
    ) -> None:
        super().__init__(device, state, history, link)
        self._plans = PlanCache(history, device.layout.size)
        self._set_device(device)
        state.backlog.upgraded |= not state.last_model  # No sensor was ever checked.

    def _set_device(self, device: Device) -> None:
        state = self.state
        self.device = device
        self._policy = PlanPolicy(device, state, self._plans, self._link)
        self._estimator = StrideEstimator(device, state, self._plans, self._history)
        self._amender = StrideAmender(state.backlog, self._history, self._estimator)
        self._checks = StanceChecks(device, state.quality, state.changes, self._amender)

    # From a stance to its stride.

    def _parse(self, message: Stance) -> tuple[float, Readings]:
        return message.frames / self.device.rate_hz, self._estimator.readings(message)

    def _link_usage(self, message: Stance, received: Received) -> Results:
        is_new = received.arrival is Arrival.NEWEST
        extra = self._policy.escalated_samples(message) if is_new else 0.0
        return [LinkUsage(extra, self.state.stride_rate.note(message, received))]

    def _read(self, stance: Stance, readings: Readings, received: Received) -> Results:
        state, estimator, previous = self.state, self._estimator, received.previous
        context = StanceContext(stance, readings, received)
        results: Results = []
        if received.arrival is Arrival.LATE:
            previous, retimed = estimator.neighbours(stance)
            results += map(Amended, retimed)
        if received.live:  # First, so that this very stride is read without a broken sensor.
            context.inference = estimator.infer(context)
            results += self._check_sensors(context)
        choice = estimator.choose_model(context)
        flags = state.quality.flags + ["conflict"] * (received.arrival is Arrival.CONFLICT)
        stride = estimator.stride(stance, readings, previous, choice, flags, context.inference)
        if received.live:
            stride, events = self._check_stride(context, stride)
            results += map(received.about, events)
        state.strides += 1
        state.sparse += stride.source == "sparse"
        results.append(context.record(stride, choice))
        if readings.complete and received.wearing is state.wearers.current:
            results += map(received.about, self._gather(context))
        if received.live:
            results += self._command_after(context)
        return results

    def _check_sensors(self, context: StanceContext) -> Results:
        state, model = self.state, None
        skipped = state.calibration.skip_fault_check or self.device.settings.cross_check == "off"
        if state.model_version and not skipped:
            model = self._estimator.model_at(state.model_version, context.position)
        schedule = self._policy.desired.schedule
        return self._apply(self._checks.inspect(context, model, schedule, state.profiles))

    def _check_stride(self, context: StanceContext, stride: Stride) -> tuple[Stride, list[Event]]:
        """Compare a stride with the wearer's others, and a full one with the plan's estimate."""
        state, quality, plan = self.state, self.state.quality, self._policy.desired
        outlier = quality.judge(stride, self.device.rate_hz)
        events = quality.count_clipped(stride)
        if not state.model_version:
            return stride, events
        quality.account(stride, self.device.settings)
        if context.readings.complete and plan.model_version and state.stage is not GATHERING:
            model = self._estimator.model_at(plan.model_version, context.position)
            quality.validate(context.readings, stride, model, plan.schedule)
        if outlier is None:
            return stride, events
        return structs.replace(stride, flags=[*stride.flags, "outlier"]), [*events, outlier]

    def _gather(self, context: StanceContext) -> list[Event]:
        """Add a full stance to the calibration, if one is being gathered."""
        state, needed = self.state, self.device.settings.calibration_strides
        if state.stage is not GATHERING:
            return []
        if state.quality.is_saturated(context.readings, self.device.layout.threshold):
            return state.calibration.refuse()
        if state.profiles.activity:  # Only once the motion sensor confirms the activity.
            state.calibration.ignored_requests = 0
            state.profiles.hold(context.received.packet, context.received.began_at)
            state.gather(state.profiles.confirmed(), needed)
        else:  # A suspicion is settled first, or the model would take a change as normal.
            suspecting = state.quality.detector.suspicion is not None
            state.gather([context.received.packet], needed + LONGEST_SUSPICION * suspecting)
        return []

    def _apply(self, results: Iterable[Result | Trigger]) -> Results:
        """Advance the state by the triggers among a part's results, and return the others."""
        others: Results = []
        for result in results:
            if isinstance(result, Trigger):
                self.state.advance(result)
            else:
                others.append(result)
        return others

    # The commands that follow a stance.

    def _command_after(self, context: StanceContext) -> Results:
        """React to the newest stance, unless it is too old to show what the shoe does now."""
        state, reconciler, stance = self.state, self.state.reconciler, context.stance
        struck_at, now = context.received.began_at, context.received.now
        results: Results = []
        if not reconciler.is_current(stance, struck_at, now):
            return results
        if reconciler.diverged_in_stance(stance.boot, stance.plan, struck_at):
            results += self._send_again(stance.boot, stance.seq)
        if state.profiles.bout:
            state.profiles.step(struck_at)
            results += self._follow_activity(now)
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
        state, quality, settings = self.state, self.state.quality, self.device.settings
        stance, now, model = context.stance, context.received.now, self._policy.model
        if quality.suspecting and state.profiles.awaits_window(now):
            return []
        if state.stage is READY and not state.manual_override and quality.may_recalibrate(settings):
            place = context.position, self.wearing
            load_changed = state.changes.needs_calibration(state.model_version, model, *place)
            events = [] if load_changed else quality.gait_change(model.baseline)
            if load_changed or events:
                quality.full_credit.spend(settings.calibration_strides, down_to=-math.inf)
                events = [structs.replace(one, boot=stance.boot, seq=stance.seq) for one in events]
                return [*events, *self._calibrate(Trigger.MODEL_OUTDATED, now)]
        skips = not model.watched(self._policy.desired.schedule).all()
        results = self._refit() if self._policy.checks_outdated else []
        affordable = self._policy.affordable_full_strides(stance, now)
        escalating = stance.full_from is not None
        strides = quality.full_strides_due(settings, affordable, escalating=escalating, skips=skips)
        return results + self._ask_full(strides, now) if strides else results

    def _follow_activity(self, now: float) -> Results:
        """Switch to the activity's model. A plan that a person chose holds, but not its model."""
        state, activity = self.state, self.state.profiles.desired(now)
        if activity == state.profiles.activity:
            return []
        if state.manual_override and not state.profiles.has_model(activity):
            return []
        last_sent, events = state.switch_activity(activity)
        results: Results = [*events, DeviceChanged()]
        if state.manual_override:
            return results
        plan = self._policy.resumed(last_sent)
        return results if plan.number == state.reconciler.desired else results + self._send(plan)

    def _calibrate(self, trigger: Trigger, now: float) -> Results:
        self.state.advance(trigger)
        self.state.quality.triggered = True
        return self._ask_for_calibration(now)

    def _ask_for_calibration(self, now: float) -> Results:
        state, needed = self.state, self.device.settings.calibration_strides
        missing = max(needed - len(state.calibration.packets), 1)  # More, during a suspicion.
        strides = state.profiles.strides_to_ask(missing, now)
        if not (strides and state.reconciler.needs_full_request):
            return []
        if failures := state.calibration.count_request():
            state.reconciler.pause_full_requests()
            return [*failures]
        return state.reconciler.ask_full(strides, now)

    def _ask_full(self, strides: int, now: float) -> Results:
        """Ask for full strides, and charge them to the link unless there is no model yet."""
        extra = strides * self._policy.extra_samples if self.state.model_version else 0.0
        return [*self.state.reconciler.ask_full(strides, now), LinkUsage(extra)]

    def _refit(self) -> Results:
        """Send another plan if the link, the battery or the credit for checks calls for one."""
        state, policy = self.state, self._policy
        if not state.model_version:
            return []
        results = state.battery.review(self.device, policy.model)
        if state.manual_override or not state.reconciler.enforced:
            return results
        fitting = policy.fitting(policy.model)
        return results if policy.desired.is_like(fitting) else results + self._send(fitting)

    def _send(self, plan: PlanRecord) -> Results:
        state = self.state
        state.density = plan.density
        if plan.number <= state.last_plan:
            return state.reconciler.use_plan(plan)
        state.last_plan = plan.number
        self._plans.remember(plan)
        return [plan, *state.reconciler.use_plan(plan)]

    def _send_again(self, boot: int, seq: int | None) -> Results:
        reported, plan = self.state.reconciler.reported, self._policy.desired
        reason = f"The device is on plan {reported}. It is sent plan {plan.number} again."
        return [Event(kind="plan_lost", reason=reason, boot=boot, seq=seq), *self._send(plan)]

    # The shoe's other messages.

    @property
    def _commands(self) -> CommandQueue:
        return self.state.reconciler.commands

    def _on_done(self, done: Done, now: float) -> Outcome:
        return Outcome().add(self.state.reconciler.answer(done, now))

    def _on_status(self, status: Status, boot: Boot, now: float) -> Results:
        state, wear = self.state, wear_of(status, self.state.status, boot.clock.origin)
        results: Results = []
        if wear and wear.since >= state.wearers.current.since:  # Or else two people share it.
            results.append(wear)
        state.battery.report(status, now, self.device.energy, self._policy.samples_per_frame)
        if status.plan is not None and state.reconciler.diverged_in_status(boot.boot, status.plan):
            results += self._send_again(status.boot, None)
        return results if status.battery is None else results + self._refit()

    # Training.

    @property
    def training_job(self) -> InsoleTrainingJob | None:
        state, device = self.state, self.device
        if state.stage is not TRAINING:
            return None
        first = min(state.calibration.packets, default=0)
        if any(one.last >= first for one in state.backlog.amendments):
            return None  # It trains on the strides as they are stored.
        return InsoleTrainingJob(
            number=state.calibration.job_number,
            planner=device.settings.planner,
            task=replace(device.task, broken=frozenset(state.quality.broken)),
            cross_check=device.settings.cross_check,
            packets=tuple(state.calibration.packets),
            harvesting=device.harvesting,
            discounted=state.changes.discounted(self.wearing, first),
        )

    def on_trained(self, job: InsoleTrainingJob, result: WearerModel | str, now: float) -> Outcome:
        state = self.state
        if state.stage is not TRAINING or job.number != state.calibration.job_number:
            return Outcome()
        earlier = self._policy.model.packets if state.model_version else ()
        if isinstance(result, str):
            state.calibration.packets = list(earlier)
            state.advance(Trigger.TRAINING_ENDED if earlier else Trigger.FIRST_TRAINING_FAILED)
            return Outcome(events=[Event(kind="plan_failed", reason=result)])
        state.advance(Trigger.TRAINING_ENDED)
        if result.packets != earlier:
            state.quality.begin_calibration(result, self.packets)
        state.model_version = state.last_model = state.last_model + 1
        record = WearerModelRecord(state.model_version, result, state.profiles.activity)
        outcome = Outcome(wearer_model=record).add(state.battery.review(self.device, result))
        if not state.manual_override:
            outcome.add(self._send(self._policy.fitting(result)))
        return outcome

    # What people and the rest of the gateway ask for.

    def command(self, request: CommandRequest, now: float) -> Outcome:
        if isinstance(request, RecordRequest):
            raise InputError("`record` is for motion and waveform sensors. A shoe takes `full`.")
        if isinstance(request, FullRequest):  # The link budget never refuses a person's.
            return Outcome().add(self._ask_full(request.strides, now))
        plan, released = self._policy.requested(request), request == PlanRequest()
        self.state.advance(Trigger.PLAN_RELEASED if released else Trigger.PLAN_CHOSEN)
        return Outcome().add(self._send(plan))

    def configure(self, device: Device, now: float) -> Outcome:
        device.check()
        state, before, settings = self.state, self.device, device.settings
        self._set_device(device)
        if settings.battery_hours != before.settings.battery_hours:
            state.battery.begin()
        outcome = Outcome().add(self._reopen_gain_faults())  # Before any fault is forgotten.
        if device.scale != before.scale:  # Every model is in the old scale's units.
            return outcome.add(self._calibrate_new_hardware(now))
        if settings.cross_check == "off":
            state.quality.forget_faults(declared_too=False)
        if settings.planned_for != before.settings.planned_for:
            state.advance(Trigger.SETTINGS_CHANGED)
        state.train_if_enough(settings.calibration_strides)
        return outcome.add(self._refit())

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        if forget_faults:
            return Outcome().add(self._calibrate_new_hardware(now))
        return Outcome().add(self._calibrate(Trigger.RECALIBRATION_ASKED, now))

    def _calibrate_new_hardware(self, now: float) -> Results:
        self.state.changes.archive(self.state.quality.broken, Position(self.packets + 1))
        self.state.quality.forget_hardware()
        return self._calibrate(Trigger.HARDWARE_CHANGED, now)

    def verdict(self, sensor: int, cause: Cause | None, now: float) -> Outcome:
        """Record why a person says that a sensor reads as it does, or with None take that back."""
        outcome = Outcome().add(self._apply(self._verdicts().give(sensor, cause)))
        outcome.events = [structs.replace(one, packet=self.packets) for one in outcome.events]
        return outcome.add(self._amender.next_batch())

    @property
    def amending(self) -> bool:
        return self.state.amending(self.device.settings)

    def amend(self, now: float) -> Outcome:
        outcome = Outcome().add(self._reopen_gain_faults()).add(self._amender.next_batch())
        if not self._amender.waiting:
            self.state.changes.prune()
        return outcome

    def _reopen_gain_faults(self) -> Results:
        if not self.state.holds_gain_faults(self.device.settings):
            return []
        return self._apply(self._verdicts().reopen_gain_faults())

    def _verdicts(self) -> Verdicts:
        state = self.state
        return Verdicts(
            device=self.device,
            changes=state.changes,
            quality=state.quality,
            amender=self._amender,
            history=self._history,
            wearing=self.wearing,
            packet=self.packets,
            model=self._policy.model if state.model_version else None,
            last_model=state.last_model,
        )

    def follow(self, activity: ActivityUpdate, now: float) -> Outcome:
        state = self.state
        state.profiles.update(activity)
        state.gather(state.profiles.confirmed(), self.device.settings.calibration_strides)
        return Outcome().add(self._follow_activity(now))

    def demand(self, now: float) -> Demand:
        return self._policy.demand(now)

    def allocate(self, allocation: Allocation, now: float) -> Outcome:
        self.state.stride_rate.allow(self._policy.samples_at(allocation), allocation, now)
        return Outcome().add(self._refit())

    def erase(self, wearing: int) -> Outcome:
        self.state.changes.erase(wearing)
        return super().erase(wearing)

    def _forget_wearer(self) -> Results:
        """Read everything until the next wearer is calibrated. Faults stay."""
        state = self.state
        state.advance(Trigger.HANDED_OVER)
        state.model_version = 0
        state.profiles = ActivityProfiles()
        state.quality.forget_wearer()
        on_plan_0 = not (state.reconciler.desired or state.reconciler.reported)
        return [] if on_plan_0 else self._send(self._plans.plan(0))

    def _send_after_restore(self, now: float) -> Results:
        self.state.last_plan = unused_after(self.state.last_plan, now)
        return self._send(self._policy.desired)
