from itertools import combinations, permutations

import numpy as np
import pytest

from pipelines.sampling.pcss.selection import best_cover

SENSORS, TARGETS = 5, 9


def survives(target, queue, live, predicts, tolerate):
    """Whether a target is still predicted if its sample fails, and any `tolerate` − 1 others."""
    for failed in combinations(range(SENSORS), tolerate - 1):
        working = [sensor for sensor in range(SENSORS) if sensor not in failed]
        read = [sensor for sensor in queue if sensor in working][:1]
        if not (live[working, target].any() or predicts[read, target].any()):
            return False
    return True


@pytest.mark.parametrize("tolerate", [1, 2, 3])
def test_no_queue_of_stand_ins_saves_more_than_the_one_found(tolerate):
    random = np.random.default_rng(tolerate)
    for _ in range(25):
        worth = random.uniform(0.1, 1, TARGETS)
        live = random.random((SENSORS, TARGETS)) < random.uniform(0, 0.4)
        predicts = random.random((SENSORS, TARGETS)) < random.uniform(0.2, 0.9)
        safe = {
            queue: [survives(target, queue, live, predicts, tolerate) for target in range(TARGETS)]
            for length in range(tolerate + 1)
            for queue in permutations(range(SENSORS), length)
        }
        cover = best_cover(worth, live, predicts, tolerate)
        assert cover.worth == pytest.approx(max(worth @ saved for saved in safe.values()))
        assert cover.covered.tolist() == safe[cover.stand_ins]


def test_two_targets_cannot_count_on_different_stand_ins_in_one_slot():
    live = np.array([[True, True], [False, False], [False, False]])
    predicts = np.array([[False, False], [True, False], [False, True]])
    cover = best_cover(np.array([1.0, 2.0]), live, predicts, tolerate=2)
    assert (cover.covered.tolist(), cover.stand_ins) == ([False, True], (2,))
