from itertools import count

import pytest

from gateway.cluster.leases import SILENCE_S, UNUSED_S, Leases
from gateway.store.writer import Lease


class FakeWriter:
    """Stands for the store's writer, with one device's lease."""

    has_sequence_lock = False

    def __init__(self):
        self.lease, self.version, self._stamps = Lease(), 0, count(1)

    def lock(self, devices, wait):
        return dict.fromkeys(devices, self.lease)

    def commit(self, leases, now, *, heard=True, began_training=False, kept=True):
        """Return whether the worker found its copy stale."""
        leases.asked, self.version = set(), next(self._stamps)
        stale = leases.lock(["shoe"], now)
        lease = leases.renew("shoe", now, heard=heard, began_training=began_training)
        self.lease = lease if kept else self.lease
        return bool(stale)


@pytest.fixture
def pair():
    a, b = Leases(writer := FakeWriter(), "a"), Leases(writer, "b")
    a.peers, b.peers = {"b"}, {"a"}
    writer.commit(a, 0)
    return writer, a, b


def test_a_copy_is_stale_just_when_another_worker_has_written_since(pair):
    writer, a, b = pair
    assert [writer.commit(one, 1) for one in (a, b, b, a, a)] == [False, True, False, True, False]


def test_a_copy_whose_commit_was_lost_is_stale(pair):
    writer, a, _ = pair
    writer.commit(a, 1, kept=False)
    assert writer.commit(a, 2)


def test_a_device_passes_on_once_its_holder_has_not_heard_it_for_a_while(pair):
    writer, _, b = pair
    writer.commit(b, SILENCE_S - 1)
    writer.commit(b, SILENCE_S + 1, heard=False)
    assert not b.holds("shoe")
    writer.commit(b, SILENCE_S + 1)
    assert b.holds("shoe")


def test_a_device_passes_on_at_once_with_a_training_job_or_if_its_holder_is_gone(pair):
    writer, a, b = pair
    writer.commit(b, 1, began_training=True)
    assert writer.lease.worker == "b"
    a.peers = set()
    writer.commit(a, 2, heard=False)
    assert writer.lease.worker == "a"


def test_an_unused_device_is_forgotten(pair):
    _, a, _ = pair
    assert [a.release_unused(now) for now in (UNUSED_S - 1, UNUSED_S + 1)] == [[], ["shoe"]]
    assert not a.holds("shoe")
