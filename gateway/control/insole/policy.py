"""Which plan an insole should have, given its model, its share of the link and its battery."""

from contextlib import suppress
from dataclasses import replace

from cachetools import LRUCache

from gateway.control.backoff import mqtt_overhead, why_too_large
from gateway.control.bandwidth import Allocation, Demand, LinkBudget, Role
from gateway.control.controller import PlanRequest
from gateway.control.history import DeviceHistory
from gateway.control.insole.costs import PlanCosts
from gateway.control.insole.device import Device
from gateway.control.insole.model import WearerModel
from gateway.control.insole.plan_size import fits, shortened
from gateway.control.insole.state import GATHERING, InsoleState
from gateway.control.insole.validation import SHORT_PAUSE
from gateway.control.outcome import PlanRecord
from gateway.errors import ConflictError
from gateway.protocol.messages import Stance
from pipelines.energy.levers import MOST_EVERY, Levers
from pipelines.errors import InputError
from pipelines.rates.shares import Bid
from pipelines.sampling.schedule import Schedule, check_schedule, read_all

FEWEST_FOR_CHECKS = 10
"""A shoe's checks that were trained on fewer strides trip on most."""
_UNREACHED = "No plan reaches it, so it keeps its samples."
_SPARING = "It reads one stance in {} so that its battery lasts, and only times the others."


class PlanCache:
    """Plans and models by number. None is ever reused, so a stance under any plan decodes."""

    def __init__(self, history: DeviceHistory, sensors: int) -> None:
        self._history = history
        self._sensors = sensors
        self._plans: LRUCache[int, PlanRecord] = LRUCache(6)
        self._models: LRUCache[int, WearerModel] = LRUCache(3)

    def model(self, version: int) -> WearerModel:
        if version not in self._models:
            self._models[version] = self._history.wearer_model(version)
        return self._models[version]

    def remember_model(self, version: int, model: WearerModel) -> None:
        """Cache a model. A new one is not in the history until its outcome is stored."""
        self._models[version] = model

    def plan(self, number: int) -> PlanRecord:
        """Return a plan, or raise InputError."""
        if kept := self._plans.get(number):
            return kept
        kept = self._history.plan(number) if number else PlanRecord(0, read_all(self._sensors), 0)
        if kept is None:
            raise InputError(f"Plan {number} was never sent to this device.")
        self.remember(kept)
        return kept

    def remember(self, plan: PlanRecord) -> None:
        """Cache a plan. A new one is not in the history until its outcome is stored."""
        self._plans[plan.number] = plan


class PlanPolicy:
    """Answers questions about one insole. It only reads the state."""

    def __init__(
        self, device: Device, state: InsoleState, plans: PlanCache, link: LinkBudget
    ) -> None:
        self._device = device
        self._state = state
        self._plans = plans
        self._link = link
        self._made: LRUCache[tuple[object, ...], PlanRecord] = LRUCache(2)

    @property
    def model(self) -> WearerModel:
        """The model in force. There must be one."""
        return self._plans.model(self._state.model_version)

    @property
    def desired(self) -> PlanRecord:
        """The plan that was last sent."""
        return self._plans.plan(self._state.reconciler.desired)

    def model_of(self, plan: PlanRecord) -> WearerModel | None:
        """Return a plan's model if it is the present wearer's. An earlier one may be erased."""
        own = plan.model_version > self._state.wearers.current.after_model
        return self._plans.model(plan.model_version) if own else None

    @property
    def validated(self) -> PlanRecord | None:
        """The plan whose error the next full stance is to measure, if any.

        A device that reads everything validates the plan that it would have had. It does so no
        more often than a shoe could, or one turn would pass for a changed gait.
        """
        state = self._state
        if state.stage is GATHERING:
            return None
        if not state.reads_all:
            return self.desired if self.model_of(self.desired) else None
        if state.strides % SHORT_PAUSE:
            return None
        return PlanRecord(0, self.model.schedule, state.model_version)

    def fitting(self, model: WearerModel) -> PlanRecord:
        """Return the plan that the device should have now, under the next number."""
        state, curve = self._state, model.curve
        level, every = self._affordable(model)
        level = level if state.reads_all else min(level, curve.within(state.stride_rate.samples))
        checked = level == curve.top and self._wants_checks(model)
        choice = level, every, checked, self._has_spare, self._detects
        key = state.model_version, *choice, state.encoding, self._room
        if key not in self._made:
            self._made[key] = self._make(model, level, every, checked=checked)
        return replace(self._made[key], number=state.last_plan + 1)

    def _make(self, model: WearerModel, level: int, every: int, *, checked: bool) -> PlanRecord:
        curve, scale, room = model.curve, self._device.conversion, self._room
        whole = level == curve.top
        plan = PlanRecord(
            number=0,
            schedule=model.schedule if whole else model.field.schedule(int(curve.picks[level])),
            model_version=self._state.model_version,
            checks=model.checks.in_samples(scale) if checked else None,
            timing=model.timing and model.timing.in_samples(scale),
            every=every,
            detect=model.detection if self._detects else None,
        )
        if plan.detect and whole and self._has_spare:  # The model also gets detection's readings.
            fuller = replace(plan, schedule=model.detecting_schedule)
            if room is None or fits(fuller, self._state.encoding, room):
                return fuller
        return plan if room is None else shortened(plan, model.field, self._state.encoding, room)

    @property
    def _detects(self) -> bool:
        return self._state.has_feature("detect")

    @property
    def _room(self) -> int | None:
        """The bytes for a plan. A maker may have stated the size of a whole MQTT buffer."""
        max_bytes = None if self._state.reads_all else self._state.max_bytes
        return max_bytes and max_bytes - mqtt_overhead(self._device.id)

    def too_large(self, plan: PlanRecord) -> str | None:
        """Return why the shoe could not receive a plan, if it could not."""
        state = self._state
        command = plan.command(state.reconciler.commands.last + 1)
        return None if state.reads_all else why_too_large(command, state.encoding, state.max_bytes)

    def requested(self, request: PlanRequest) -> PlanRecord:
        """Return the plan that a person asks for, or the gateway's own if they name none."""
        state = self._state
        if request == PlanRequest():
            with suppress(InputError):  # A status may name a plan that was never sent.
                return self.resumed(state.reconciler.reported)
            return self.fitting(self.model)
        number, schedule = request.plan, request.schedule
        if schedule is not None:
            check_schedule(schedule, self._device.layout.size)
            if number is None or number > state.last_plan:
                return self._new_plan(number, schedule)
        plan = self._plans.plan(number or 0)
        if schedule not in (None, plan.schedule):
            raise ConflictError(f"Plan {number} has another schedule. Leave the number out.")
        if 0 < plan.model_version <= state.wearers.current.after_model:
            raise ConflictError(f"Plan {plan.number} was made for an earlier wearer.")
        return plan

    def _new_plan(self, number: int | None, schedule: Schedule) -> PlanRecord:
        if not self._state.model_version:
            raise ConflictError("A schedule needs a model, and this device has not calibrated yet.")
        if number is not None and number > 2**31:
            raise InputError(f"Plan {number} would leave too few numbers. Leave the number out.")
        number, version = number or self._state.last_plan + 1, self._state.model_version
        detect = self.model.detection if self._detects else None
        return PlanRecord(number, schedule, version, detect=detect)

    def resumed(self, last_sent: int) -> PlanRecord:
        """Return the gateway's choice after a pause: the plan from before, if that still fits."""
        if not self._state.model_version:
            return self._plans.plan(0)
        last, fitting = self._plans.plan(last_sent), self.fitting(self.model)
        still_fits = last.model_version == fitting.model_version and last.is_like(fitting)
        return last if still_fits else fitting

    @property
    def checks_outdated(self) -> bool:
        """Whether the shoe's plan has checks and should have none, or the other way round."""
        return bool(self.desired.checks) != bool(self.fitting(self.model).checks)

    @property
    def samples_per_frame(self) -> float:
        """What the shoe's plan reads, as a mean."""
        reconciler = self._state.reconciler
        try:
            plan = self.desired if reconciler.obeyed else self._plans.plan(reconciler.reported)
        except InputError:  # A status may name a plan that was never sent.
            return self._device.layout.size
        return plan.density / plan.every

    @property
    def extra_samples(self) -> float:
        """How many more samples a full stride has than one under the present plan."""
        return self.model.baseline.frames * (self._device.layout.size - self.samples_per_frame)

    def escalated_samples(self, stance: Stance) -> float:
        """Return how many samples a stance has beyond those that the link has planned for.

        They come from an escalation, or are the readings that detect the stance.
        """
        plan, added = self._plans.plan(stance.plan), 0.0
        model = self.model_of(plan) if plan.detect and not stance.unread else None
        if model and plan.schedule == model.detecting_schedule:
            added += self.costs(model).detection_samples
        if stance.full_from is not None:
            added += max(0.0, len(stance.samples) - plan.density * stance.frames)
        return added

    def affordable_full_strides(self, stance: Stance, now: float) -> float:
        """Return how many the link can pay for, after a stance that it has just carried."""
        urgent = self._state.quality.detector.full_strides_wanted > 0
        spent = self.escalated_samples(stance)
        return self._link.affords(self.extra_samples, now, urgent=urgent, spent=spent)

    def samples_at(self, allocation: Allocation) -> float | None:
        """Return the most samples a stance that a share allows, or None if it sets no limit."""
        scarce = allocation.level < self._affordable(self.model).level
        return float(self.model.curve.samples[allocation.level]) if scarce else None

    def demand(self, now: float) -> Demand:
        """Return what the device sends, and could."""
        state, device, priority = self._state, self._device, self._device.settings.priority
        rate, detector = state.stride_rate, state.quality.detector
        full_rate = rate.stance_share * device.rate_hz * device.layout.size
        if state.profiles.resting(rate.arrived_at or 0.0, now):
            return Demand("resting", priority)
        if rate.idle(now):
            return Demand("idle", priority)
        if state.reads_all:
            reason = "It reads every sensor anyway and takes no plan, so it keeps its samples."
            return Demand("fixed", priority, full_rate, reason=reason)
        if not state.model_version:
            return Demand("calibrating", priority, full_rate)
        model, extra = self.model, self.extra_samples
        if state.manual_override or not state.reconciler.obeyed:
            frames_per_s = model.baseline.frames * rate.strides_per_s
            why = _UNREACHED if state.reconciler.problem else None
            return Demand("fixed", priority, self.samples_per_frame * frames_per_s, reason=why)
        ceiling, every = self._affordable(model)
        bid = Bid(model.curve, rate.strides_per_s / every, priority, ceiling)
        allocation = Allocation(min(model.curve.within(rate.samples), bid.ceiling), rate.checks)
        added = device.settings.escalated_share * extra + self.costs(model).detection_samples
        role: Role = "calibrating" if state.stage is GATHERING else "steered"
        return Demand(
            role=role,
            priority=priority,
            rate=bid.rate(allocation.level) if role == "steered" else full_rate,
            bid=bid,
            allocation=allocation,
            changed_at=rate.changed_at,
            full_samples=extra,
            escalations=added * bid.strides_per_s,
            awaited_strides=max(0, detector.full_strides_wanted - state.reconciler.full_left),
            overdue=detector.overdue,
            reason=_SPARING.format(every) if every > 1 and allocation.level == ceiling else None,
        )

    def costs(self, model: WearerModel) -> PlanCosts:
        most_every = MOST_EVERY if self._state.has_feature("every") else 1
        return PlanCosts(self._device, model, most_every, self._detects)

    def may_check(self, model: WearerModel) -> bool:
        """Return whether the settings and the calibration allow the shoe to escalate."""
        return self._device.settings.escalated_share > 0 and len(model.packets) >= FEWEST_FOR_CHECKS

    def _wants_checks(self, model: WearerModel) -> bool:
        """Whether the model's whole plan should carry checks. A thinned one never does."""
        state = self._state
        affordable = state.reads_all or (self._has_spare and state.quality.checks_affordable)
        return affordable and self.may_check(model)

    @property
    def _has_spare(self) -> bool:
        """Whether the link and the battery can pay for more than the whole plan."""
        return self._state.stride_rate.checks and self._state.battery.cap is None

    def _affordable(self, model: WearerModel) -> Levers:
        """Return the highest level that the battery allows, and how many stances it reads."""
        return self.costs(model).within(None if self._state.reads_all else self._state.battery.cap)
