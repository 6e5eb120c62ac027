"""All that is learned of one wearer's activities."""

from collections import Counter
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from pipelines.activity.allocation import Allocation, allocations_of, transitions_of
from pipelines.activity.body import SensorSet, kind_of
from pipelines.activity.examples import Examples
from pipelines.activity.gaussians import MIN_COUNT, Gaussians
from pipelines.activity.pruning import power_tree
from pipelines.activity.tree import Tree
from pipelines.activity.window import Counts
from pipelines.arrays import Floats, Indices
from pipelines.errors import InputError

UNKNOWN = "unknown"
MIN_WINDOWS = 3
MAX_ACTIVITIES = 50
SHARE = 0.5
EVERY = 4
WEIGHT = 3.0
MAX_WEIGHT = 30

_STILL = {"acc": 0.5, "gyro": 0.25}
"""The standard deviation, in m/s² and rad/s, under which a channel is at rest."""


class Model(msgspec.Struct, frozen=True):
    """Activities are numbered in the order of `activities`, which is that of their first lesson."""

    body: SensorSet
    activities: tuple[str, ...]
    gaussians: Gaussians
    transitions: Floats
    allocations: tuple[Counts, ...]
    """For each current activity."""
    equal: Counts
    every: int
    tree: Tree
    still: tuple[str, ...]
    """The activities in which the wearer hardly moves."""

    def allocation(self, activity: str | None) -> Allocation:
        """Return how to read during an activity: in equal shares if it is none that was taught."""
        if activity not in self.activities:
            return Allocation(self.equal, self.equal, self.every)
        return Allocation(self.allocations[self.activities.index(activity)], self.equal, self.every)


def learn(
    body: SensorSet,
    windows: Floats,
    labels: Sequence[str],
    *,
    share: float = SHARE,
    every: int = EVERY,
    weight: float = WEIGHT,
) -> Model:
    """Learn from full windows, shape (windows, frames, channels), in time order.

    An allocation reads `share` of all samples, and shares them equally in each `every`-th window.
    `weight` is how much the tree minds power.
    """
    if not (0 < share <= 1 and every >= 1 and 0 <= weight <= MAX_WEIGHT):
        raise InputError(
            f"share must be above 0 and at most 1, every at least 1, and weight 0 to {MAX_WEIGHT}."
        )
    activities, numbers = numbered(labels)
    gaussians, transitions = Gaussians.fit(windows, numbers), transitions_of(numbers)
    equal = (max(MIN_COUNT + 1, int(share * body.frames)),) * len(body.sensors)
    allocations = allocations_of(body, gaussians, transitions, equal)
    tree = power_tree(Examples.of(body, windows, activities, numbers), weight)
    still = tuple(name for at, name in enumerate(activities) if _is_still(body, gaussians, at))
    return Model(body, activities, gaussians, transitions, allocations, equal, every, tree, still)


def numbered(labels: Sequence[str]) -> tuple[tuple[str, ...], Indices]:
    """Return the activities and each window's number among them, if they can be learned."""
    tally = Counter(labels)
    if UNKNOWN in tally:
        raise InputError(f"{UNKNOWN!r} is kept for what was never taught. Give it another name.")
    if not 2 <= len(tally) <= MAX_ACTIVITIES:
        found = f"Only {labels[0]!r} is" if len(tally) == 1 else f"{len(tally)} activities are"
        raise InputError(f"{found} labelled. Label 2 to {MAX_ACTIVITIES} activities.")
    check_windows(tally)
    activities = tuple(tally)
    return activities, np.array([activities.index(label) for label in labels])


def check_windows(tally: Mapping[str, int]) -> None:
    """Refuse activities that have too few windows to be learned."""
    if few := [f"{name!r} has {count}" for name, count in tally.items() if count < MIN_WINDOWS]:
        raise InputError(
            f"Too few windows to learn from: activity {', '.join(few[:5])}, and each needs "
            f"{MIN_WINDOWS}. Label more of it, or use shorter windows."
        )


def _is_still(body: SensorSet, gaussians: Gaussians, activity: int) -> bool:
    """Return whether all accelerometers and gyroscopes are at rest, where there are any."""
    spreads = np.exp(gaussians.centre[activity, 1])
    calm = [
        spread < _STILL[kind]
        for channel, spread in zip(body.channels, spreads, strict=True)
        if (kind := kind_of(channel))
    ]
    return bool(calm) and all(calm)
