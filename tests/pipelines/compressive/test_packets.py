import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.arrays import runs
from pipelines.compressive.link import lost_packets
from pipelines.compressive.packets import PARTS, blanked, gather, header_of, held, scatter
from pipelines.errors import InputError


@settings(max_examples=30)
@given(st.integers(1, 200), st.sampled_from(PARTS), st.sets(st.integers(0, 63)))
def test_whichever_packets_arrive_their_measurements_find_their_places(count, parts, lost):
    packets = scatter(np.arange(count), parts)
    heard = {part: values for part, values in enumerate(packets) if part not in lost}
    arrived = gather(count, parts, heard)
    places = np.flatnonzero(np.isfinite(arrived)).tolist()
    assert places == arrived[places].tolist() == sorted(v for p in heard.values() for v in p)
    assert sum(map(len, packets)) == count


def test_a_burst_of_a_quarter_of_the_packets_never_takes_two_neighbours():
    packets = dict(enumerate(scatter(np.arange(400), 16)))
    for first in range(13):
        heard = {part: packets[part] for part in packets if not first <= part < first + 4}
        holes = runs(np.isnan(gather(400, 16, heard)))
        assert {stop - start for start, stop in holes} == {1}


@pytest.mark.parametrize(("parts", "packets"), [(4, {0: [1]}), (4, {4: [1, 2]}), (3, {0: [1]})])
def test_a_packet_that_does_not_fit_is_refused(parts, packets):
    with pytest.raises(InputError):
        gather(8, parts, packets)


@settings(max_examples=30)
@given(st.sets(st.integers(0, 63)))
def test_every_unread_sample_is_blanked_with_at_most_eight_gaps(unread):
    gap = np.isin(np.arange(64), list(unread))
    notice = header_of(gap.astype(np.uint8))
    empty = np.isnan(blanked(np.zeros(64), notice))
    assert len(notice.gaps) == min(8, len(runs(gap)))
    assert empty[gap].all()
    assert len(runs(gap)) > 8 or (empty == gap).all()


def test_the_last_sample_that_was_read_stands_in():
    assert held(np.array([np.nan, 4, np.nan, np.nan, -2])).tolist() == [4, 4, 4, 4, -2]


@pytest.mark.parametrize(("burst", "length"), [(None, 1.25), (8, 8)])
def test_losses_have_the_stated_share_and_runs(burst, length):
    lost = lost_packets(60_000, 0.2, burst, seed=1)
    assert lost.mean() == pytest.approx(0.2, abs=0.02)
    assert lost.sum() / len(runs(lost)) == pytest.approx(length, rel=0.1)
