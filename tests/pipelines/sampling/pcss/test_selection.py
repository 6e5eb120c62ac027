"""PCSS and CIIR on cases small enough to work by hand."""

import numpy as np
from scipy.sparse import csr_array

from pipelines.gait.layout import Layout, Sensor
from pipelines.sampling.pcss.goals import Goals, Tuning
from pipelines.sampling.pcss.selection import Selection, refine
from pipelines.sampling.plan import Task
from pipelines.sampling.schedule import schedule_of


def empty(likelihood, *, spread=None, maps=(), costs=None, features=None, twins=(), tolerate=0):
    """Goal `s` belongs to sensor `s`. `maps` pairs an (frame, sensor) with one that it predicts."""
    likelihood = np.array(likelihood, dtype=float)
    sensors, epochs = likelihood.shape
    goal, epoch = np.nonzero(likelihood)
    equivalent = np.eye(sensors, dtype=bool)
    for pair in twins:
        equivalent[np.ix_(pair, pair)] = True
    kinds = np.array(features or [0] * sensors)
    goals = Goals(
        ("maximum", "onset")[: kinds.max() + 1],
        kinds,
        np.arange(sensors),
        np.array(spread or [1.0] * sensors),
        equivalent,
        goal,
        epoch,
        likelihood[goal, epoch],
    )
    links = np.eye(epochs * sensors).reshape(epochs, sensors, epochs, sensors)
    for sample, target in maps:
        links[*sample, *target] = 1
    predicts = csr_array(links[:, :, epoch, goal].reshape(epochs * sensors, -1))
    parts = tuple(Sensor(0, 0, "heel", cost=cost) for cost in costs or [1] * sensors)
    task = Task(Layout("toy", "N", 20, parts), 50, tolerate=tolerate)
    return Selection(goals, predicts, predicts, task, Tuning(coverages=(0.3, 0.6, 0.9)))


def filled(selection, k):
    return schedule_of(selection.filled(np.ones(len(selection.costs), dtype=bool), k).chosen)


def test_the_wider_spread_wins_a_slot_and_idle_frames_stay_empty():
    assert filled(empty([[0, 1, 0], [0, 1, 0]], spread=[0.5, 1]), k=1) == ((), (1,), ())


def test_a_sample_that_predicts_two_targets_beats_reading_either():
    selection = empty([[0, 1], [0, 1], [0, 0.01]], maps=[((0, 2), (1, 0)), ((0, 2), (1, 1))])
    assert filled(selection, k=2) == ((2,), (2,))


def test_two_cheap_sensors_beat_one_that_takes_all_the_power():
    assert filled(empty([[1], [1], [1]], spread=[1, 0.6, 0.6], costs=[2, 1, 1]), k=2) == ((1, 2),)


def test_each_feature_gets_its_turn_however_small_its_spread():
    selection = empty([[1], [1], [1]], spread=[1, 0.9, 0.1], features=[0, 0, 1])
    assert filled(selection, k=2) == ((0, 2),)


def test_refinement_gives_up_one_half_covered_goal_to_finish_another():
    selection = empty([[0.7, 0.3, 0], [0, 0.5, 0.5], [0, 0, 1]], spread=[0.4, 0.9, 1])
    assert filled(selection, k=1) == ((0,), (1,), (2,))
    assert schedule_of(refine(selection, k=1).chosen) == ((0,), (0,), (2,))


def test_the_threshold_starts_afresh_for_each_k():
    selection = empty([[0.5, 0.5]] * 3, spread=[1, 0.9, 0.8])
    assert schedule_of(refine(selection, k=2).chosen) == ((0, 1), (0, 1))


def test_a_goal_that_a_covered_one_explains_is_passed_over():
    selection = empty([[1], [1], [1]], spread=[1, 0.9, 0.5], twins=[(0, 1)])
    assert schedule_of(refine(selection, k=2).chosen) == ((0, 2),)


def test_a_target_with_no_back_up_is_left_for_one_that_has_a_stand_in():
    selection = empty([[1], [1], [1]], spread=[1, 0.5, 0.1], maps=[((0, 2), (0, 1))], tolerate=1)
    done = refine(selection, k=1)
    assert done.covered.tolist() == [False, True, False]
    assert done.stand_ins in ({1: (2,)}, {2: (1,)})
    assert schedule_of(refine(selection, k=2).chosen) == ((1, 2),)  # Spare power reads it anyway.
