"""Replaying a recording under each method, with the code that devices and the gateway run."""

from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from pipelines.activity.evaluator import TreeEvaluator
from pipelines.activity.examples import Examples
from pipelines.activity.model import UNKNOWN, Model, numbered
from pipelines.activity.pruning import power_tree
from pipelines.activity.stream import Windows
from pipelines.activity.tracking import Belief, Verdict, judge, track
from pipelines.activity.tree import Tree
from pipelines.activity.window import Counts, Window
from pipelines.arrays import Floats

WEIGHTS = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0)

Replay = Iterator[tuple[Counts, Verdict]]
"""What was read of each window, and what it was taken for."""


class Answer(msgspec.Struct, frozen=True):
    """One window's activity."""

    start_s: float
    activity: str
    confidence: float
    nearest: str | None


class Outcome(msgspec.Struct, frozen=True):
    """What a method cost, and how often it was right."""

    power_mw: float
    samples: int
    accuracy: float | None
    """Over the labelled windows, if there are any."""
    unknown: float
    """The share of windows that were called so."""
    windows: list[Answer]


class Point(msgspec.Struct, frozen=True):
    """One tree on the trade-off curve."""

    weight: float
    power_mw: float
    samples: int
    accuracy: float | None
    nodes: int
    sensors: list[str]


def examples_of(model: Model, lessons: Floats, labels: Sequence[str]) -> Examples:
    """Return what the model's tree learned from, to grow others beside it."""
    return Examples.of(model.body, lessons, *numbered(labels))


def compare(model: Model, plain: Tree, test: Windows) -> dict[str, Outcome]:
    """Score both methods, and the baseline of each."""
    replays = {
        "equal": fixed(model, test.values, model.body.full),
        "allocated": allocated(model, test.values),
        "plain_tree": always_awake(model, plain, test.values),
        "power_tree": on_demand(model, model.tree, test.values),
    }
    return {name: score(model, test, replay) for name, replay in replays.items()}


def curve(
    model: Model, examples: Examples, test: Windows, weights: Iterable[float] = WEIGHTS
) -> Iterator[Point]:
    """Learn and score a power tree for each weight."""
    for weight in weights:
        tree = power_tree(examples, weight)
        found = score(model, test, on_demand(model, tree, test.values))
        names = [model.body.sensors[sensor].name for sensor in tree.sensors]
        yield Point(weight, found.power_mw, found.samples, found.accuracy, len(tree.nodes), names)


def fixed(model: Model, windows: Floats, counts: Counts) -> Replay:
    """Read every window alike."""
    belief = Belief()
    for full in windows:
        verdict, belief, _ = track(model, belief, Window.take(model.body, full, counts))
        yield counts, verdict


def allocated(model: Model, windows: Floats) -> Replay:
    """Read each window under the allocation that the one before it led to."""
    belief, allocation = Belief(), model.allocation(None)
    for number, full in enumerate(windows):
        counts = allocation.counts_at(number)
        verdict, belief, allocation = track(model, belief, Window.take(model.body, full, counts))
        yield counts, verdict


def always_awake(model: Model, tree: Tree, windows: Floats) -> Replay:
    """Read all of every sensor that a tree uses, as for Benbasat's naive trees (table 7.7)."""
    model, used = msgspec.structs.replace(model, tree=tree), tree.sensors
    counts = tuple(count * (sensor in used) for sensor, count in enumerate(model.body.full))
    for full in windows:
        yield counts, judge(model, Window.take(model.body, full, counts))


def on_demand(model: Model, tree: Tree, windows: Floats) -> Replay:
    """Run a tree as a device does."""
    model, runner = msgspec.structs.replace(model, tree=tree), TreeEvaluator(model.body, tree)
    for full in windows:
        window, _ = runner.replay(full)
        yield window.counts, judge(model, window)


def is_right(model: Model, answer: str, label: str) -> bool:
    """Return whether an answer is the label or, if that was never taught, `unknown`."""
    return answer == (label if label in model.activities else UNKNOWN)


def score(model: Model, test: Windows, replay: Replay) -> Outcome:
    """Add up a replay. Only here are the labels looked at."""
    counts, verdicts = zip(*replay, strict=True)
    right = [
        is_right(model, verdict.activity, label)
        for verdict, label in zip(verdicts, test.labels, strict=True)
        if label is not None
    ]
    return Outcome(
        power_mw=float(np.mean(list(map(model.body.power_mw, counts, [None, *counts])))),
        samples=sum(map(model.body.samples, counts)),
        accuracy=float(np.mean(right)) if right else None,
        unknown=float(np.mean([verdict.activity == UNKNOWN for verdict in verdicts])),
        windows=[
            Answer(start_s, verdict.activity, verdict.confidence, verdict.nearest)
            for start_s, verdict in zip(test.start_s.tolist(), verdicts, strict=True)
        ],
    )
