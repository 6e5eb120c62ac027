import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeClassifier

from pipelines.activity.body import Cost, SensorSet, Window
from pipelines.activity.evaluator import TreeEvaluator
from pipelines.activity.examples import Examples
from pipelines.activity.induction import grow, sharp
from pipelines.activity.model import numbered
from pipelines.activity.pruning import plain_tree, power_tree, priced
from pipelines.activity.tree import Node, Split, Tree
from tests.pipelines.activity.wearer import BODY, EXAMPLES, HIP, MOTIONS, WRIST, perform, trained

TREE = Tree(
    ("lie", "sit", "stir"),
    (
        Node(1, 0.4, Split(HIP, 1, 4, "mean", 5.0, hold=1), 1, 2),
        Node(0, 1.0),
        Node(1, 0.5, Split(WRIST, 0, 1, "deviation", 0.5, hold=2), 3, 4),
        Node(1, 1.0),
        Node(2, 1.0),
    ),
)


def examples_of(windows, labels, body=BODY):
    return Examples.of(body, windows, *numbered(labels))


def run(activities, body=BODY):
    """Return the frames read of the gyroscope in each window, and the answers."""
    runner = TreeEvaluator(body, TREE)
    ends = [runner.replay(full) for full in perform(activities)]
    return [w.counts[WRIST] for w, _ in ends], [TREE.activities[n.activity] for _, n in ends]


@pytest.mark.parametrize("seed", range(5))
def test_each_split_is_as_good_as_scikit_learns(seed):
    random = np.random.default_rng(seed)
    labels = random.integers(4, size=80)
    values = (random.normal(size=(80, 3)) + labels[:, None] / 2).round(1)
    for column, (gain, threshold) in enumerate(zip(*sharp(values, labels), strict=True)):
        stump = DecisionTreeClassifier(criterion="entropy", max_depth=1)
        theirs = stump.fit(values[:, [column]], labels).tree_
        after = theirs.impurity[1:] @ theirs.n_node_samples[1:] / 80
        assert gain / np.log(2) == pytest.approx(theirs.impurity[0] - after)
        assert threshold == pytest.approx(theirs.threshold[0], abs=1e-6)


def test_pruning_at_a_price_leaves_the_cheapest_of_all_subtrees():
    root = priced(grow(examples_of(perform(["sit"] * 40), EXAMPLES), sharp, 0))

    def cost(branch, price, search):
        leaf = (branch.tally.sum() - branch.tally.max()) / root.tally.sum() + price
        below = sum(cost(child, price, search) for child in branch.children) or np.inf
        return min(leaf, below) if search else leaf if branch.price <= price else below

    assert len(list(root.forks())) > 10
    for price in np.geomspace(0.001, 0.2, 15):
        assert cost(root, price, search=False) == pytest.approx(cost(root, price, search=True))


def test_cross_validation_prunes_what_only_noise_grew():
    labels = ["lie"] * 20 + ["a", "a", "b", "b"] * 10
    examples = examples_of(perform(["lie"] * 20 + ["sit"] * 40), labels)
    grown = len(list(grow(examples, sharp, 0).forks()))
    assert 1 <= len(plain_tree(examples).nodes) // 2 < grown


@pytest.mark.parametrize(("apart", "step"), [(30, 4), (5, 1)])
def test_a_weight_takes_the_cheap_sensor_and_a_low_rate_if_the_margin_is_wide(apart, step):
    body = SensorSet.of(["dear", "cheap"], 25, 2, {"dear": Cost(20), "cheap": Cost(1)})
    windows = np.random.default_rng(0).normal(size=(20, 50, 2))
    windows[10:] += [300, apart]
    examples = examples_of(windows, ["a"] * 10 + ["b"] * 10, body)
    blind, thrifty = (power_tree(examples, weight).nodes[0].question for weight in (0, 3))
    assert (blind.sensor, blind.step) == (0, 1)
    assert (thrifty.sensor, thrifty.step) == (1, step)


def test_a_dear_sensor_is_asked_only_where_no_cheap_one_tells():
    tree = trained().tree
    for activity, asked in [("lie", False), ("walk", False), ("sit", True), ("stir", True)]:
        *forks, leaf = tree.follow(BODY, Window.take(BODY, perform([activity])[0], BODY.full))
        assert tree.activities[leaf.activity] == activity
        assert (WRIST in [node.question.sensor for node in forks]) == asked


def test_a_sensor_wakes_within_the_window_and_sleeps_after_its_hold():
    activities = ["lie", "stir", "sit", "lie", "lie", "lie"]
    # The first glance comes after 10 frames, and waking takes one more.
    assert run(activities) == ([0, 39, 50, 50, 50, 0], activities)


def test_a_slow_sensor_gives_nothing_until_it_is_awake():
    body = SensorSet.of(BODY.channels, 25, 2, {"gyro": Cost(22, wake_s=2.4)})
    assert run(["stir"] * 4, body) == ([0, 0, 40, 50], ["sit", "sit", "stir", "stir"])


@settings(max_examples=25)
@given(st.lists(st.sampled_from(list(MOTIONS)), min_size=1, max_size=5))
def test_the_gateway_gets_just_what_was_read_and_ends_at_the_same_node(activities):
    tree = msgspec.json.decode(msgspec.json.encode(trained().tree), type=Tree)
    runner = TreeEvaluator(BODY, tree)
    for full in perform(activities):
        asked = [[] for _ in BODY.sensors]

        def read(sensor, frames, full=full, asked=asked):
            asked[sensor] += frames
            return full[frames, BODY.columns[sensor]]

        window, node = runner.run(read)
        assert asked == [list(BODY.frames_read(count)) for count in window.counts]
        received = Window.unpack(BODY, window.counts, window.samples)
        assert trained().tree.follow(BODY, received)[-1] == node
