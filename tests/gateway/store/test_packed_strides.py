from contextlib import suppress
from itertools import islice

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.control.insole.device import Device
from gateway.store.packed_strides import (
    MARK,
    Results,
    compact_results,
    pack_results,
    plain_results,
    unpack_results,
)
from gateway.store.rows import pack_stride
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.stride import Estimate
from pipelines.gait.walker import Walker
from rigs.in_memory import InMemoryHarness

_rounded = st.floats(-1e8, 1e8).map(lambda number: round(number, 6) + 0.0)


def names_with(regions):
    kinds = ("peak", "pti", "contact_s")
    regional = [
        f"{one}_{kind}" for one in ("heel", "midfoot", "forefoot", *regions) for kind in kinds
    ]
    whole = ["mean_peak", "lateral_difference", "heel_to_toe_s", "peak"]
    return [*whole, *regional, "stance_s", "stride_s", "swing_s"]


@st.composite
def results(draw, numbers=_rounded):
    exact = numbers.map(lambda value: Estimate(value, value, value))
    estimated = st.builds(Estimate, numbers, numbers, numbers).filter(lambda e: e.low != e.high)
    pool = draw(st.lists(st.none() | exact | estimated, min_size=1, max_size=5))
    names = names_with(draw(st.lists(st.sampled_from(["toes", "a_peak", "é"]), unique=True)))
    stance = draw(exact)
    return Results(
        foot=draw(st.sampled_from(["left", "right"])),
        stance_s=stance.value,
        unit=draw(st.sampled_from(["", "kPa"])),
        source=draw(st.sampled_from(["full", "sparse", "escalated"])),
        samples=draw(st.integers(0, 10**6)),
        flags=draw(st.lists(st.sampled_from(["clipped", "outlier"]), max_size=2)),
        metrics={name: pool[at % len(pool)] for at, name in enumerate(names)}
        | {"stance_s": stance},
        model_version=draw(st.integers(0, 300)),
        ignored=draw(st.sampled_from([(), (3, 98)])),
        gains=draw(st.sampled_from([(), ((2, 1 / 3),)])),
    )


def same(one, other):
    """Compare to the bit, and in order: the sign of a zero counts."""
    return msgspec.msgpack.encode(one) == msgspec.msgpack.encode(other)


@given(results())
def test_rounded_metrics_are_stored_compact_and_come_back_to_the_bit(given):
    stored = pack_results(given)
    assert stored.startswith(MARK)
    assert same(unpack_results(stored), given)
    assert same(unpack_results(plain_results(stored)), given)
    assert compact_results(plain_results(stored)) == stored


@given(results(_rounded | st.floats(allow_nan=False) | st.sampled_from([-0.0, 2.0**50 / 1e6])))
def test_any_other_numbers_come_back_to_the_bit(given):
    assert same(unpack_results(pack_results(given)), given)


@given(results(), st.sampled_from(["order", "more", "fewer", "stance"]))
def test_other_metrics_than_the_usual_come_back_under_their_names(given, change):
    if change == "order":
        given.metrics = dict(reversed(given.metrics.items()))
    elif change == "more":
        given.metrics["force_peak"] = Estimate(2.0, 1.0, 3.0)
    elif change == "fewer":
        given.metrics = {}
    else:
        given.stance_s += 1
    assert same(unpack_results(pack_results(given)), given)


@given(results(), st.integers(0, 60), st.binary(max_size=2))
def test_a_damaged_column_raises_only_a_decode_error(given, at, added):
    stored = pack_results(given)
    with pytest.raises(msgspec.DecodeError):
        unpack_results(stored[: min(at, len(stored) - 1)])
    with suppress(msgspec.DecodeError):
        unpack_results(stored[:at] + added + stored[at + 1 :])


def test_the_stored_form_stays_readable():
    # Two bytes a number. The first metric is 300 millionths, with margins of 2 and of 2 + 1.
    numbers = bytes([0b11_10_10_00, *bytes(11), 0x58, 0x02, 4, 2])
    stored = unpack_results(MARK + msgspec.msgpack.encode([1, 1, "N", 72, 3, 2, numbers, [1]]))
    assert (stored.foot, stored.source, stored.model_version) == ("right", "sparse", 3)
    assert list(stored.metrics) == names_with([])
    assert stored.metrics["mean_peak"] == Estimate(0.0003, 0.000298, 0.000303)
    assert stored.metrics["lateral_difference"] is None


def test_what_a_controller_estimates_is_stored_compact():
    harness = InMemoryHarness(Device("shoe", "left", ULTRAFLEX_8, 100.0, 0.01))
    strides = [harness.step(field) for _, field in islice(Walker(ULTRAFLEX_8).strides("left"), 30)]
    assert {one.stride.source for one in strides} >= {"full", "sparse"}
    assert max(len(pack_stride(one)) for one in strides) < 180
