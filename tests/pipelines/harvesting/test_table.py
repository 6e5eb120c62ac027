import re

import msgspec
import numpy as np
import pytest

from pipelines.harvesting.cycle import NEVER
from pipelines.harvesting.table import Table, switch
from tests.conftest import ROOT

MANUAL = (ROOT / "docs/reference/shoe-protocol.md").read_text(encoding="utf-8")
TABLE = msgspec.json.decode(re.search(r'\{"generators".*?\}', MANUAL, re.DOTALL)[0], type=Table)


def stance(frames=30, **readings):
    """Readings are named like at_6_on_2, for epoch 6 and sensor 2."""
    field = np.zeros((frames, 16))
    for name, value in readings.items():
        field[tuple(map(int, name.split("_")[1::2]))] = value
    return field


def test_the_manuals_table_does_what_the_manual_says():
    field = stance(at_14_on_9=500, at_17_on_9=119, at_18_on_9=120, at_12_on_1=40, at_16_on_8=80)
    charge, discharge, read = switch(TABLE, field)
    assert charge.tolist() == [7, 21, 24]
    assert discharge.tolist() == [NEVER] * 3
    assert np.argwhere(read).tolist() == [[12, 1], [15, 9], [16, 8], [16, 9], [17, 9], [18, 9]]


def test_a_watch_that_never_fires_or_a_reading_that_never_comes_means_no_charge():
    assert switch(TABLE, stance(at_26_on_9=500)).charge[1] == NEVER
    assert switch(TABLE, stance(16)).charge.tolist() == [7, NEVER, NEVER]


def test_a_table_fits_only_an_insole_that_has_its_sensors():
    assert (TABLE.fits(14), TABLE.fits(13)) == (True, False)


def test_a_table_in_samples_decides_as_it_did_in_the_layouts_unit():
    random = np.random.default_rng(0)
    scale = random.uniform(0.01, 3, 16)
    converted = TABLE.in_samples(scale.tolist())
    for samples in (random.uniform(0, 135, (40, 30, 16)) / scale).round():
        assert (switch(converted, samples).charge == switch(TABLE, samples * scale).charge).all()


@pytest.mark.parametrize(
    "rule",
    [
        [[5, 9], None, [1], [[5, 0, 1]]],  # It would charge as it reads.
        [[5, 9], None, [], []],
        [[5, 7, 9], None, [2, 1], []],
        [[0], 0],
        [[3], 1],
    ],
)
def test_a_rule_that_a_shoe_could_not_follow_is_refused(rule):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert({"generators": [[0, 3, 900, rule]], "watches": [[0, 1, 2, 3]]}, Table)
