"""How the link is shared, and why, for people."""

from collections.abc import Mapping, Sequence
from typing import Self

from msgspec import Struct

from gateway.control.bandwidth import BandwidthAllocator, Demand, Role


class Share(Struct, kw_only=True):
    """One device's part. `expected_error` is relative: to its mean peak, and to its stance time."""

    id: str
    state: Role
    priority: float
    samples_per_s: float
    wanted_samples_per_s: float
    expected_error: float | None
    reason: str


class LinkReport(Struct, kw_only=True):
    """Rates are samples a second. `samples_per_s` is the budget, and `limit` what is in force."""

    samples_per_s: float | None
    capacity: float | None
    limit: float | None
    random_loss: float
    planned: float
    extras: float
    calibrating: list[str]
    exceeded_by_calibration: bool
    reason: str
    devices: list[Share]


class WorkerShare(Struct, frozen=True):
    """One worker's devices, and the samples a second that went beyond their plans."""

    shares: list[Share] = []
    extras: float = 0.0

    @classmethod
    def of(cls, link: BandwidthAllocator, demands: Mapping[str, Demand], now: float) -> Self:
        return cls([share_of(*named) for named in demands.items()], link.extras(now))

    def active(self) -> Self:
        """Leave out the idle devices, which may be busy at another worker."""
        return type(self)([share for share in self.shares if share.state != "idle"], self.extras)


def report(link: BandwidthAllocator, workers: Sequence[WorkerShare]) -> LinkReport:
    """Describe the link as it is now. For a device at several workers, the last one counts."""
    budgeted = link.limit == link.budget
    limit = link.whole_budget if budgeted else link.limit
    extras = sum(worker.extras for worker in workers)
    named = {share.id: share for worker in workers for share in worker.shares}
    shares = [named[name] for name in sorted(named)]
    calibrating = [share.id for share in shares if share.state == "calibrating"]
    total = sum(share.samples_per_s for share in shares) + extras
    if limit is None:
        reason = "There is no budget, and the link shows no congestion."
    elif budgeted:
        reason = "The budget is shared, less a reserve for validation and escalated strides."
    else:
        reason = "The link was congested, so the capacity that it showed is shared."
    if calibrating and limit is not None:
        reason += f" A calibration may exceed the limit: {', '.join(calibrating)}."
    return LinkReport(
        samples_per_s=link.whole_budget,
        capacity=_rounded(link.estimator.capacity),
        limit=_rounded(limit),
        random_loss=round(link.estimator.random_loss, 3),
        planned=round(sum(s.samples_per_s for s in shares if s.state != "calibrating"), 1),
        extras=round(extras, 1),
        calibrating=calibrating,
        exceeded_by_calibration=bool(calibrating) and limit is not None and total > limit,
        reason=reason,
        devices=shares,
    )


def share_of(name: str, demand: Demand) -> Share:
    reason = {
        "idle": "It is not walking, so its share goes to the others.",
        "resting": "Its wearer's motion sensor shows a rest, so its share goes to the others.",
        "calibrating": "It is calibrating, which reads everything and may exceed the limit.",
        "fixed": "A person chose its plan, or it refused the gateway's, so it keeps its samples.",
        "steered": "It samples as fast as its settings allow.",
    }[demand.role]
    wanted, error = demand.rate, None
    if (bid := demand.bid) and demand.role == "steered":
        level = demand.allocation.level
        wanted, error = bid.rate(bid.curve.top), round(float(bid.curve.errors[level]), 6)
        if level == 0 < bid.ceiling:
            reason, error = "No bandwidth is left for it, so its strides have only times.", None
        elif level < bid.ceiling:
            reason = "The link is scarce, so it reads only the most informative samples."
        elif level < bid.curve.top:
            reason = "It reads fewer samples so that its battery lasts."
    return Share(
        id=name,
        state=demand.role,
        priority=demand.priority,
        samples_per_s=round(demand.rate, 1),
        wanted_samples_per_s=round(wanted, 1),
        expected_error=error,
        reason=demand.reason or reason,
    )


def _rounded(rate: float | None) -> float | None:
    return None if rate is None else round(rate, 1)
