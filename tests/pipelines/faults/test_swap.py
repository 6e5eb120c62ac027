import numpy as np
import pytest

from pipelines.faults.swap import Calibration, mirror_of, swaps
from pipelines.gait.insoles import MOTICON_16, PEDAR_99, ULTRAFLEX_8

LEFT = np.array([200.0, 150, 40, 90, 10, 170, 60, 100])
RIGHT = np.array([90.0, 170, 110, 20, 5, 120, 230, 20])
ACROSS = [0, 2, 1, 4, 3, 6, 5, 7]


def judged(*later):
    pairs = [("left", LEFT), ("right", RIGHT), *later]
    return swaps([Calibration(foot, ULTRAFLEX_8, loads) for foot, loads in pairs])[2:]


@pytest.mark.parametrize(
    ("loads", "swap"),
    [
        (1.3 * LEFT, None),
        (LEFT * [1, 1, 1, 1, 1, 1, 2, 1], None),
        (0 * LEFT, None),
        (0.8 * RIGHT, "other_foot"),
        (RIGHT[ACROSS], "other_foot_mirrored"),
        (LEFT[ACROSS], "mirrored"),
    ],
)
def test_a_calibration_is_named_by_what_it_is_most_like(loads, swap):
    assert judged(("left", loads)) == [swap]


def test_a_swap_lasts_through_new_calibrations_and_swapping_back_is_none():
    swapped, back = [("left", RIGHT), ("right", LEFT)], [("left", LEFT), ("right", RIGHT)]
    assert judged(*swapped, *swapped, *back) == ["other_foot"] * 4 + [None] * 2


def test_shoes_of_different_layouts_are_not_compared():
    other = Calibration("right", MOTICON_16, np.resize(RIGHT, 16))
    own = [Calibration("left", ULTRAFLEX_8, loads) for loads in (LEFT, RIGHT)]
    assert swaps([other, *own]) == [None] * 3


def test_the_mirror_turns_each_row_of_sensors_round():
    assert mirror_of(ULTRAFLEX_8).tolist() == ACROSS
    assert mirror_of(PEDAR_99)[26:33].tolist() == [32, 31, 30, 29, 28, 27, 26]
