"""A walk that is still growing. Its time for a step and its memory do not grow with it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pipelines.gait.layout import FEET, Foot
from pipelines.walks.limits import JudgedShoe, Limit
from pipelines.walks.steps import Step
from pipelines.walks.summary import Prescribed, Rebuild, RunningFoot, Summary, summary_of


class RunningShoe(NamedTuple):
    """One shoe's steps in a walk, and the time and the number of the first."""

    figures: RunningFoot
    judged: JudgedShoe
    first_at_s: float
    first_number: int


class RunningWalk:
    """Each shoe's steps must be added in order of time. One shoe's may lag behind another's."""

    def __init__(self, limits: Iterable[Limit], prescribed: Prescribed) -> None:
        self.since_s = float("inf")
        self.last_at_s = self.until_s = -float("inf")
        """The last strike, and the last toe off."""
        self._limits = tuple(limits)
        self._prescribed = prescribed
        self._shoes: dict[str, RunningShoe] = {}

    def add(self, steps: Sequence[Step], rebuild: Rebuild) -> None:
        by_shoe = defaultdict(list)
        for step in steps:
            by_shoe[step.shoe].append(step)
        for name, own in by_shoe.items():
            if name not in self._shoes:
                figures = RunningFoot(first := own[0], self._prescribed.get(first.stride.foot))
                judged = JudgedShoe(first, self._limits)
                self._shoes[name] = RunningShoe(figures, judged, first.at_s, first.number)
            shoe = self._shoes[name]
            shoe.judged.add(own, shoe.figures.add(own, rebuild))
            self.since_s = min(self.since_s, own[0].at_s)
            self.last_at_s = max(self.last_at_s, own[-1].at_s)
            self.until_s = max(self.until_s, *(step.until_s for step in own))

    @property
    def counted(self) -> dict[Foot, RunningShoe]:
        """Each foot's shoe. Of two systems worn at once, that with more strides counts."""
        worn = {foot: [one for one in self._in_order if one.judged.foot == foot] for foot in FEET}
        return {f: max(its, key=lambda one: one.figures.strides) for f, its in worn.items() if its}

    @property
    def others(self) -> list[RunningShoe]:
        """The shoes that the figures leave out."""
        counted = self.counted
        return [one for one in self._in_order if one is not counted[one.judged.foot]]

    def summary(self) -> Summary:
        feet = {foot: shoe.figures for foot, shoe in self.counted.items()}
        summary = summary_of(feet, self.until_s - self.since_s)
        for foot, figures in feet.items():
            if others := sum(o.figures.strides for o in self.others if o.judged.foot == foot):
                summary.pooled.append(
                    f"Different insoles measured the {foot} foot in one walk. That with the most "
                    f"strides counts, a {figures.layout.name}, and {others:,} strides are left out "
                    "of the figures. Limits are checked on those too."
                )
        return summary

    @property
    def _in_order(self) -> list[RunningShoe]:
        return sorted(self._shoes.values(), key=lambda one: one.first_at_s)
