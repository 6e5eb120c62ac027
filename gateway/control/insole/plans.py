"""A device's plans by number. Numbers are never reused, so a stance under any of them decodes."""

from functools import lru_cache

from gateway.control.controller import PlanRequest
from gateway.control.history import DeviceHistory
from gateway.control.outcome import PlanRecord
from gateway.errors import ConflictError
from pipelines.errors import InputError
from pipelines.sampling.schedule import check_schedule, read_all

_AT_HAND = 6


class PlanCache:
    """Looks up plans and the knowledge behind them, and keeps the few in use at hand."""

    def __init__(self, archive: DeviceHistory, sensors: int) -> None:
        self._archive = archive
        self._sensors = sensors
        self._plans: dict[int, PlanRecord] = {}
        self.knowledge = lru_cache(maxsize=3)(archive.knowledge)

    def plan(self, number: int) -> PlanRecord:
        """Return a plan, or raise InputError."""
        if kept := self._plans.get(number):
            return kept
        kept = self._archive.plan(number) if number else PlanRecord(0, read_all(self._sensors), 0)
        if kept is None:
            raise InputError(f"Plan {number} was never sent to this device.")
        self.remember(kept)
        return kept

    def remember(self, plan: PlanRecord) -> None:
        """Keep a plan at hand. A new one is not in the archive until its outcome is recorded."""
        self._plans.pop(plan.number, None)
        self._plans[plan.number] = plan
        if len(self._plans) > _AT_HAND:
            del self._plans[next(iter(self._plans))]

    def ordered(self, order: PlanRequest, last: int, knowledge: int) -> PlanRecord:
        """Return the known plan that an order names, or a new one with a number above `last`."""
        if order.schedule is None:
            return self.plan(order.plan or 0)
        check_schedule(order.schedule, self._sensors)
        if order.plan is not None and order.plan <= last:
            if self.plan(order.plan).schedule != order.schedule:
                raise ConflictError(
                    f"Plan {order.plan} has another schedule. Leave the number out."
                )
            return self.plan(order.plan)
        if not knowledge:
            raise ConflictError("A schedule needs a model, and this device has not calibrated yet.")
        if order.plan is not None and order.plan > 2**31:
            raise InputError(
                f"Plan {order.plan} would leave too few numbers. Leave the number out."
            )
        return PlanRecord(order.plan or last + 1, order.schedule, knowledge)
