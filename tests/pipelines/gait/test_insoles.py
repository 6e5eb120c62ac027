import csv

import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import MOTICON_16, PEDAR_99, ULTRAFLEX_8, built_in


def test_ultraflex_has_the_sides_and_regions_of_its_data_set():
    assert ULTRAFLEX_8.on_side("lateral").tolist() == [1, 3, 5]
    assert ULTRAFLEX_8.on_side("medial").tolist() == [2, 4, 6]
    assert ULTRAFLEX_8.in_region("heel").tolist() == [0, 1, 2]
    assert ULTRAFLEX_8.in_region("forefoot").tolist() == [5, 6, 7]


def test_pedar_lies_as_the_published_outlines_do(data):
    with (data / "pedar" / "polygons_normalised.csv").open() as file:
        left = [row for row in csv.DictReader(file) if row["foot"] == "L"]
    across, along = np.array([(float(row["cx"]), float(row["cy"])) for row in left]).T
    x, y = PEDAR_99.positions.T
    assert np.corrcoef(x, -across)[0, 1] > 0.99  # On a left foot, medial is to the right.
    assert np.corrcoef(y, along)[0, 1] > 0.999
    assert len(PEDAR_99.on_side("medial")) == len(PEDAR_99.on_side("lateral")) == 43


def test_moticon_gives_the_vendors_centre_of_pressure(data):
    table = np.genfromtxt(data / "moticon" / "normal.txt", delimiter="\t", encoding="utf-8")
    loaded = table[table[:, 23] > 200]
    x, y = (loaded[:, 1:17] @ MOTICON_16.positions / loaded[:, 1:17].sum(axis=1)[:, None]).T
    assert np.corrcoef(y, loaded[:, 24])[0, 1] > 0.99
    assert np.corrcoef(x, -loaded[:, 25])[0, 1] > 0.95


def test_an_unknown_name_is_answered_with_the_known_ones():
    with pytest.raises(InputError, match="pedar-99"):
        built_in("pedar")
