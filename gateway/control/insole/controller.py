"""The controller of an insole. It owns the state, and calls each part in order."""

from contextlib import suppress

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
from gateway.control.insole import training
from gateway.control.insole.aiming import Aiming
from gateway.control.insole.amendments import StrideAmender
from gateway.control.insole.budget import wear_of
from gateway.control.insole.calibration import InsoleTrainingJob
from gateway.control.insole.checks import StanceChecks
from gateway.control.insole.commander import Commander
from gateway.control.insole.device import Device
from gateway.control.insole.estimator import StrideEstimator
from gateway.control.insole.frames import keep_frame
from gateway.control.insole.full_request import FullRequestProgress
from gateway.control.insole.load_changes import Cause, Position
from gateway.control.insole.model import WearerModel
from gateway.control.insole.policy import PlanCache, PlanPolicy
from gateway.control.insole.profiles import ActivityProfiles
from gateway.control.insole.reservation import BLOCK, keep_test_stance
from gateway.control.insole.stance_reader import ParsedStance, StanceReader
from gateway.control.insole.state import InsoleState, Trigger
from gateway.control.insole.verdicts import Verdicts
from gateway.control.outcome import (
    ActivityUpdate,
    Boot,
    ClosedCommand,
    Outcome,
    Results,
)
from gateway.control.prepared import PreparedMessage
from gateway.control.recorder import Received
from gateway.control.sequence import Arrival, unused_after
from gateway.errors import ConflictError
from gateway.protocol.codec import INSOLE
from gateway.protocol.messages import Command, Done, Stance, Status, StillFrame
from pipelines.errors import InputError
from pipelines.sampling.aims import Watched


class InsoleController(Controller):
    """`StanceReader` makes each stride. `Controller` says what public methods promise."""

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
        self._commander = Commander(device, state, self._plans, self._policy)
        self._estimator = StrideEstimator(device, state, self._plans, self._history)
        self._amender = StrideAmender(state.backlog, self._history, self._estimator)
        self._reader = StanceReader(
            device,
            state,
            estimator=self._estimator,
            checks=StanceChecks(device, state.quality, state.changes, self._amender),
            policy=self._policy,
            commander=self._commander,
        )

    def prepare(self, payload: bytes) -> PreparedMessage:
        prepared = super().prepare(payload)
        stance = prepared.message
        if isinstance(stance, Stance) and self._recorder.is_newest(stance.boot, stance.seq):
            with suppress(InputError):  # `receive` meets it again, and says why.
                _, parsed = prepared.parsed = self._parse(stance)
                prepared.inference = self._reader.expect(stance, parsed)
        return prepared

    def receive(
        self, incoming: bytes | PreparedMessage, now: float, *, run_checks: bool = True
    ) -> Outcome:
        state, reconciler = self.state, self.state.reconciler
        encoding, max_bytes = state.encoding, state.max_bytes
        outcome = super().receive(incoming, now, run_checks=run_checks)
        unsent = reconciler.unconfirmed or reconciler.too_large
        if state.max_bytes != max_bytes or (max_bytes and unsent and state.encoding != encoding):
            outcome.add(self._commander.resize())
        return outcome

    # From a stance to its stride.

    def _on_readings(self, prepared: PreparedMessage, now: float, *, run_checks: bool) -> Outcome:
        stance, payload = prepared.message, prepared.payload
        if self.state.reservation.claims(stance, now):
            return keep_test_stance(self._recorder, stance, payload, now, self.device.rate_hz)
        return super()._on_readings(prepared, now, run_checks=run_checks)

    def _parse(self, message: Stance) -> tuple[float, ParsedStance]:
        return message.frames / self.device.rate_hz, ParsedStance(self._estimator.readings(message))

    def _link_usage(self, message: Stance, received: Received) -> Results:
        is_new = received.arrival is Arrival.NEWEST
        extra = self._policy.escalated_samples(message) if is_new else 0.0
        return [LinkUsage(extra, self.state.stride_rate.note(message, received))]

    def _read(self, stance: Stance, parsed: ParsedStance, received: Received) -> Results:
        results = self._reader.read(stance, parsed, received)
        if request := self.state.full_request:
            request.note_stance(stance, received, owed=self.state.reconciler.full_left > 0)
        return results

    # The shoe's other messages.

    @property
    def _commands(self) -> CommandQueue:
        return self.state.reconciler.commands

    def _on_done(self, done: Done, now: float) -> Outcome:
        state = self.state
        state.reservation.answer(done)
        outcome = Outcome().add(state.reconciler.answer(done, now))
        self._follow_full_request(outcome.closed)
        return outcome

    def _expire(self, now: float) -> list[ClosedCommand]:
        self._follow_full_request(expired := super()._expire(now))
        return expired

    def _follow_full_request(self, closed: list[ClosedCommand]) -> None:
        for one in closed:
            if (request := self.state.full_request) and request.command == one.command:
                request.answered = True
                self.state.full_request = request if one.state == "done" else None

    def _on_frame(self, frame: StillFrame, payload: bytes, now: float) -> Outcome:
        faulty = self.state.quality.broken
        return keep_frame(frame, payload, now, self._recorder, self.device, faulty)

    def _on_status(self, status: Status, boot: Boot, now: float) -> Results:
        state, before = self.state, self.state.status
        wear = wear_of(status, before, boot.clock.origin)
        results: Results = []
        if wear and wear.since >= state.wearers.current.since:  # Or else two people share it.
            results.append(wear)
        samples, extras = state.sampling(sensors := self.device.layout.size)
        energy = self.device.energy.given(extras)
        state.battery.report(status, now, energy, extras.added_to(samples, sensors))
        state.status = status
        state.status_origin = now - status.now_ms / 1000
        if state.reservation.is_test_plan(status.plan):
            status = structs.replace(status, plan=None)
        return results + self._commander.after_status(status, before)

    # A conformance test.

    def reserve(self, now: float) -> Outcome:
        """Give numbers to a test, and post the plan that the shoe is to have again after it."""
        state = self.state
        state.reservation.begin(self._commands.last, state.last_plan, now)
        self._commands.last += BLOCK
        state.last_plan += BLOCK
        plan = self._policy.desired
        return Outcome().add(self._commander.send(plan) if plan.number else [])

    def due(self, now: float) -> list[Command]:
        reservation = self.state.reservation
        if reservation.holds(now):
            return []
        reset = [] if self.state.reads_all else reservation.reset(self.device.layout.size)
        return [*reset, *super().due(now)]

    # Training.

    @property
    def training_job(self) -> InsoleTrainingJob | None:
        return training.job_of(self.device, self.state)

    def on_trained(self, job: InsoleTrainingJob, result: WearerModel | str, now: float) -> Outcome:
        return training.finish(job, result, self.state, self._policy, self._commander)

    # What people and the rest of the gateway ask for.

    def command(self, request: CommandRequest, now: float) -> Outcome:
        if isinstance(request, RecordRequest):
            raise InputError("`record` is for motion and waveform sensors. A shoe takes `full`.")
        if self.state.reads_all:
            raise ConflictError("This device reads every sensor anyway, and takes no commands.")
        if isinstance(request, FullRequest):  # The link budget never refuses a person's.
            outcome = Outcome().add(self._commander.ask_full(request.strides, now))
            self.state.full_request = FullRequestProgress(self._commands.last, request.strides, now)
            return outcome
        plan, released = self._policy.requested(request), request == PlanRequest()
        if reason := self._policy.too_large(plan):
            raise ConflictError(reason)
        self.state.advance(Trigger.PLAN_RELEASED if released else Trigger.PLAN_CHOSEN)
        return Outcome().add(self._commander.send(plan))

    def configure(self, device: Device, now: float) -> Outcome:
        device.check()
        state, before, settings = self.state, self.device, device.settings
        self._set_device(device)
        if settings.battery_hours != before.settings.battery_hours:
            state.battery.begin()
        outcome = Outcome().add(self._reopen_gain_faults())  # Before any fault is forgotten.
        if device.conversion != before.conversion:  # Every model is in the old one's units.
            return outcome.add(self._calibrate_new_hardware(now))
        if settings.cross_check == "off":
            state.quality.forget_faults(declared_too=False)
        if settings.planned_for != before.settings.planned_for:
            state.advance(Trigger.SETTINGS_CHANGED)
        state.train_if_enough(settings.calibration_strides)
        return outcome.add(self._commander.refit())

    def watch(
        self, watched: tuple[Watched, ...], *, central: bool = False, replan: bool = True
    ) -> None:
        """Take the wearer's limits and sites. New aims take a new plan from the same stances."""
        aiming = self.state.aiming
        before = aiming.followed(self.device)
        if central:
            aiming.central = watched
        else:
            aiming.own = watched
        if replan and aiming.followed(self.device) != before:
            self.state.advance(Trigger.AIMS_CHANGED)

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        if forget_faults:
            return Outcome().add(self._calibrate_new_hardware(now))
        return Outcome().add(self._commander.calibrate(Trigger.RECALIBRATION_ASKED, now))

    def _calibrate_new_hardware(self, now: float) -> Results:
        self.state.changes.archive(self.state.quality.broken, Position(self.packets + 1))
        self.state.quality.forget_hardware()
        return self._commander.calibrate(Trigger.HARDWARE_CHANGED, now)

    def verdict(self, sensor: int, cause: Cause | None, now: float) -> Outcome:
        """Record why a person says that a sensor reads as it does, or with None take that back."""
        outcome = Outcome().add(self.state.apply(self._verdicts().give(sensor, cause)))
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
        return self.state.apply(self._verdicts().reopen_gain_faults())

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
        return Outcome().add(self._commander.follow_activity(now))

    def demand(self, now: float) -> Demand:
        return self._policy.demand(now)

    def allocate(self, allocation: Allocation, now: float) -> Outcome:
        self.state.stride_rate.allow(self._policy.samples_at(allocation), allocation, now)
        return Outcome().add(self._commander.refit())

    def erase(self, wearing: int) -> Outcome:
        self.state.changes.erase(wearing)
        return super().erase(wearing)

    def _forget_wearer(self) -> Results:
        """Read everything until the next wearer is calibrated. Faults stay."""
        state = self.state
        state.advance(Trigger.HANDED_OVER)
        state.model_version = 0
        state.strides = state.sparse = 0
        state.stride_rate = state.stride_rate.for_next_wearer()
        state.profiles = ActivityProfiles()
        state.aiming = Aiming()
        state.full_request = None
        state.quality.forget_wearer()
        on_plan_0 = not (state.reconciler.desired or state.reconciler.reported)
        return [] if on_plan_0 else self._commander.send(self._plans.plan(0))

    def _send_after_restore(self, now: float) -> Results:
        self.state.last_plan = unused_after(self.state.last_plan, now)
        return self._commander.send(self._policy.desired)
