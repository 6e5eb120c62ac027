import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines import serialization
from pipelines.activity import evaluation
from pipelines.activity.body import Window
from pipelines.activity.evaluator import TreeEvaluator
from pipelines.activity.model import ActivityModel, Belief, classify_by_tree, learn, track
from pipelines.activity.pruning import plain_tree
from pipelines.errors import InputError
from rigs import dsads
from tests.pipelines.activity.wearer import BODY, EXAMPLES, perform, trained


def full(activity):
    return Window.take(BODY, perform([activity])[0], BODY.full)


def test_a_stored_model_follows_a_change_in_every_window():
    model = serialization.load(serialization.dump(trained()), ActivityModel)
    activities = ["walk", "sit", "lie", "stir", "sit", "walk", "stir", "lie"]
    replay = evaluation.allocated(model, perform(activities))
    assert [verdict.activity for _, verdict in replay] == activities


def test_an_untrained_activity_is_unknown_and_is_read_in_equal_shares():
    verdict, _, allocation = track(trained(), Belief("sit"), full("handstand"))
    assert (verdict.activity, verdict.confidence) == ("unknown", 0)
    assert allocation.counts == (25, 25, 25)
    window, _ = TreeEvaluator(BODY, trained().tree).replay(perform(["handstand"])[0])
    assert classify_by_tree(trained(), window).activity == "unknown"


def test_the_last_activity_settles_what_the_sensors_read_cannot():
    window = Window.take(BODY, perform(["sit"])[0], (12, 0, 0))
    for last in ("sit", "stir"):
        assert track(trained(), Belief(last), window)[0].activity == last


@given(st.tuples(*[st.integers(0, 50)] * 3), st.sampled_from([None, "sit", "of another model"]))
def test_any_counts_and_belief_give_a_classification(counts, last):
    window = Window.take(BODY, perform(["walk"])[0], counts)
    for verdict in (track(trained(), Belief(last), window)[0], classify_by_tree(trained(), window)):
        assert 0 <= verdict.confidence <= 1
        assert (verdict.nearest is None) == (max(counts) < 3)


def test_only_activities_without_movement_are_still():
    assert trained().still == ("sit", "lie")


def test_three_windows_train_a_model_even_beside_a_dead_channel():
    labels = ["sit"] * 3 + ["walk"] * 3
    model = learn(BODY, perform(labels, seed=0) * [1, 1, 1, 0], labels)
    windows = perform(labels) * [1, 1, 1, 0]
    replays = evaluation.allocated(model, windows), evaluation.on_demand(model, model.tree, windows)
    for replay in replays:
        assert [verdict.activity for _, verdict in replay] == labels


def test_readings_that_never_change_give_a_tree_that_reads_nothing():
    model = learn(BODY, np.ones((40, 50, 4)), EXAMPLES)
    assert TreeEvaluator(BODY, model.tree).replay(np.ones((50, 4)))[0].counts == (0, 0, 0)


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (["sit"] * 6, "Only 'sit'"),
        (["sit"] * 4 + ["hop"] * 2, "'hop' has 2"),
        (["sit"] * 3 + ["unknown"] * 3, "another name"),
    ],
)
def test_labels_that_cannot_train_a_model_are_named(labels, said):
    with pytest.raises(InputError, match=said):
        learn(BODY, perform(["sit"] * 6), labels)


def test_a_real_person_meets_the_targets(data):
    train, test = dsads.halves(data / "dsads", 1)
    model = learn(dsads.BODY, *train)
    ordinary = plain_tree(evaluation.examples_of(model, *train))
    equal, allocated, blind, thrifty = evaluation.compare(model, ordinary, test.windows()).values()
    assert allocated.accuracy >= max(0.9, equal.accuracy - 0.02)
    assert allocated.samples <= equal.samples / 2
    assert thrifty.accuracy >= max(0.88, blind.accuracy - 0.01)
    assert thrifty.power_mw <= blind.power_mw / 10
