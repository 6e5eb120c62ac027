"""The controller of an insole: calibrating, then planning, then sparse."""

from dataclasses import replace

from msgspec import Struct, field, structs

from gateway.control.archive import Archive
from gateway.control.calibration import Calibration
from gateway.control.controller import FullOrder, Order
from gateway.control.device import Device, Phase, readings_of
from gateway.control.ledger import Arrival, Ledger
from gateway.control.outcome import Boot, Event, KeptPacket, KeptPlan, KeptStride, Lesson, Outcome
from gateway.control.plans import PlanBook
from gateway.control.steering import Steering
from gateway.protocol.codec import Encoding, Identity, Unreadable, decode_up, identity_of
from gateway.protocol.messages import Command, Done, SendFull, Stance, Status, UsePlan
from pipelines.errors import InputError
from pipelines.gait.stride import Contact, Stride, timing
from pipelines.sampling.plan import Plan
from pipelines.sampling.schedule import Readings
from pipelines.sampling.strides import stride_of


class InsoleState(Struct):
    """All that an insole's controller remembers. Its size does not grow with time."""

    steering: Steering = field(default_factory=Steering)
    calibration: Calibration = field(default_factory=Calibration)
    last_plan: int = 0
    packets: int = 0
    strides: int = 0
    sparse: int = 0
    encoding: Encoding = Encoding.JSON
    status: Status | None = None
    seen_at: float | None = None

    @property
    def phase(self) -> Phase:
        """Where the device is in the loop. `full` is plan 0 by order, or after a refused plan."""
        steering = self.steering
        if self.calibration.gathering:
            return "calibrating"
        unconfirmed = steering.held != steering.wanted and steering.mailbox.holds(UsePlan)
        if self.calibration.learning or unconfirmed:
            return "planning"
        return "sparse" if steering.held else "full"


class InsoleController:
    """See `Controller` for what each method promises."""

    def __init__(self, device: Device, state: InsoleState, archive: Archive) -> None:
        self.device = device
        self.state = state
        self._archive = archive
        self._ledger = Ledger(archive)
        self._plans = PlanBook(archive, device.layout.size)
        self._meter = device.task.meter

    @property
    def encoding(self) -> Encoding:
        return self.state.encoding

    @property
    def lesson(self) -> Lesson | None:
        calibration, device = self.state.calibration, self.device
        if not calibration.learning:
            return None
        packets = tuple(calibration.packets)
        return Lesson(calibration.lessons, device.settings.planner, device.task, packets)

    def due(self, now: float) -> list[Command]:
        return self.state.steering.mailbox.due(now)

    def receive(self, payload: bytes, now: float) -> Outcome:
        outcome = Outcome()
        self.state.seen_at = now
        message = decode_up(payload)
        match message:
            case Stance():
                self._on_stance(message, payload, now, outcome)
            case Done():
                self.state.steering.answer(message, now, outcome)
            case Status():
                self._on_status(message, now, outcome)
            case Unreadable():
                self._on_unreadable(message, payload, now, outcome)
        if not (isinstance(message, Unreadable) and message.identity is None):
            self.state.encoding = Encoding.of(payload)
        self.state.steering.mailbox.expire(now, outcome)
        return outcome

    def set_aside(self, payload: bytes, reason: str, now: float) -> Outcome:
        outcome = Outcome()
        message = decode_up(payload)
        identity = identity_of(message) if isinstance(message, Stance) else None
        self._on_unreadable(Unreadable(reason, identity), payload, now, outcome)
        return outcome

    def learned(self, lesson: Lesson, result: Plan | str, now: float) -> Outcome:
        outcome, calibration = Outcome(), self.state.calibration
        if not calibration.learning or lesson.number != calibration.lessons:
            return outcome
        calibration.learning = False
        if isinstance(result, Plan):
            self._adopt(KeptPlan(self.state.last_plan + 1, result, len(lesson.packets)), outcome)
        else:
            outcome.events.append(Event(kind="plan_failed", reason=result))
            if not self.state.steering.wanted:
                calibration.restart()
        return outcome

    def order(self, order: Order, now: float) -> Outcome:
        outcome, state = Outcome(), self.state
        if isinstance(order, FullOrder):
            state.steering.ask_full(order.strides, now, outcome)
        elif isinstance(plan := self._plans.ordered(order, state.last_plan), KeptPlan):
            self._adopt(plan, outcome)
        else:
            state.steering.use_plan(plan, self._plans.schedule(plan), outcome)
        return outcome

    def configure(self, device: Device, now: float) -> Outcome:
        device.check()
        before, self.device = self.device, device
        if device.scale != before.scale:  # The model is in the old scale's units.
            return self.recalibrate(now)
        if (device.task, device.settings.planner) != (before.task, before.settings.planner):
            self.state.calibration.relearn()
        self.state.calibration.review(device.settings.calibration_strides)
        return Outcome()

    def recalibrate(self, now: float) -> Outcome:
        outcome = Outcome()
        self.state.calibration.restart()
        self._ask_for_calibration(now, outcome)
        return outcome

    def _on_stance(self, stance: Stance, payload: bytes, now: float, outcome: Outcome) -> None:
        identity, layout = identity_of(stance), self.device.layout
        try:
            schedule = self._plans.schedule(stance.plan)
            readings = readings_of(stance, schedule, layout.size, self.device.scale)
        except InputError as error:
            self._on_unreadable(Unreadable(str(error), identity), payload, now, outcome)
            return
        boot = self._ledger.open(stance.boot, now)
        previous = boot.latest if stance.seq == boot.highest + 1 else None
        arrival = self._keep(boot, identity, payload, outcome)
        if arrival is Arrival.RESEND:
            return
        contact = Contact(stance.t_ms / 1000, stance.frames / self.device.rate_hz)
        boot.clock.observe(contact.start_s + contact.stance_s, now, fresh=False)
        if arrival is Arrival.LATE:
            previous = self._join_neighbours(stance, contact, outcome)
        stride = self._stride(stance, readings, contact, previous, arrival)
        self._keep_stride(stance, boot, stride, outcome)
        if readings.complete:
            self.state.calibration.offer(self.state.packets, self._calibration_strides)
        if arrival is Arrival.NEWEST:
            boot.latest = contact
            if self.state.steering.is_current(boot.clock.origin + contact.start_s, now):
                self._steer(stance, now, outcome)

    def _stride(
        self,
        stance: Stance,
        readings: Readings,
        contact: Contact,
        previous: Contact | None,
        arrival: Arrival,
    ) -> Stride:
        return stride_of(
            readings,
            self._meter,
            self._plans.model(stance.plan),
            foot=self.device.foot,
            contact=contact,
            previous=previous,
            escalated=stance.plan > 0 and stance.full_from not in (None, stance.frames),
            flags=["conflict"] if arrival is Arrival.CONFLICT else [],
        )

    def _keep_stride(self, stance: Stance, boot: Boot, stride: Stride, outcome: Outcome) -> None:
        self.state.strides += 1
        self.state.sparse += stride.source == "sparse"
        number, clock = self.state.packets, boot.clock.stretch
        outcome.strides.append(
            KeptStride(number, boot.boot, stance.seq, stance.plan, clock, stride)
        )

    def _join_neighbours(
        self, stance: Stance, contact: Contact, outcome: Outcome
    ) -> Contact | None:
        """Time the stride after a late stance, and return the contact of the one before it."""
        if after := self._archive.stride(stance.boot, stance.seq + 1):
            metrics = after.stride.metrics | timing(after.stride.contact, contact)
            amended = structs.replace(after.stride, metrics=metrics)
            outcome.amended.append(replace(after, stride=amended))
        before = self._archive.stride(stance.boot, stance.seq - 1)
        return before.stride.contact if before else None

    def _steer(self, stance: Stance, now: float, outcome: Outcome) -> None:
        if self.state.steering.strayed_in_stance(stance.boot, stance.plan):
            self._send_plan_again(stance.boot, stance.seq, outcome)
        if stance.plan and self.state.calibration.gathering and not self.state.steering.full_left:
            self._ask_for_calibration(now, outcome)

    def _on_status(self, status: Status, now: float, outcome: Outcome) -> None:
        self.state.status = status
        outcome.boot = self._ledger.open(status.boot, now)
        outcome.boot.clock.observe(status.now_ms / 1000, now, fresh=True)
        steering = self.state.steering
        if status.plan is not None and steering.strayed_in_status(status.boot, status.plan):
            self._send_plan_again(status.boot, None, outcome)

    def _on_unreadable(self, bad: Unreadable, payload: bytes, now: float, outcome: Outcome) -> None:
        if bad.identity is None:
            self._keep_packet(payload, None, outcome)
        else:
            boot = self._ledger.open(bad.identity.boot, now)
            arrival = self._keep(boot, bad.identity, payload, outcome)
            if arrival is Arrival.RESEND:
                return
            if arrival is Arrival.NEWEST:
                boot.latest = None
        event = Event(kind="unreadable", reason=bad.reason)
        outcome.events.append(self._about_packet(event, bad.identity))

    def _keep(self, boot: Boot, identity: Identity, payload: bytes, outcome: Outcome) -> Arrival:
        arrival = self._ledger.enter(boot, identity, outcome)
        if arrival is not Arrival.RESEND:
            self._keep_packet(payload, identity, outcome)
        if arrival is Arrival.CONFLICT:
            reason = "Another stance has this boot and seq. Both are kept. Does `boot` repeat?"
            event = Event(kind="conflict", reason=reason)
            outcome.events.append(self._about_packet(event, identity))
        return arrival

    def _keep_packet(self, payload: bytes, identity: Identity | None, outcome: Outcome) -> None:
        self.state.packets += 1
        outcome.packets.append(KeptPacket(self.state.packets, payload, identity))

    def _about_packet(self, event: Event, identity: Identity | None) -> Event:
        boot, seq = (identity.boot, identity.seq) if identity else (None, None)
        return structs.replace(event, boot=boot, seq=seq, packet=self.state.packets)

    def _adopt(self, kept: KeptPlan, outcome: Outcome) -> None:
        self.state.last_plan = kept.number
        outcome.plans.append(kept)
        self.state.steering.use_plan(kept.number, kept.plan.schedule, outcome)

    def _send_plan_again(self, boot: int, seq: int | None, outcome: Outcome) -> None:
        steering = self.state.steering
        reason = f"The device is on plan {steering.held}. It is sent plan {steering.wanted} again."
        outcome.events.append(Event(kind="plan_lost", reason=reason, boot=boot, seq=seq))
        steering.use_plan(steering.wanted, self._plans.schedule(steering.wanted), outcome)

    def _ask_for_calibration(self, now: float, outcome: Outcome) -> None:
        """Ask a sparse shoe for the full stances that are missing, unless a request is pending."""
        steering = self.state.steering
        if (steering.wanted or steering.held) and not steering.mailbox.holds(SendFull):
            missing = self._calibration_strides - len(self.state.calibration.packets)
            steering.ask_full(missing, now, outcome)

    @property
    def _calibration_strides(self) -> int:
        return self.device.settings.calibration_strides
