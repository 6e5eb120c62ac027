"""One wearer's activity model: training it, and classifying a window with it on the gateway."""

from collections import Counter
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from pipelines.activity.allocation import SampleAllocation, allocations_of, transitions_of
from pipelines.activity.body import Counts, SensorSet, Window, kind_of
from pipelines.activity.examples import Examples
from pipelines.activity.gaussians import MIN_COUNT, Gaussians
from pipelines.activity.pruning import power_tree
from pipelines.activity.tree import Tree
from pipelines.arrays import Floats, Indices
from pipelines.errors import InputError
from pipelines.lazy import special

UNKNOWN = "unknown"
MIN_WINDOWS = 3
MAX_ACTIVITIES = 50
SHARE = 0.5
EVERY = 4
WEIGHT = 3.0
MAX_WEIGHT = 30

_STILL = {"acc": 0.5, "gyro": 0.25}
"""The standard deviation, in m/s² and rad/s, under which a channel is at rest."""


class ActivityModel(msgspec.Struct, frozen=True):
    """Activities are numbered in the order of `activities`: that of their first appearance."""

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

    def allocation(self, activity: str | None) -> SampleAllocation:
        """Return how to read during an activity: in equal shares if the model does not have it."""
        if activity not in self.activities:
            return SampleAllocation(self.equal, self.equal, self.every)
        return SampleAllocation(
            self.allocations[self.activities.index(activity)], self.equal, self.every
        )


def learn(
    body: SensorSet,
    windows: Floats,
    labels: Sequence[str],
    *,
    share: float = SHARE,
    every: int = EVERY,
    weight: float = WEIGHT,
) -> ActivityModel:
    """Learn from full windows, shape (windows, frames, channels), in time order.

    An allocation reads `share` of all samples, and shares them equally in each `every`-th window.
    `weight` is the exponent on power in the tree's choice of splits.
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
    return ActivityModel(
        body, activities, gaussians, transitions, allocations, equal, every, tree, still
    )


def numbered(labels: Sequence[str]) -> tuple[tuple[str, ...], Indices]:
    """Return the activities and each window's number among them, if they can be learned."""
    tally = Counter(labels)
    if UNKNOWN in tally:
        raise InputError(f"{UNKNOWN!r} is reserved for untrained activities. Use another name.")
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
    at_rest = [
        spread < _STILL[kind]
        for channel, spread in zip(body.channels, spreads, strict=True)
        if (kind := kind_of(channel))
    ]
    return bool(at_rest) and all(at_rest)


_TEMPER = 4.0
"""The channels are not independent, so their log likelihood is divided by this."""


class Belief(msgspec.Struct, frozen=True):
    """All that is carried from one window to the next."""

    activity: str | None = None


class Classification(msgspec.Struct, frozen=True):
    """A window's activity."""

    activity: str
    """One of the model's, or `unknown`."""
    confidence: float
    """From 0 to 1, and 0 for `unknown`."""
    nearest: str | None
    """The likeliest of the model's activities. None if too little was read."""


def track(
    model: ActivityModel, belief: Belief, window: Window
) -> tuple[Classification, Belief, SampleAllocation]:
    """Classify a window under any counts. Return also the new belief and the next allocation."""
    result = Classification(UNKNOWN, 0.0, None)
    if evidence := model.gaussians.weigh(model.body, window):
        scores = evidence.log_likelihoods / _TEMPER
        if belief.activity in model.activities:
            scores += np.log(model.transitions[model.activities.index(belief.activity)])
        chances = special.softmax(scores)
        result = _classification(model.activities[chances.argmax()], chances.max(), evidence.novel)
    return result, Belief(result.activity), model.allocation(result.activity)


def classify_by_tree(model: ActivityModel, window: Window) -> Classification:
    """Classify a window that the model's tree read. It ends at the same node as on the device."""
    node = model.tree.follow(model.body, window)[-1]
    if not (evidence := model.gaussians.weigh(model.body, window)):
        return Classification(UNKNOWN, 0.0, None)
    return _classification(model.activities[node.activity], node.confidence, evidence.novel)


def _classification(nearest: str, confidence: float, novel: bool) -> Classification:
    if novel:
        return Classification(UNKNOWN, 0.0, nearest)
    return Classification(nearest, round(float(confidence), 3), nearest)
