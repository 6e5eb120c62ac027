"""Replaying a recording under each method, with the code that devices and the gateway run."""

from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from pipelines.activity.body import Counts, Window
from pipelines.activity.evaluator import TreeEvaluator
from pipelines.activity.examples import Examples
from pipelines.activity.model import (
    UNKNOWN,
    ActivityModel,
    Belief,
    Classification,
    classify_by_tree,
    numbered,
    track,
)
from pipelines.activity.pruning import power_tree
from pipelines.activity.stream import Windows
from pipelines.activity.tree import Tree
from pipelines.arrays import Floats

WEIGHTS = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0)

Classified = Iterator[tuple[Counts, Classification]]
"""What was read of each window, and how it was classified."""


class Answer(msgspec.Struct, frozen=True):
    start_s: float
    activity: str
    confidence: float
    nearest: str | None


class MethodScore(msgspec.Struct, frozen=True):
    """What a method cost, and how often it was right."""

    power_mw: float
    samples: int
    accuracy: float | None
    """Over the labelled windows, if there are any."""
    unknown: float
    """The share of windows that were classified as `unknown`."""
    windows: list[Answer]


class TradeoffPoint(msgspec.Struct, frozen=True):
    """One tree on the trade-off curve."""

    weight: float
    power_mw: float
    samples: int
    accuracy: float | None
    nodes: int
    sensors: list[str]


def examples_of(model: ActivityModel, training: Floats, labels: Sequence[str]) -> Examples:
    """Return the examples that the model's tree was trained on, to grow others from."""
    return Examples.of(model.body, training, *numbered(labels))


def compare(model: ActivityModel, plain: Tree, test: Windows) -> dict[str, MethodScore]:
    """Score both methods, and the baseline of each."""
    replays = {
        "equal": fixed(model, test.values, model.body.full),
        "allocated": allocated(model, test.values),
        "plain_tree": always_awake(model, plain, test.values),
        "power_tree": on_demand(model, model.tree, test.values),
    }
    return {name: score(model, test, replay) for name, replay in replays.items()}


def curve(
    model: ActivityModel, examples: Examples, test: Windows, weights: Iterable[float] = WEIGHTS
) -> Iterator[TradeoffPoint]:
    """Learn and score a power tree for each weight."""
    for weight in weights:
        tree = power_tree(examples, weight)
        found = score(model, test, on_demand(model, tree, test.values))
        names = [model.body.sensors[sensor].name for sensor in tree.sensors]
        yield TradeoffPoint(
            weight, found.power_mw, found.samples, found.accuracy, len(tree.nodes), names
        )


def fixed(model: ActivityModel, windows: Floats, counts: Counts) -> Classified:
    belief = Belief()
    for full in windows:
        result, belief, _ = track(model, belief, Window.take(model.body, full, counts))
        yield counts, result


def allocated(model: ActivityModel, windows: Floats) -> Classified:
    """Read each window under the allocation that the one before it led to."""
    belief, allocation = Belief(), model.allocation(None)
    for number, full in enumerate(windows):
        counts = allocation.counts_at(number)
        result, belief, allocation = track(model, belief, Window.take(model.body, full, counts))
        yield counts, result


def always_awake(model: ActivityModel, tree: Tree, windows: Floats) -> Classified:
    """Read all of every sensor that a tree uses, as for Benbasat's naive trees (table 7.7)."""
    model, used = msgspec.structs.replace(model, tree=tree), tree.sensors
    counts = tuple(count * (sensor in used) for sensor, count in enumerate(model.body.full))
    for full in windows:
        yield counts, classify_by_tree(model, Window.take(model.body, full, counts))


def on_demand(model: ActivityModel, tree: Tree, windows: Floats) -> Classified:
    """Run a tree as a device does."""
    model, runner = msgspec.structs.replace(model, tree=tree), TreeEvaluator(model.body, tree)
    for full in windows:
        window, _ = runner.replay(full)
        yield window.counts, classify_by_tree(model, window)


def is_right(model: ActivityModel, answer: str, label: str) -> bool:
    """Return whether an answer is the label or, if the model lacks that activity, `unknown`."""
    return answer == (label if label in model.activities else UNKNOWN)


def score(model: ActivityModel, test: Windows, replay: Classified) -> MethodScore:
    """Score a replay. Only here are the test labels used."""
    counts, results = zip(*replay, strict=True)
    right = [
        is_right(model, result.activity, label)
        for result, label in zip(results, test.labels, strict=True)
        if label is not None
    ]
    return MethodScore(
        power_mw=float(np.mean(list(map(model.body.power_mw, counts, [None, *counts])))),
        samples=sum(map(model.body.samples, counts)),
        accuracy=float(np.mean(right)) if right else None,
        unknown=float(np.mean([result.activity == UNKNOWN for result in results])),
        windows=[
            Answer(start_s, result.activity, result.confidence, result.nearest)
            for start_s, result in zip(test.start_s.tolist(), results, strict=True)
        ],
    )
