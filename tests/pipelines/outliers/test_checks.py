import re

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.gait.stride import Contact
from pipelines.outliers.checks import (
    LARGEST,
    MOST_PROBES,
    Approach,
    Band,
    Checks,
    Probe,
    follow,
)
from pipelines.sampling.schedule import mask_of
from tests.conftest import ROOT

PAGE = (ROOT / "docs/reference/shoe-protocol.md").read_text(encoding="utf-8")
SENSORS = 3
FIRST_SENSOR = ((0,),)
AT_TEN = Band(centre=10, slack=2, weight=0.25)


def column(*readings):
    return np.array(readings, dtype=float)[:, None]


def probing(*epochs):
    return Checks(tuple(Probe(epoch, 0, AT_TEN) for epoch in epochs))


@st.composite
def cases(draw):
    """Checks, a schedule, a stance and an approach. About half of them trip."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    cycle = random.random((draw(st.integers(1, 6)), SENSORS)) < 0.5
    schedule = tuple(tuple(np.flatnonzero(row).tolist()) for row in cycle)

    def band():
        return Band(random.uniform(8, 12), random.uniform(0, 4), random.uniform(0, 0.1))

    cells = np.argwhere(random.random((12, SENSORS)) < 0.6).tolist()
    probes = tuple(
        Probe(*cell, band(), int(random.integers(at or 1)), random.normal() if at else 0.0)
        for at, cell in enumerate(cells)
    )
    checks = Checks(probes, band(), band(), draw(st.none() | st.integers(0, 5)))
    field = random.normal(10, 4, (draw(st.integers(1, 16)), SENSORS))
    approach = draw(st.none() | st.builds(Approach, st.integers(1, 25), st.integers(1, 25)))
    return checks, schedule, field, approach


def firmware(checks, schedule, field, approach):
    """The manual's rule, one epoch at a time, on the message as it is decoded from the wire."""
    wire = msgspec.json.decode(msgspec.json.encode(checks))
    score, misses, tripped_at = 0, {}, None

    def judge(band, value, expected_miss=0):
        nonlocal score
        centre, slack, weight = band
        score += weight * max(abs(value - centre - expected_miss) - slack, 0)
        band[0] += np.clip(value - centre, -slack, slack) / 8
        return value - centre

    if approach:
        judge(wire["swing"], approach.swing)
        judge(wire["stance"], approach.stance)
    for now, frame in enumerate(field):
        late = "overtime" in wire and now >= int(wire["stance"][0]) + wire["overtime"]
        if tripped_at is None and (score > 1 or late):
            tripped_at = now
        for at, (epoch, sensor, band, source, slope) in enumerate(wire.get("probes", [])):
            if epoch == now and sensor in schedule[now % len(schedule)]:
                misses[at] = float(judge(band, frame[sensor], slope * misses.get(source, 0)))
    return tripped_at, [wire["swing"], wire["stance"], *(p[2] for p in wire.get("probes", []))]


def test_the_manuals_worked_example():
    (example,) = [code for code in re.findall(r"```json\n([^`]*)", PAGE) if '"checks"' in code]
    message = msgspec.json.decode(example)
    checks = msgspec.convert(message["checks"], Checks)
    field = np.zeros((60, 8))
    field[0, 0], field[1, 6], field[2, 0] = 60, 70, 200

    tripped_at, moved = follow(checks, message["schedule"], field, Approach(stance=68, swing=46))

    assert tripped_at == 3
    assert [moved.swing.centre, moved.stance.centre] == [40.5, 69.75]
    assert [probe.band.centre for probe in moved.probes] == [96.25, 2.5, 395]
    assert follow(checks, message["schedule"], field).full_from is None  # 0.1 + 0.4 + 0.4 alone.


@given(cases())
def test_it_agrees_with_firmware_that_goes_epoch_by_epoch(case):
    tripped_at, moved = follow(*case)
    expected_at, expected_bands = firmware(*case)
    bands = [moved.swing, moved.stance, *(probe.band for probe in moved.probes)]
    assert tripped_at == expected_at
    np.testing.assert_allclose(msgspec.to_builtins(bands), expected_bands)


@given(cases())
def test_readings_that_the_schedule_skips_change_nothing(case):
    checks, schedule, field, approach = case
    other = np.where(mask_of(schedule, *field.shape), field, 1e6)
    assert follow(checks, schedule, other, approach) == follow(*case)


@given(cases(), st.integers(1, 30), st.floats(-1e3, 1e3))
def test_nothing_from_the_trip_on_changes_it_not_even_the_stances_length(case, more, reading):
    checks, schedule, field, approach = case
    if (tripped_at := follow(*case).full_from) is not None:
        other = np.vstack([field[:tripped_at], np.full((more, SENSORS), reading)])
        assert follow(checks, schedule, other, approach).full_from == tripped_at


@given(cases())
def test_a_stance_cut_short_trips_at_the_same_epoch_or_not_at_all(case):
    checks, schedule, field, approach = case
    tripped_at = follow(*case).full_from
    for frames in range(1, len(field)):
        reached = tripped_at is not None and tripped_at < frames
        expected = tripped_at if reached else None
        assert follow(checks, schedule, field[:frames], approach).full_from == expected


def test_a_wild_reading_brings_every_sensor_from_the_next_epoch():
    assert follow(probing(0, 1, 2), FIRST_SENSOR, column(10, 99, 10, 10)).full_from == 2


def test_small_misses_on_either_side_add_up_until_they_pass_one():
    field = column(14, 6, 14, 10, 10)  # Half a point each.
    assert follow(probing(0, 1, 2, 3), FIRST_SENSOR, field).full_from == 3


def test_a_miss_that_an_earlier_one_foretold_is_no_surprise():
    checks = Checks((Probe(0, 0, AT_TEN), Probe(1, 0, AT_TEN, source=0, slope=4)))
    assert follow(checks, FIRST_SENSOR, column(12, 18, 10)).full_from is None
    assert follow(checks, FIRST_SENSOR, column(12, 10, 10)).full_from == 2


def test_a_stance_that_runs_long_is_read_in_full_from_its_overtime():
    checks = Checks(stance=AT_TEN, overtime=3)
    assert follow(checks, FIRST_SENSOR, np.zeros((13, 1))).full_from is None
    assert follow(checks, FIRST_SENSOR, np.zeros((14, 1))).full_from == 13


def test_an_odd_swing_trips_before_the_first_reading():
    assert (
        follow(Checks(swing=AT_TEN), FIRST_SENSOR, column(0), Approach(10, swing=3)).full_from == 0
    )


def test_a_probe_of_a_sensor_that_has_left_the_schedule_is_skipped():
    assert follow(probing(0), ((),), column(99, 99)).full_from is None


def test_a_lasting_change_stops_tripping_but_one_stumble_barely_moves_the_band():
    checks, trips = probing(0), []
    assert follow(checks, FIRST_SENSOR, column(1e6)).checks.probes[0].band.centre == 10.25
    for _ in range(20):
        tripped_at, checks = follow(checks, FIRST_SENSOR, column(20, 0))
        trips.append(tripped_at)
    assert trips == [1] * 16 + [None] * 4  # From 10 to 14 in steps of a quarter.


def test_the_approach_is_counted_in_epochs():
    assert Approach.after(Contact(1.0, 0.7), 2.1, rate_hz=50) == (35, 20)
    assert Approach.after(None, 2.1, rate_hz=50) is None


@given(cases(), st.sampled_from([0.1, 3, (0.001, 2.5, 40.0)]))
def test_checks_in_samples_trip_where_those_in_physical_units_do(case, scale):
    checks, schedule, field, approach = case
    in_samples = follow(checks.in_samples(scale), schedule, field / scale, approach).full_from
    assert in_samples == follow(*case).full_from


@pytest.mark.parametrize("scale", [1e-12, 1e6, (1e-12, 1e6)])
@pytest.mark.parametrize("codec", [msgspec.json, msgspec.msgpack])
def test_checks_survive_the_wire_at_any_scale(codec, scale):
    probes = (Probe(0, 1, Band(1e4, 1e3, 1e7)), Probe(1, 0, AT_TEN, 0, -2.0))
    checks = Checks(probes, AT_TEN, AT_TEN, 4).in_samples(scale)
    assert codec.decode(codec.encode(checks), type=Checks) == checks


def test_the_largest_checks_are_as_small_as_the_manual_says():
    long = 1.2345678901234567e-100
    band = Band(-long, long, long)
    probes = tuple(
        Probe(65535, 65000 + at, band, 63 * (at == 0), -long * (at > 0)) for at in range(64)
    )
    checks = Checks(probes, band, band, 65535)
    assert len(probes) == MOST_PROBES
    assert len(msgspec.msgpack.encode(checks)) <= 3 * 1024
    assert len(msgspec.json.encode(checks)) <= 8 * 1024


@pytest.mark.parametrize(
    ("wire", "complaint"),
    [
        ({"swing": [40, -1, 1]}, ">= 0"),
        ({"swing": [float("nan"), 1, 1]}, "swing"),
        ({"swing": [2 * LARGEST, 1, 1]}, "<="),
        ({"overtime": 3}, "needs a stance band"),
        ({"probes": [[1, 0, [1, 1, 1], 0, 0], [0, 0, [1, 1, 1], 0, 0]]}, "must rise"),
        ({"probes": [[0, 0, [1, 1, 1], 0, 0.5]]}, "must come before"),
        ({"probes": [[epoch, 0, [1, 1, 1], 0, 0] for epoch in range(65)]}, "length <= 64"),
    ],
)
def test_checks_that_no_shoe_could_follow_are_refused(wire, complaint):
    with pytest.raises(msgspec.ValidationError, match=complaint):
        msgspec.msgpack.decode(msgspec.msgpack.encode(wire), type=Checks)
