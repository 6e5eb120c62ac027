"""A device's plans by number. Numbers are never reused, so a stance under any of them decodes."""

from functools import lru_cache

from gateway.control.archive import Archive
from gateway.control.controller import PlanOrder
from gateway.control.knowledge import Knowledge
from gateway.control.outcome import KeptPlan
from gateway.errors import ConflictError
from pipelines.errors import InputError
from pipelines.sampling.schedule import check_schedule, read_all


class PlanBook:
    """Looks up plans and the knowledge behind them, and keeps the few in use at hand."""

    def __init__(self, archive: Archive, sensors: int) -> None:
        self._archive = archive
        self._sensors = sensors
        self.plan = lru_cache(maxsize=4)(self._plan)
        self.knowledge = lru_cache(maxsize=2)(self._knowledge)

    def ordered(self, order: PlanOrder, last: int, knowledge: int) -> KeptPlan:
        """Return the known plan that an order names, or a new one with a number above `last`."""
        if order.schedule is None:
            if order.plan is None:
                raise InputError("Give the number of an earlier plan, or a schedule.")
            return self.plan(order.plan)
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
        return KeptPlan(order.plan or last + 1, order.schedule, knowledge)

    def _plan(self, number: int) -> KeptPlan:
        kept = self._archive.plan(number) if number else KeptPlan(0, read_all(self._sensors), 0)
        if kept is None:
            raise InputError(f"Plan {number} was never sent to this device.")
        return kept

    def _knowledge(self, number: int) -> Knowledge:
        return self._archive.knowledge(number)
