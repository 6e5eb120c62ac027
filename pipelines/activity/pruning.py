"""Finished trees: cost-complexity pruning by cross-validation (Benbasat, 5.2.5)."""

from collections.abc import Callable

import numpy as np

from pipelines.activity.examples import FOLDS, Examples
from pipelines.activity.induction import Branch, grow, sharp, soft
from pipelines.activity.tree import FEATURES, Node, Split, Tree
from pipelines.arrays import Floats, Indices

_HOLD_MJ = 100.0
"""A sensor that is no longer needed stays awake until it has spent this much."""
_MAX_HOLD_S = 600.0


def power_tree(examples: Examples, weight: float) -> Tree:
    """Train a tree that avoids costly sensors, the more so the higher the weight."""
    return _pruned(examples, lambda some: grow(some.augmented(), soft, weight))


def plain_tree(examples: Examples) -> Tree:
    """Train an ordinary tree, which ignores cost."""
    return _pruned(examples, lambda some: grow(some, sharp, 0.0))


def _pruned(examples: Examples, grower: Callable[[Examples], Branch]) -> Tree:
    """Return the smallest tree of those that make the fewest errors on held-out examples."""
    root = priced(grower(examples))
    edges = np.unique([0, *(fork.price for fork in root.forks())])
    prices = np.sqrt(edges[:-1] * edges[1:]) if len(edges) > 1 else edges
    errors = np.zeros(len(prices))
    for fold in range(FOLDS):
        inside = examples.folds == fold
        training, held_out = examples.only(~inside.any(axis=1)), examples.only(inside.all(axis=1))
        trial = priced(grower(training))
        errors += _errors(trial, held_out.values, held_out.labels, prices)
    return _as_data(root, examples, prices[errors == errors.min()].max())


def priced(root: Branch) -> Branch:
    """Give each fork its cost-complexity, by pruning the weakest link repeatedly."""
    for fork in root.forks():
        fork.price = np.inf
    price = 0.0
    while root.children and np.isinf(root.price):
        links: list[tuple[float, Branch]] = []
        _subtree(root, links)
        saved, weakest = min(links, key=lambda link: link[0])
        price = max(price, saved / root.tally.sum())
        for fork in weakest.forks():
            fork.price = min(fork.price, price)
    return root


def _subtree(branch: Branch, links: list[tuple[float, Branch]]) -> tuple[int, int]:
    """Return the errors and leaves that remain, and add each fork's errors saved per leaf."""
    own = int(branch.tally.sum() - branch.tally.max())
    if np.isfinite(branch.price):
        return own, 1
    (low_errors, low_leaves), (high_errors, high_leaves) = (
        _subtree(child, links) for child in branch.children
    )
    errors, leaves = low_errors + high_errors, low_leaves + high_leaves
    links.append(((own - errors) / (leaves - 1), branch))
    return errors, leaves


def _errors(branch: Branch, values: Floats, labels: Indices, prices: Floats) -> Floats:
    """Return how many examples the tree gets wrong, when it is pruned at each price."""
    own = np.full(len(prices), float(np.sum(labels != branch.tally.argmax())))
    if not branch.children:
        return own
    low = values[:, branch.candidate] <= branch.threshold
    sides = zip(branch.children, (low, ~low), strict=True)
    below = sum(_errors(child, values[side], labels[side], prices) for child, side in sides)
    return np.where(branch.price <= prices, own, below)


def _as_data(root: Branch, examples: Examples, price: float) -> Tree:
    queue, nodes = [root], []
    for branch in queue:
        activity = int(branch.tally.argmax())
        confidence = round(float((branch.tally.max() + 1) / (branch.tally.sum() + 2)), 2)
        if branch.price <= price:
            nodes.append(Node(activity, confidence))
        else:
            question = _question(branch, examples)
            nodes.append(Node(activity, confidence, question, len(queue), len(queue) + 1))
            queue += branch.children
    return Tree(examples.activities, tuple(nodes))


def _question(branch: Branch, examples: Examples) -> Split:
    body = examples.body
    sensor, channel, step, feature = examples.candidates[branch.candidate].tolist()
    hold_s = min(_MAX_HOLD_S, _HOLD_MJ / body.sensor_mw(sensor, body.frames // step))
    hold = max(1, round(hold_s / body.window_s))
    threshold = float(f"{branch.threshold:.7g}")  # As much as a 32-bit float holds.
    return Split(sensor, channel, step, FEATURES[feature], threshold, hold)
