"""The controller of an insole: calibrating, then planning, then sparse, and always on the watch."""

from dataclasses import replace
from typing import ClassVar

from msgspec import structs

from gateway.control.bandwidth import Allocation, Demand, LinkBudget
from gateway.control.controller import CommandRequest, FullRequest, RecordRequest
from gateway.control.device import Device
from gateway.control.history import DeviceHistory
from gateway.control.insole.amendments import StrideAmender
from gateway.control.insole.budget import SamplingBudget
from gateway.control.insole.estimator import StrideEstimator
from gateway.control.insole.load_changes import Cause, Position
from gateway.control.insole.plans import PlanCache
from gateway.control.insole.policy import PlanPolicy
from gateway.control.insole.stances import StanceProcessor
from gateway.control.insole.state import InsoleState
from gateway.control.insole.verdicts import Verdicts
from gateway.control.insole_model import InsoleTrainingJob, WearerModel
from gateway.control.outcome import LONGEST_WEAR_S, ActivityUpdate, Event, Outcome, Wear
from gateway.control.parcel import Parcel, previewed
from gateway.control.recorder import PacketRecorder
from gateway.control.resync import RestoreResync
from gateway.control.sequence import SequenceTracker
from gateway.protocol.codec import Encoding, Unreadable, decode_up, identity_of
from gateway.protocol.messages import Command, Done, Stance, Status
from pipelines.errors import InputError
from pipelines.faults.clipping import Clipping


class InsoleController:
    """See `Controller` for what each method promises."""

    reports_activity: ClassVar[bool] = False
    follows_activity: ClassVar[bool] = True

    def __init__(
        self, device: Device, state: InsoleState, archive: DeviceHistory, link: LinkBudget
    ) -> None:
        self.state = state
        self._archive, self._link = archive, link
        self._ledger = SequenceTracker(archive)
        self._keeper = PacketRecorder(self._ledger, state)
        self._plans = PlanCache(archive, device.layout.size)
        self._fit(device)
        state.backlog.upgraded |= not state.last_knowledge  # No sensor was ever judged.

    def _fit(self, device: Device) -> None:
        self.device = device
        state, plans = self.state, self._plans
        self._thrift = SamplingBudget(device, state, plans, self._link)
        self._director = PlanPolicy(device, state, plans, self._thrift)
        self._stances = StanceProcessor(
            device, state, self._archive, self._ledger, plans, self._thrift, self._director
        )
        self._amender = StrideAmender(
            state, self._archive, StrideEstimator(device, state, plans, self._archive)
        )
        self._verdicts = Verdicts(device, state, self._archive, self._amender)

    @property
    def encoding(self) -> Encoding:
        return self.state.encoding

    @property
    def training_job(self) -> InsoleTrainingJob | None:
        calibration, settings = self.state.calibration, self.device.settings
        if not calibration.learning:
            return None
        first = min(calibration.packets, default=0)
        if any(one.last >= first for one in self.state.backlog.amendments):
            return None  # It learns from the strides as they are stored.
        task = replace(self.device.task, broken=frozenset(self.state.supervisor.broken))
        packets = tuple(calibration.packets)
        how = settings.planner, task, settings.cross_check
        discounted = self.state.changes.discounted(self.wearing, first)
        return InsoleTrainingJob(
            calibration.lessons, *how, packets, self.device.harvesting, discounted
        )

    @property
    def amending(self) -> bool:
        """Whether `amend` has work to do."""
        return self.state.amending(self.device.settings)

    @property
    def packets(self) -> int:
        return self.state.packets

    @property
    def wearing(self) -> int:
        return self.state.wearers.current.number

    def due(self, now: float) -> list[Command]:
        return self.state.steering.mailbox.due(now)

    def _open(self, payload: bytes) -> Parcel:
        parcel = Parcel(payload, message := decode_up(payload))
        if isinstance(message, Stance):
            self._stances.open(message, parcel)
        return parcel

    def receive(self, payload: bytes, now: float, *, run_checks: bool = True) -> Outcome:
        parcel = next(previewed([self._open(payload)]))
        outcome, message = Outcome(), parcel.message
        last_heard, self.state.seen_at = self.state.seen_at, now
        self.state.steering.mailbox.expire(now, outcome)
        match message:
            case Stance():
                self._stances.take(message, parcel, now, outcome, run_checks=run_checks)
            case Done():
                self.state.steering.answer(message, now, outcome)
            case Status():
                self._on_status(message, last_heard, now, outcome)
            case Unreadable():
                self._keeper.dead_letter(message, parcel.payload, now, outcome)
        if not (isinstance(message, Unreadable) and message.identity is None):
            self.state.encoding = Encoding.of(parcel.payload)
        return outcome

    def dead_letter(self, payload: bytes, reason: str, now: float) -> Outcome:
        outcome, message = Outcome(), decode_up(payload)
        identity = identity_of(message) if isinstance(message, Stance) else None
        self._keeper.dead_letter(Unreadable(reason, identity), payload, now, outcome)
        return outcome

    def on_trained(
        self, lesson: InsoleTrainingJob, result: WearerModel | str, now: float
    ) -> Outcome:
        outcome, calibration = Outcome(), self.state.calibration
        if not calibration.learning or lesson.number != calibration.lessons:
            return outcome
        calibration.learning = False
        if isinstance(result, WearerModel):
            self._director.adopt(result, outcome)
        else:
            outcome.events.append(Event(kind="plan_failed", reason=result))
            if self.state.knowledge:
                calibration.fall_back(self._plans.knowledge(self.state.knowledge).packets)
            else:
                calibration.restart()
        return outcome

    def command(self, order: CommandRequest, now: float) -> Outcome:
        outcome = Outcome()
        if isinstance(order, RecordRequest):
            raise InputError("`record` is for motion and waveform sensors. A shoe takes `full`.")
        if isinstance(order, FullRequest):
            self._director.ask_full(order.strides, now, outcome)
        else:
            self._director.order(order, outcome)
        return outcome

    def configure(self, device: Device, now: float) -> Outcome:
        device.check()
        before = self.device
        self._fit(device)
        if device.settings.battery_hours != before.settings.battery_hours:
            self.state.endurance.begin()
        outcome = Outcome()
        if self.state.holds_gain_faults(device.settings):  # Before any fault is forgotten.
            outcome.events += self._verdicts.reopen_gain_faults()
        if device.scale != before.scale:  # All that was learned is in the old scale's units.
            return replace(
                after := self.recalibrate(now, forget_faults=True),
                events=outcome.events + after.events,
            )
        if device.settings.cross_check == "off":
            self.state.supervisor.forget_faults(declared_too=False)
        if device.settings.planned_for != before.settings.planned_for:
            self.state.by_hand = False
            self.state.calibration.relearn()
            self.state.repertoire.relearn()
        self.state.calibration.review(device.settings.calibration_strides)
        self._director.refit(outcome)
        return outcome

    def verdict(self, sensor: int, cause: Cause | None, now: float) -> Outcome:
        """Take a person's word on why a sensor reads as it does, or with None take it back."""
        outcome = Outcome(events=self._verdicts.give(sensor, cause))
        outcome.events = [structs.replace(one, packet=self.packets) for one in outcome.events]
        if self.state.backlog.amendments:
            self._amender.next_batch(outcome)
        return outcome

    def amend(self, now: float) -> Outcome:
        """Read the next batch of stored strides again. Call it until `amending` is false."""
        outcome = Outcome()
        if self.state.holds_gain_faults(self.device.settings):
            outcome.events += self._verdicts.reopen_gain_faults()
        if self.state.backlog.amendments:
            self._amender.next_batch(outcome)
        if not self.state.backlog.amendments:
            self.state.changes.prune()
        return outcome

    def follow(self, doing: ActivityUpdate, now: float) -> Outcome:
        """Take in what the wearer's motion sensor has just seen."""
        outcome = Outcome()
        self.state.repertoire.hear(doing)
        self._stances.offer_confirmed()
        self._director.follow(now, outcome)
        return outcome

    def demand(self, now: float) -> Demand:
        return self._thrift.demand(now)

    def allocate(self, allotment: Allocation, now: float) -> Outcome:
        outcome = Outcome()
        self._thrift.allocate(allotment, now)
        self._director.refit(outcome)
        return outcome

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        outcome = Outcome()
        if forget_faults:
            self.state.changes.archive(self.state.supervisor.broken, Position(self.packets + 1))
            self.state.supervisor.forget_faults()
            self.state.supervisor.clipping = Clipping()
        self.state.by_hand = False
        self.state.repertoire.forget()
        self._director.recalibrate(now, outcome)
        self.state.calibration.trusting = forget_faults
        return outcome

    def hand_over(self, now: float) -> Outcome:
        outcome = Outcome()
        self._director.hand_over(now, outcome)
        return outcome

    def erase(self, wearing: int) -> Outcome:
        self.state.wearers.erase(wearing)
        self.state.changes.erase(wearing)
        return Outcome()

    def restored(self, now: float) -> Outcome:
        outcome, self.state.aftermath = Outcome(), RestoreResync()
        self._director.renumber(now, outcome)
        return outcome

    def _on_status(
        self, status: Status, last_heard: float | None, now: float, outcome: Outcome
    ) -> None:
        wearers = self.state.wearers
        boot = outcome.boot = self._ledger.open(status.boot, now)
        wearers.take_status(boot, status.now_ms / 1000, last_heard, now)
        wear = _wear(status, self.state.status, boot.clock.origin)
        if wear and wear.since >= wearers.current.since:  # Or else two people share it.
            outcome.wear = wear
        self.state.status, outcome.changed = status, True
        self._thrift.report(status, now)
        self._director.after_status(status, outcome)


def _wear(status: Status, previous: Status | None, origin: float) -> Wear | None:
    """A status counts since the one before it, which may have been lost on the way."""
    if status.worn_s is None and status.standing_s is None:
        return None
    span_s = 0.0
    if previous and previous.boot == status.boot:
        span_s = (status.now_ms - previous.now_ms) / 1000
    span_s = min(max(span_s, status.worn_s or 0, status.standing_s or 0, 1e-3), LONGEST_WEAR_S)
    until = origin + status.now_ms / 1000
    counted = (count and min(count, span_s) for count in (status.worn_s, status.standing_s))
    return Wear(status.boot, status.now_ms, until - span_s, until, *counted)
