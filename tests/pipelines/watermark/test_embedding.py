from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from msgspec import structs
from scipy.optimize import linprog

from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.recordings.files import only, read_recording, write_recording
from pipelines.watermark.detection import detect
from pipelines.watermark.embedding import embed
from pipelines.watermark.lp import DistortionBounds, best_changes, bounds_of
from pipelines.watermark.verification import verify
from rigs import degradations
from rigs.distortion import distance


def assert_promises_kept(original, copy):
    found = distance(original, copy)
    assert found.broken == 0
    assert found.sample < 0.05
    assert found.slope < 0.04
    assert max(found.sensor_pti, found.region_pti, found.frame_total) < 0.005
    assert found.usual > 0.01


@pytest.mark.parametrize(
    "name", ["gaitpdb/JuPt02_01.txt", "pedar/walk_50hz_orthotic.asc", "moticon/normal.txt"]
)
def test_a_real_walk_keeps_every_promise_as_it_is_read_back(data, key, tmp_path, name):
    original = degradations.rows_of(read_recording(data / name), slice(1300))
    write_recording(embed(original, key, "Zoë"), tmp_path / "copy.csv")
    copy = read_recording(tmp_path / "copy.csv", original.layout)
    assert_promises_kept(original, copy)
    assert verify(copy, key, "Zoë").intact

    random = np.random.default_rng(0)
    leak = degradations.rounded(degradations.noisy(degradations.cut(copy, random), random))
    leak = degradations.resaved(degradations.scaled(leak), tmp_path, ".4g")
    assert [one.found for one in detect(leak, key, ["Zoë", "Zoe"]).recipients] == [True, False]


def test_readings_in_volts_get_a_finer_step(walk, key):
    volts = replace(
        degradations.scaled(only("walk", walk, "left"), 0.004),
        layout=structs.replace(ULTRAFLEX_8, unit="", threshold=0.08),
    )
    copy = embed(volts, key, "Zoë")
    assert_promises_kept(volts, copy)
    assert verify(copy, key, "Zoë").intact


def test_the_original_stays_and_the_same_copy_comes_again(walk, key):
    walk = degradations.rows_of(walk, slice(600))
    before, copy = walk.feet["left"].copy(), embed(walk, key, "Zoë")
    again = embed(walk, key, " Zoe\u0308 ")
    assert np.array_equal(walk.feet["left"], before)
    assert np.array_equal(again.feet["left"], copy.feet["left"])


def test_a_short_walk_is_refused_with_its_strides(walk, key):
    with pytest.raises(InputError, match=r"too short to mark: it has 3 whole strides.*at least 6"):
        embed(degradations.rows_of(walk, slice(260)), key, "Zoë")


def test_a_walk_with_no_room_for_a_mark_is_refused(walk, key):
    switches = degradations.mapped(walk, lambda readings: 100.0 * (readings > 20))
    with pytest.raises(InputError, match="too few samples that may move"):
        embed(switches, key, "Zoë")


@pytest.mark.parametrize(
    ("key", "name", "said"),
    [
        ("1234567", "Zoë", "under 8"),
        ("12345678", " \t", "empty"),
        ("12345678", "a\x1b[2J", "control"),
        ("12345678", "\udcff", "no text"),
        ("12345678", "a" * 201, "over 200"),
    ],
)
def test_a_weak_key_or_a_bad_name_is_refused(walk, key, name, said):
    with pytest.raises(InputError, match=said):
        embed(walk, key, name)


def test_the_programme_reaches_the_optimum_of_one_written_out_by_hand():
    random = np.random.default_rng(0)
    field, gains = random.uniform(50, 100, (6, 3)), random.normal(size=(6, 3))
    room = DistortionBounds(0.95 * field, 1.05 * field, [])
    room.low[2, 1] = room.high[2, 1] = field[2, 1]
    steps = np.kron(np.diff(np.eye(6), axis=0), np.eye(3))
    limits = 0.04 * np.maximum(field[1:], field[:-1]).ravel()
    sums = np.vstack([np.kron(np.eye(6), np.ones(3)), np.kron(np.ones(6), np.eye(3))])
    bounds = np.column_stack([(room.low - field).ravel(), (room.high - field).ravel()])
    costs = -(gains / field).ravel()
    best = linprog(costs, np.vstack([steps, -steps]), np.tile(limits, 2), sums, np.zeros(9), bounds)
    assert costs @ best_changes(field, gains, room, 0).ravel() == pytest.approx(best.fun)


@settings(max_examples=30)
@given(arrays(float, (7, 8), elements=st.sampled_from([0, 15, 20, 20.01, 21, 98, 99.99, 100])))
def test_no_corner_of_the_bounds_moves_a_peak_a_zero_or_a_contact(field):
    room = bounds_of(field, np.zeros(7, bool), ULTRAFLEX_8, 0.08)
    for corner in (room.low, room.high):
        assert np.array_equal(corner == field.max(axis=0), field == field.max(axis=0))
        assert np.array_equal(corner.max(axis=0), field.max(axis=0))
        assert np.array_equal(np.sign(corner - 20), np.sign(field - 20))
        assert (np.abs(corner - field) <= 0.05 * field).all()
