"""A device's plans by number. Numbers are never reused, so a stance under any of them decodes."""

from functools import lru_cache

from gateway.control.archive import Archive
from gateway.control.controller import PlanOrder
from gateway.control.outcome import KeptPlan
from gateway.errors import ConflictError
from pipelines.errors import InputError
from pipelines.sampling.plan import Model, Plan
from pipelines.sampling.schedule import Schedule, check_schedule, read_all


class PlanBook:
    """Looks plans up, and keeps the few in use at hand."""

    def __init__(self, archive: Archive, sensors: int) -> None:
        self._archive = archive
        self._sensors = sensors
        self._kept = lru_cache(maxsize=2)(self._load)

    def schedule(self, number: int) -> Schedule:
        """Return a plan's schedule."""
        return self._kept(number).plan.schedule if number else read_all(self._sensors)

    def model(self, number: int) -> Model | None:
        """Return a plan's model. Plan 0 needs none."""
        return self._kept(number).plan.model if number else None

    def ordered(self, order: PlanOrder, last: int) -> int | KeptPlan:
        """Return the known plan that an order names, or the new one that it describes."""
        if order.schedule is None:
            if order.plan is None:
                raise InputError("Give the number of an earlier plan, or a schedule.")
            self.schedule(order.plan)
            return order.plan
        check_schedule(order.schedule, self._sensors)
        if order.plan is not None and order.plan <= last:
            if self.schedule(order.plan) != order.schedule:
                raise ConflictError(
                    f"Plan {order.plan} has another schedule. Leave the number out."
                )
            return order.plan
        if not last:
            raise ConflictError("A schedule needs a model, and this device has not calibrated yet.")
        latest = self._kept(last)
        if not latest.plan.model.reads_any_schedule:
            raise ConflictError(f"The planner {latest.plan.planner} reads only its own schedule.")
        if order.plan is not None and order.plan > 2**31:
            raise InputError(
                f"Plan {order.plan} would leave too few numbers. Leave the number out."
            )
        plan = Plan(order.schedule, latest.plan.model)
        return KeptPlan(order.plan or last + 1, plan, latest.learned_from)

    def _load(self, number: int) -> KeptPlan:
        if (kept := self._archive.plan(number)) is None:
            raise InputError(f"Plan {number} was never sent to this device.")
        return kept
