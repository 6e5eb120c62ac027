"""The controller of an insole: calibrating, then planning, then sparse, and always on the watch."""

from dataclasses import replace

from msgspec import structs

from gateway.control.archive import Archive
from gateway.control.controller import FullOrder, Order
from gateway.control.device import Device
from gateway.control.director import Director
from gateway.control.insole_state import InsoleState
from gateway.control.keeper import Keeper
from gateway.control.knowledge import Knowledge, Lesson
from gateway.control.ledger import Arrival, Ledger
from gateway.control.link import Allotment, Demand, Link
from gateway.control.outcome import Boot, Event, KeptStride, Outcome
from gateway.control.plans import PlanBook
from gateway.control.reader import Reader
from gateway.control.thrift import Thrift
from gateway.protocol.codec import Encoding, Identity, Unreadable, decode_up, identity_of
from gateway.protocol.messages import Command, Done, Stance, Status
from pipelines.errors import InputError
from pipelines.gait.stride import Contact, Stride
from pipelines.rates import capacity
from pipelines.sampling.schedule import Readings

_MOST_MISSED = 5


class InsoleController:
    """See `Controller` for what each method promises."""

    def __init__(self, device: Device, state: InsoleState, archive: Archive, link: Link) -> None:
        self.state = state
        self._link, self._watchful = link, True
        self._archive = archive
        self._ledger = Ledger(archive)
        self._keeper = Keeper(self._ledger, state)
        self._plans = PlanBook(archive, device.layout.size)
        self._fit(device)

    def _fit(self, device: Device) -> None:
        self.device = device
        self._reader = Reader(device, self._plans, self._archive)
        self._thrift = Thrift(device, self.state, self._plans)
        self._director = Director(device, self.state, self._plans, self._thrift, self._link)

    @property
    def encoding(self) -> Encoding:
        return self.state.encoding

    @property
    def lesson(self) -> Lesson | None:
        calibration, settings = self.state.calibration, self.device.settings
        if not calibration.learning:
            return None
        task = replace(self.device.task, broken=frozenset(self.state.supervisor.broken))
        packets = tuple(calibration.packets)
        return Lesson(calibration.lessons, settings.planner, task, settings.cross_check, packets)

    def due(self, now: float) -> list[Command]:
        return self.state.steering.mailbox.due(now)

    def receive(self, payload: bytes, now: float, *, watchful: bool = True) -> Outcome:
        outcome = Outcome()
        self._watchful = watchful
        self.state.seen_at = now
        self.state.steering.mailbox.expire(now, outcome)
        message = decode_up(payload)
        match message:
            case Stance():
                self._on_stance(message, payload, now, outcome)
            case Done():
                self.state.steering.answer(message, now, outcome)
            case Status():
                self._on_status(message, now, outcome)
            case Unreadable():
                self._keeper.set_aside(message, payload, now, outcome)
        if not (isinstance(message, Unreadable) and message.identity is None):
            self.state.encoding = Encoding.of(payload)
        return outcome

    def set_aside(self, payload: bytes, reason: str, now: float) -> Outcome:
        outcome, message = Outcome(), decode_up(payload)
        identity = identity_of(message) if isinstance(message, Stance) else None
        self._keeper.set_aside(Unreadable(reason, identity), payload, now, outcome)
        return outcome

    def learned(self, lesson: Lesson, result: Knowledge | str, now: float) -> Outcome:
        outcome, calibration = Outcome(), self.state.calibration
        if not calibration.learning or lesson.number != calibration.lessons:
            return outcome
        calibration.learning = False
        if isinstance(result, Knowledge):
            self._director.adopt(result, outcome)
        else:
            outcome.events.append(Event(kind="plan_failed", reason=result))
            if not self.state.steering.wanted:
                calibration.restart()
        return outcome

    def order(self, order: Order, now: float) -> Outcome:
        outcome = Outcome()
        if isinstance(order, FullOrder):
            self._director.ask_full(order.strides, now, outcome)
        else:
            self._director.order(order, outcome)
        return outcome

    def configure(self, device: Device, now: float) -> Outcome:
        device.check()
        before = self.device
        self._fit(device)
        if device.scale != before.scale:  # All that was learned is in the old scale's units.
            return self.recalibrate(now, forget_faults=True)
        if device.settings.cross_check == "off":
            self.state.supervisor.forget_faults()
        if device.settings.planned_for != before.settings.planned_for:
            self.state.by_hand = False
            self.state.calibration.relearn()
        self.state.calibration.review(device.settings.calibration_strides)
        if device.settings.battery_hours != before.settings.battery_hours:
            self.state.endurance.begin()
        outcome = Outcome()
        self._director.refit(outcome)
        return outcome

    def demand(self, now: float) -> Demand:
        return self._thrift.demand(now)

    def allot(self, allotment: Allotment, now: float) -> Outcome:
        outcome = Outcome()
        self._thrift.allot(allotment, now)
        self._director.refit(outcome)
        return outcome

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        outcome = Outcome()
        if forget_faults:
            self.state.supervisor.forget_faults()
        self.state.by_hand = False
        self._director.recalibrate(now, outcome)
        self.state.calibration.trusting = forget_faults
        return outcome

    def _on_status(self, status: Status, now: float, outcome: Outcome) -> None:
        self.state.status = status
        outcome.boot = self._ledger.open(status.boot, now)
        outcome.boot.clock.observe_status(status.now_ms / 1000, now)
        self._thrift.report(status, now)
        self._director.after_status(status, outcome)

    def _on_stance(self, stance: Stance, payload: bytes, now: float, outcome: Outcome) -> None:
        state, identity = self.state, identity_of(stance)
        try:
            readings = self._reader.readings(stance)
        except InputError as error:
            self._keeper.set_aside(Unreadable(str(error), identity), payload, now, outcome)
            return
        boot = self._ledger.open(stance.boot, now)
        previous = boot.latest if stance.seq == boot.highest + 1 else None
        self._meter_link(stance, boot, now)
        arrival = self._keeper.keep(boot, identity, payload, outcome)
        if arrival is Arrival.RESEND:
            return
        contact = self._reader.contact(stance)
        self._date(contact, boot, arrival, identity, now, outcome)
        if arrival is Arrival.LATE:
            previous, outcome.amended = self._reader.neighbours(stance)
        judged = arrival is Arrival.NEWEST and self._watchful
        if arrival is Arrival.NEWEST:
            boot.latest = contact
        if judged:
            self._inspect(readings, identity, outcome)
        broken = state.supervisor.broken
        knowledge = self._plans.plan(stance.plan).knowledge or (state.knowledge if broken else 0)
        flags = [*state.supervisor.flags, *(["conflict"] if arrival is Arrival.CONFLICT else [])]
        stride = self._reader.stride(stance, readings, previous, knowledge, broken, flags)
        if judged:
            stride = self._review(readings, stride, identity, outcome)
        state.strides += 1
        state.sparse += stride.source == "sparse"
        origin = (boot.boot, stance.seq, stance.plan, boot.clock.stretch)
        outcome.strides.append(KeptStride(state.packets, *origin, stride, knowledge, broken))
        if readings.complete:
            state.calibration.offer(state.packets, self.device.settings.calibration_strides)
        if judged:
            self._director.after_stance(stance, boot.clock.origin + contact.start_s, now, outcome)

    def _date(
        self,
        contact: Contact,
        boot: Boot,
        arrival: Arrival,
        identity: Identity,
        now: float,
        outcome: Outcome,
    ) -> None:
        ended_s = contact.start_s + contact.stance_s
        if arrival is Arrival.NEWEST and boot.latest and contact.start_s < boot.latest.start_s:
            boot.clock.rewind(ended_s, now)
            reason = "t_ms is below that of the stance before. A clock that wraps needs a new boot."
            self._keeper.tell(Event(kind="clock_jump", reason=reason), identity, outcome)
        boot.clock.observe(ended_s, now)

    def _meter_link(self, stance: Stance, boot: Boot, now: float) -> None:
        """Tell the link of a stance that it carried, before the ledger takes it in."""
        arrival = capacity.Arrival(now, samples := len(stance.samples))
        if stance.seq > boot.highest:
            skipped = stance.seq - max(boot.highest + 1, stance.oldest or 0)
            missed = min(skipped, _MOST_MISSED) if boot.highest else 0
            previous = boot.latest if stance.seq == boot.highest + 1 else None
            contact = self._reader.contact(stance)
            age_s = now - (boot.clock.origin + contact.start_s + contact.stance_s)
            lag = self.state.pace.step(contact, previous, now)
            arrival = capacity.Arrival(now, samples, missed, age_s, lag)
            if stance.full_from is not None:
                planned = self._plans.plan(stance.plan).density * stance.frames
                self._link.charge(max(0.0, samples - planned), now)
        self._link.finder.note(arrival)

    def _inspect(self, readings: Readings, identity: Identity, outcome: Outcome) -> None:
        """Cross-check the sensors, so that this very stride is computed without a broken one."""
        state = self.state
        if (
            not state.knowledge
            or state.calibration.trusting
            or self.device.settings.cross_check == "off"
        ):
            return
        schedule = self._plans.plan(state.steering.wanted).schedule
        report = state.supervisor.inspect(
            readings, self._plans.knowledge(state.knowledge), schedule
        )
        for event in report.events:
            self._keeper.tell(event, identity, outcome)
        if report.tainted:
            outcome.amended = self._reader.reread(
                identity, report.tainted, state.knowledge, state.supervisor.broken
            )
        if report.faults_changed and len(state.supervisor.broken) < self.device.layout.size:
            state.calibration.relearn()

    def _review(
        self, readings: Readings, stride: Stride, identity: Identity, outcome: Outcome
    ) -> Stride:
        """Set a stride against the wearer's others, and a full one against the plan."""
        state, supervisor = self.state, self.state.supervisor
        unusual = supervisor.judge(stride, self.device.rate_hz)
        if not state.knowledge:
            return stride
        supervisor.account(stride, self.device.settings)
        plan = self._plans.plan(state.steering.wanted)
        if readings.complete and plan.knowledge and not state.calibration.gathering:
            supervisor.audit(readings, stride, self._plans.knowledge(plan.knowledge), plan.schedule)
        if unusual is None:
            return stride
        self._keeper.tell(unusual, identity, outcome)
        return structs.replace(stride, flags=[*stride.flags, "outlier"])
