"""A stance's way through the controller: keep it, date it, check it, read it, and react."""

from dataclasses import dataclass

import numpy as np
from msgspec import structs

from gateway.control.device import Device
from gateway.control.history import DeviceHistory
from gateway.control.insole.amendments import StrideAmender
from gateway.control.insole.budget import SamplingBudget
from gateway.control.insole.estimator import ModelChoice, StrideEstimator
from gateway.control.insole.load_changes import Position
from gateway.control.insole.plans import PlanCache
from gateway.control.insole.policy import PlanPolicy
from gateway.control.insole.quality import QualityReport
from gateway.control.insole.state import Amendment, InsoleState
from gateway.control.outcome import Boot, Event, Outcome, StrideRecord
from gateway.control.parcel import Parcel
from gateway.control.recorder import PacketRecorder
from gateway.control.sequence import Arrival, SequenceTracker
from gateway.control.wearers import Wearing
from gateway.protocol.codec import MessageId, Unreadable, identity_of
from gateway.protocol.messages import Stance
from pipelines.errors import InputError
from pipelines.faults.clipping import is_saturated
from pipelines.faults.detector import LONGEST_AMENDMENT, LONGEST_CASE
from pipelines.gait.stride import Contact, Stride
from pipelines.sampling.schedule import Readings


@dataclass(slots=True)
class _Visit:
    """One readable stance, on its way."""

    stance: Stance
    parcel: Parcel
    identity: MessageId
    readings: Readings
    contact: Contact
    boot: Boot
    wearing: Wearing
    outcome: Outcome
    position: Position

    @property
    def struck_at(self) -> float:
        return self.boot.clock.origin + self.contact.start_s


class StanceProcessor:
    """Only the newest stance of a boot is judged, since the supervisor needs them in order."""

    def __init__(
        self,
        device: Device,
        state: InsoleState,
        archive: DeviceHistory,
        ledger: SequenceTracker,
        plans: PlanCache,
        thrift: SamplingBudget,
        director: PlanPolicy,
    ) -> None:
        self._device, self._state, self._ledger, self._plans = device, state, ledger, plans
        self._thrift, self._director = thrift, director
        self._keeper, self._reader = (
            PacketRecorder(ledger, state),
            StrideEstimator(device, state, plans, archive),
        )
        self._amender = StrideAmender(state, archive, self._reader)

    def open(self, stance: Stance, parcel: Parcel) -> None:
        """Add a stance's readings to its parcel and, in the usual case, the model to read them."""
        try:
            readings = parcel.readings = self._reader.readings(stance)
        except InputError:
            return  # `take` says why.
        number, broken = self._plans.plan(stance.plan).knowledge, self._state.supervisor.broken
        usual = number and number == self._state.knowledge and readings.without(broken) is readings
        if usual and not readings.complete and not self._ledger.is_past(stance.boot, stance.seq):
            position = Position(self._state.packets + 1, stance.boot, stance.seq)
            parcel.model = self._reader.knowledge_at(number, position).field

    def take(
        self, stance: Stance, parcel: Parcel, now: float, outcome: Outcome, *, run_checks: bool
    ) -> None:
        """Take in a stance."""
        identity, payload = identity_of(stance), parcel.payload
        try:
            readings = parcel.readings or self._reader.readings(stance)
        except InputError as error:
            self._keeper.dead_letter(Unreadable(str(error), identity), payload, now, outcome)
            return
        boot, contact = self._ledger.open(stance.boot, now), self._reader.contact(stance)
        if (wearing := self._keeper.attribute(boot, contact, identity, now, outcome)) is None:
            return
        position = Position(self._state.packets + 1, stance.boot, stance.seq)
        visit = _Visit(
            stance, parcel, identity, readings, contact, boot, wearing, outcome, position
        )
        previous = boot.latest if stance.seq == boot.highest + 1 else None
        self._thrift.meter(stance, boot, contact, previous, now, outcome)
        arrival = self._keeper.keep(boot, identity, payload, outcome)
        if arrival is Arrival.RESEND:
            return
        self._keeper.date(boot, contact, identity, arrival, now, outcome)
        if arrival is Arrival.LATE:
            previous, outcome.amended = self._reader.neighbours(stance)
        if arrival is Arrival.NEWEST and run_checks and wearing is self._state.wearers.current:
            self._inspect(visit, now)
            means = self._means_for(visit)
            self._keep(visit, self._review(visit, self._read(visit, previous, means)), means)
            self._director.after_stance(stance, visit.struck_at, now, outcome)
        else:
            flags = ["conflict"] if arrival is Arrival.CONFLICT else []
            means = self._means_for(visit)
            self._keep(visit, self._read(visit, previous, means, *flags), means)

    def _inspect(self, visit: _Visit, now: float) -> None:
        """Check the sensors first, so that this very stride is read without a broken one."""
        state, supervisor = self._state, self._state.supervisor
        since_full, amendments = supervisor.watch.unaudited, []
        if supervisor.learn_range(visit.readings, self._device.layout.threshold):
            amendments.append(self._amendment(visit, since_full + 1))
        passed_over = state.repertoire.passed_over
        if report := self._cross_check(visit, now):
            for event in report.events:
                self._tell(visit, event)
            amendments += self._follow_faults(visit, report, passed_over)
            amendments += self._follow_changes(visit, report, passed_over)
        if amendments:
            visit.outcome.amended = self._amender.latest(amendments)

    def _cross_check(self, visit: _Visit, now: float) -> QualityReport | None:
        state, supervisor, settings = self._state, self._state.supervisor, self._device.settings
        if state.calibration.trusting or settings.cross_check == "off" or not state.knowledge:
            return None
        repertoire = state.repertoire
        if supervisor.doubting and repertoire.awaits_window(now):
            repertoire.passed_over += 1
            return None
        knowledge = self._reader.knowledge_at(state.knowledge, visit.position)
        report = supervisor.inspect(
            visit.readings,
            visit.parcel.preview_by(knowledge.field, supervisor.broken),
            knowledge,
            self._plans.plan(state.steering.wanted).schedule,
            overruled=state.changes.overruled(visit.wearing.number),
            gain_faults=settings.estimate_gain_faults,
        )
        repertoire.note_doubt(visit.struck_at, doubting=supervisor.doubting)
        return report

    def _follow_faults(
        self, visit: _Visit, report: QualityReport, passed_over: int
    ) -> list[Amendment]:
        """Plan again if a sensor broke or came back, and return which strides a fault spoiled."""
        state = self._state
        if report.unlearned:
            state.calibration.restart()
            state.calibration.trusting = True
            state.repertoire.forget()
        elif report.faults_changed:
            state.replan(self._device.layout.size)
        return [
            self._amendment(visit, finding.strides + passed_over, ignored=(finding.sensor,))
            for finding in report.of("fault")
        ]

    def _follow_changes(
        self, visit: _Visit, report: QualityReport, passed_over: int
    ) -> list[Amendment]:
        """Keep each change of load, and return which strides must be read at its level."""
        state, amendments = self._state, []
        for finding in report.of("changed"):
            since = self._amendment(visit, strides := finding.strides + passed_over)
            told = state.changes.add(
                finding.factors, since.since, visit.wearing.number, self._device.layout
            )
            for event in told:
                self._tell(visit, event)
            amendments.append(since)
            if finding.unseen:
                unseen = self._amendment(visit, strides + finding.unseen)
                last = since.since.packet - 1
                amendments.append(structs.replace(unseen, last=last, later=visit.position))
            visit.outcome.changed = True
        if amendments and self._device.settings.relearn:
            state.repertoire.forget()  # Other gaits may have been learned before it, or after.
        if amendments and state.calibration.gathering:
            state.calibration.restart()  # What it holds is partly from before the change.
        if amendments and not state.backlog.amendments:
            state.changes.prune()
        return amendments

    def _amendment(self, visit: _Visit, strides: int, ignored: tuple[int, ...] = ()) -> Amendment:
        """Return an amendment of the latest strides, this one included."""
        since = self._amender.began(min(strides, LONGEST_AMENDMENT), visit.position)
        return Amendment(since, visit.position.packet, visit.wearing.number, ignored)

    def _read(
        self, visit: _Visit, previous: Contact | None, means: ModelChoice, *flags: str
    ) -> Stride:
        flags = (*self._state.supervisor.flags, *flags)
        return self._reader.stride(
            visit.stance, visit.readings, previous, means, flags, visit.parcel
        )

    def _means_for(self, visit: _Visit) -> ModelChoice:
        """Return the wearer's own knowledge to read a stance with, and the sensors to ignore.

        A full stance needs none, unless a sensor is broken.
        """
        state, broken = self._state, self._state.supervisor.broken
        if visit.stance.plan or broken:
            own = self._plans.plan(visit.stance.plan).knowledge
            for number in (own, state.knowledge, state.last_knowledge):
                if state.wearers.learned_from(visit.wearing, number):
                    return self._reader.means(number, broken, visit.position, visit.wearing.number)
        return ModelChoice()

    def _review(self, visit: _Visit, stride: Stride) -> Stride:
        """Set a stride against the wearer's others, and a full one against the plan."""
        state, supervisor = self._state, self._state.supervisor
        unusual = supervisor.judge(stride, self._device.rate_hz)
        if event := supervisor.count_clipped(stride):
            self._tell(visit, event)
        if not state.knowledge:
            return stride
        supervisor.account(stride, self._device.settings)
        plan = self._plans.plan(state.steering.wanted)
        if visit.readings.complete and plan.knowledge and not state.calibration.gathering:
            knowledge = self._reader.knowledge_at(plan.knowledge, visit.position)
            supervisor.audit(visit.readings, stride, knowledge, plan.schedule)
        if unusual is None:
            return stride
        self._tell(visit, unusual)
        return structs.replace(stride, flags=[*stride.flags, "outlier"])

    def _keep(self, visit: _Visit, stride: Stride, means: ModelChoice) -> None:
        state, stance = self._state, visit.stance
        state.strides += 1
        state.sparse += stride.source == "sparse"
        stretch = visit.boot.clock.stretch_of(visit.contact.start_s).number
        origin = (state.packets, stance.boot, stance.seq, stance.plan, stretch)
        kept = StrideRecord(*origin, stride, wearing=visit.wearing.number, **means._asdict())
        visit.outcome.strides.append(kept)
        if visit.readings.complete and visit.wearing is state.wearers.current:
            self._offer(visit)

    def _offer(self, visit: _Visit) -> None:
        """An activity's plan is learned only from stances that its windows bear out."""
        state = self._state
        if state.calibration.gathering:
            believed = np.delete(visit.readings.scattered(), state.supervisor.broken, axis=1)
            if is_saturated(believed, self._device.layout.threshold):
                if reason := state.calibration.refuse():
                    self._tell(visit, Event(kind="calibration_refused", reason=reason))
                return
        if not state.repertoire.activity:
            doubting = state.supervisor.watch.suspicion is not None
            # A suspicion is settled first, or the calibration would learn a change as normal.
            needed = self._device.settings.calibration_strides
            state.calibration.offer(state.packets, needed + LONGEST_CASE * doubting)
        elif state.calibration.gathering:
            state.calibration.unheeded = 0
            state.repertoire.hold(state.packets, visit.struck_at)
            self.offer_confirmed()

    def offer_confirmed(self) -> None:
        """Calibrate on the full stances whose window has come."""
        for packet in self._state.repertoire.confirmed():
            self._state.calibration.offer(packet, self._device.settings.calibration_strides)

    def _tell(self, visit: _Visit, event: Event) -> None:
        self._keeper.tell(event, visit.identity, visit.outcome)
